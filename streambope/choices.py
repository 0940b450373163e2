"""The values that options take by name. They come from the registries, and load no variant."""

from collections.abc import Collection

from streambope.core.options import Options, flag
from streambope.errors import UsageError
from streambope.estimators import ESTIMATORS, SLATE_ESTIMATORS
from streambope.formats import FORMATS
from streambope.learners import LEARNERS
from streambope.weights import BEST_LOSS, LOSSES, WEIGHTINGS

CHOICES: dict[str, Collection[str]] = {
    "action_type": ("discrete", "continuous"),
    "bad_rows": ("skip", "fail"),
    "combine": ("sum", "max", "first", "last", "mean", "any"),
    "estimator": (*ESTIMATORS, *SLATE_ESTIMATORS),
    "format": FORMATS,
    "kernel": ("gaussian", "epanechnikov", "box"),
    "learner": LEARNERS,
    "loss": (*LOSSES, BEST_LOSS),
    "slot_propensity": ("marginal", "conditional", "independent"),
    "weights": WEIGHTINGS,
}


def check_choices(options: Options) -> None:
    for name, allowed in CHOICES.items():
        value = getattr(options, name, None)
        for choice in value if isinstance(value, tuple) else (value,):
            if choice is not None and choice not in allowed:
                raise UsageError(f"{flag(name)} takes {', '.join(allowed)}, not {choice!r}.")
    if options.slate and options.estimator is not None:
        SLATE_ESTIMATORS.check(options.estimator)
