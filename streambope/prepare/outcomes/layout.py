"""Which columns come from the outcomes. The first rows of both logs settle it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from streambope.core.names import plain_name
from streambope.core.options import Options
from streambope.errors import InputError
from streambope.formats.batch import Batch
from streambope.prepare.awaited import absent
from streambope.prepare.derivations import Derivations, column_in, derivations_of, without
from streambope.prepare.outcomes.signs import foreign_key
from streambope.prepare.sql.expression import Expression
from streambope.validate.cells import Cells
from streambope.validate.lookup import column_names, find
from streambope.validate.slot_lists import SlotLists

SLOT = "slot"  # the column in which an outcome of a slate names its slot, from 1
_MOST_SLOTS = 32


@dataclass(frozen=True)
class Layout:
    """Names are in their plain form."""

    reward: str
    columns: list[str]  # read from each outcome, then combined
    derived: list[str] = field(default_factory=list)  # derived for each outcome, then combined
    steps: list[str] = field(default_factory=list)  # derived only on the way to those
    counts_rows: bool = False  # the outcomes hold no value, so each is a reward of 1
    slots: int = 0  # for rewards by slot, the numbers that each value is kept as
    names_slot: bool = False  # each outcome is of one slot, and its values are no lists
    summed: list[str] = field(default_factory=list)  # since --combine any is for the reward
    foreign_key: str = ""  # a column that looks more like the decision's id than --on does
    blended: str = ""  # an option that multiplies or divides values after they are combined

    @property
    def values(self) -> list[str]:
        return [*self.columns, *self.derived]

    @property
    def numbers(self) -> list[str]:
        """The names of the numbers that are kept of each outcome."""
        return [f"v{place}" for place in range(len(self.values) * (self.slots or 1))]


def layout_of(options: Options, log: Batch, outcomes: Batch) -> Layout:
    if not (options.slate or "slate" in log.roles):
        layout = _layout(options, log, outcomes)
        return replace(layout, foreign_key=foreign_key(options, log, outcomes))
    if find(outcomes.rows, SLOT) is not None:
        rest = replace(outcomes, rows=without(outcomes.rows, {SLOT}))
        return replace(_layout(options, log, rest), slots=_MOST_SLOTS, names_slot=True)
    rewards = find(outcomes.rows, derivations_of(options).spelled(_reward(options, outcomes.rows)))
    by_slot = rewards is not None and SlotLists.of(rewards).listed.any()
    return replace(_layout(options, log, outcomes), slots=_MOST_SLOTS if by_slot else 0)


def _layout(options: Options, log: Batch, outcomes: Batch) -> Layout:
    derivations, rows = derivations_of(options), outcomes.rows
    reward, also = _reward(options, rows), list(map(plain_name, options.also))
    keys = {plain_name(name) for name in (options.on, options.time) if name}
    if reward not in derivations.expressions and _holds_only(
        rows, keys | derivations.sources_of(keys)
    ):
        return Layout(reward, [reward], counts_rows=True)

    spelled = derivations.spelled
    measured = derivations.sources_of([reward, *also])
    theirs = {
        name
        for name in {*measured, *derivations.inputs} - keys
        if find(rows, spelled(name)) is not None
        and (name in measured or column_in(log.rows, spelled(name)) is None)
    }
    # Records need not have every field, so one that neither log shows may be yet to come.
    awaited = {n for n in measured - theirs - keys if column_in(log.rows, spelled(n)) is None}
    expressions = (*derivations.expressions.values(), *derivations.conditions)
    labels = {plain_name(name) for expression in expressions for name in expression.labels}
    others = theirs - {reward, *also}
    texts = {name for name in others if name in labels or _is_text(find(rows, spelled(name)))}
    products = {
        name
        for name, expression in derivations.expressions.items()
        if _joins_two(derivations, expression, theirs, ("*",))
        and _occur_together(rows, map(spelled, derivations.sources(expression)))
    }
    each = {
        name
        for name, expression in derivations.expressions.items()
        if (sources := derivations.sources(expression)) <= theirs | awaited | keys
        and (
            sources & texts
            or (name in (reward, *also) and not sources)
            or (name == reward and options.combine == "any")
            or products & {name, *derivations.steps(expression)}
        )
    }
    later = [e for name, e in derivations.expressions.items() if name not in each | keys]
    read = {plain_name(n) for e in (*later, *derivations.conditions) for n in e.columns}
    for expression in (*later, *derivations.conditions):
        _refuse_texts(expression, texts, outcomes.source)
    needed = read | ({reward, *also} - derivations.expressions.keys())
    columns = sorted((theirs | awaited) & needed)
    derived = sorted(each & {reward, *also, *read})
    if not (derived or theirs.intersection(columns) or (columns and not outcomes.has_header)):
        option, names = "--cost" if options.cost else "--reward", list(column_names(rows.schema))
        problem = absent(spelled(reward), option, outcomes.source, names)
        raise InputError(f"{problem} To count each outcome as 1, add --derive {spelled(reward)}=1.")
    layout = Layout(reward, columns, derived, sorted(each - keys - set(derived)))
    if options.combine == "any":
        layout = replace(layout, summed=_summed(derivations, layout, also))
    takes_one = options.combine in ("first", "last")
    blends = (e.option for e in later if _joins_two(derivations, e, theirs | awaited, ("*", "/")))
    return replace(layout, blended="" if takes_one else next(blends, ""))


def _summed(derivations: Derivations, layout: Layout, also: list[str]) -> list[str]:
    """The values that the reward is not made from."""
    reward, made_from = layout.reward, {layout.reward}
    if reward in derivations.expressions and reward not in layout.derived:
        made_from = derivations.sources_of([reward])
        made_from |= derivations.steps(derivations.expressions[reward])
        for name in sorted(made_from.intersection(also, layout.values)):
            name = derivations.spelled(name)
            raise InputError(
                f"--combine any makes {name!r} 0 or 1 for the reward, but --also needs its sum. "
                f'Use --combine sum, and write "{name} <> 0" in the reward.'
            )
    return [name for name in layout.values if name not in made_from]


def _joins_two(
    derivations: Derivations, expression: Expression, names: set[str], operators: tuple[str, ...]
) -> bool:
    """Whether one of the operators has some of these columns on either side."""
    return any(
        operator in operators and all(derivations.sources_of(side) & names for side in sides)
        for operator, sides in expression.products
    )


def _occur_together(rows: pa.Table, names: Iterable[str]) -> bool:
    """Else they are of different kinds of outcome, and meet only once they are combined."""
    together = np.ones(len(rows), bool)
    for column in (find(rows, name) for name in names):
        if column is None or pa.types.is_nested(column.type):
            return False
        together &= ~np.isnan(Cells.of(column).numbers)
    return bool(together.any())


def _reward(options: Options, rows: pa.Table) -> str:
    if named := options.reward or options.cost:
        return plain_name(named)
    derived = derivations_of(options).expressions
    return next(
        (n for n in ("reward", "cost") if n in derived or find(rows, n) is not None), "reward"
    )


def _holds_only(rows: pa.Table, keys: set[str]) -> bool:
    names = map(plain_name, column_names(rows.schema))
    return all(any(f"{key}.".startswith(f"{name}.") for key in keys) for name in names)


def _is_text(column: pa.Array) -> bool:
    if pa.types.is_nested(column.type):
        return True
    cells = Cells.of(column)
    texts = 0 if cells.codes is None else int((cells.codes >= 0).sum())
    return cells.seconds is not None or 2 * texts > len(column) - column.null_count


def _refuse_texts(expression: Expression, texts: set[str], source: str) -> None:
    for name, offset in expression.columns.items():
        if plain_name(name) in texts:
            raise InputError(
                f"{expression.place(offset)}: {name!r} is text in {source}, and a decision may "
                "have several outcomes. First derive a number from the outcomes' columns alone, "
                f"as in --derive \"clicked={name} = 'click'\"."
            )
