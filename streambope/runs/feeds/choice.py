"""Opens a run's evaluator, new or from its state, and chooses its feed."""

import os
from threading import Event

from streambope.errors import StateError, UsageError
from streambope.evaluator import Evaluator
from streambope.prepare.outcomes.counts import OUTCOMES
from streambope.runs.feeds.plain import Feed
from streambope.runs.feeds.whole import WholeFeed
from streambope.runs.feeds.windowed import WINDOW, WindowedFeed
from streambope.runs.plan import Plan
from streambope.runs.restoring import restored


def feed_for(plan: Plan, stop: Event) -> tuple[Feed, bool]:
    """The feed, which has the evaluator, and whether that was resumed."""
    if resumed := plan.state is not None and os.path.exists(plan.state):
        evaluator = restored(plan.state, **plan.options)
    else:
        evaluator = Evaluator(**plan.options)
    options = evaluator.options
    if options.combine and plan.outcomes is None:
        raise UsageError(f"{plan.state} was made with --outcomes. Give that and the other options.")
    if options.distinct and plan.parallel:
        raise plan.not_parallel("--distinct, since a row may repeat one of another shard")
    if plan.outcomes is not None and plan.is_windowed:
        saved = evaluator.ledger.get(WINDOW, {})
        if OUTCOMES in evaluator.ledger and not saved:
            raise StateError(
                f"{plan.state} was merged, and so holds no pending decisions to go on with. "
                "Resume the states that it was made from."
            )
        if saved:
            evaluator = Evaluator.restore(saved["evaluator"], **plan.options)
        return WindowedFeed(plan, plan.outcomes, evaluator, stop, saved), resumed
    is_whole = plan.outcomes is not None or (options.distinct and not plan.may_go_on)
    return (WholeFeed if is_whole else Feed)(plan, evaluator, stop), resumed
