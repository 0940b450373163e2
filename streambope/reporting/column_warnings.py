"""Warnings that a column does not mean what its role takes it to mean."""

import shlex
import unicodedata
from collections.abc import Iterator

import numpy as np

from streambope.core.arrays import Array
from streambope.core.names import plain_name
from streambope.report import Notice, Rows
from streambope.validate.cells import is_text_key
from streambope.validate.leaves import shown_name
from streambope.validate.role_names import names_decisions
from streambope.validate.signs.context import MANY_TEXTS
from streambope.validate.validator import Validator

_MANY_LABELS = 32  # more fractions than this are amounts, which no target is expected to repeat


def column_notices(validator: Validator, rows: Rows) -> Iterator[Notice]:
    signs = validator.skip_counts.signs
    # With logged propensities, a context that is misread costs precision and no bias.
    learned = signs.rows_with_propensity < signs.rows / 2
    yield from _unopened(validator, learned)
    yield from _unused_propensities(validator, learned)
    yield from _mixed_units(validator, learned)
    if not learned:
        yield from _treatment_propensity(validator)
    yield from _repeated_ids(validator)
    yield from _aggregated_rewards(validator)
    yield from _spellings(validator)
    if signs.rows >= rows.evaluated and not validator.reader.continuous:
        yield from _unlogged_actions(validator)


def _unopened(validator: Validator, learned: bool) -> Iterator[Notice]:
    for name, cells in validator.roles.context_signs.unopened.items():
        fault = (
            "holds lists that were cut short with `...` when they were saved, so the items in "
            "their middle are lost"
            if cells.cut_short
            else f"looks like a list or an object, as in {cells.example!r}, but could not be "
            "opened, so each cell is read as a category"
        )
        is_lost = cells.cut_short or len(cells.hashes) >= MANY_TEXTS
        is_common = cells.count > 0.01 * validator.skip_counts.signs.rows
        yield Notice(
            "unopened_column",
            f"The context column {name!r} {fault}. If the logger acted on it, save it as JSON or "
            f"Parquet; if not, pass --ignore {shlex.quote(name)}.",
            "caution" if learned and is_lost and is_common else "ok",
        )


def _unused_propensities(validator: Validator, learned: bool) -> Iterator[Notice]:
    roles = validator.roles
    asked_for = {plain_name(shown_name(pattern)) for pattern in roles.context or ()}
    for name in roles.context_signs.likely_propensities():
        if plain_name(shown_name(name)) not in asked_for:
            yield Notice(
                "propensity_as_context",
                f"{name!r} looks like the logged action's probability, and is used as context, "
                f"where it gives the action away. Pass --propensity {shlex.quote(name)}, or "
                "--ignore it. If the logger saw it beforehand, name it in --context.",
                "caution" if learned else "ok",
            )


def _mixed_units(validator: Validator, learned: bool) -> Iterator[Notice]:
    of_roles = validator.skip_counts.signs.units
    for name, units in (validator.roles.context_signs.units | of_roles).items():
        if len(units) > 1:
            yield Notice(
                "mixed_units",
                f"{name!r} holds numbers in {' and '.join(units)}, which are read as if they were "
                "in one unit. Convert them to one.",
                "unreliable" if name in of_roles else "caution" if learned else "ok",
            )


def _treatment_propensity(validator: Validator) -> Iterator[Notice]:
    if found := validator.skip_counts.signs.propensities.scored_action():
        scored, other = (_shown(validator, 0, key) for key in found)
        yield Notice(
            "treatment_propensity",
            f"The propensities in {validator.roles.single.get('propensity', 'propensity')!r} seem "
            f"to be the probability of the action {scored} in every row, as P(treated) is. They "
            f"must be that of the action taken: write 1 - p where it is {other}, or learn the "
            "weights with --weights balanced.",
            "unreliable",
        )


def _repeated_ids(validator: Validator) -> Iterator[Notice]:
    for name, sample in validator.skip_counts.signs.ids.items():
        is_sure = bool(names_decisions(name))
        if share := sample.repeated_share(is_sure):
            word = shlex.quote(name)
            otherwise = "" if is_sure else f" If it is a person's id, pass --cluster {word}."
            yield Notice(
                "repeated_ids",
                f"About {share:.1%} of the rows repeat another row's {name!r}. Duplicates, as a "
                f"join or a retry leaves them, count a decision more than once; --distinct {word} "
                f"keeps one of each.{otherwise}",
                "caution" if share > 0.005 else "ok",
            )
            return


def _aggregated_rewards(validator: Validator) -> Iterator[Notice]:
    if validator.skip_counts.signs.counted.look_aggregated:
        yield Notice(
            "aggregated_reward",
            "With --count, each of a row's events is taken to have the row's reward, but no two "
            "rows share a context and an action, so the rewards look like sums or means. A sum "
            "makes the value too large, and a mean the interval too narrow. Group by the reward "
            "too.",
        )


def _spellings(validator: Validator) -> Iterator[Notice]:
    if clashes := validator.reader.spellings.clashes() or list(_similar_texts(validator)):
        first, later, was_assumed = max(clashes, key=lambda clash: clash[2])
        advice = (
            f"Until the log first held {later!r}, a target's was taken for {first!r}; list all "
            "the actions with --actions to keep them apart from the start."
            if was_assumed
            else "If they are one, write it one way."
        )
        yield Notice(
            "similar_actions",
            f"The log holds both {first!r} and {later!r}, which are taken as two actions. {advice}",
            "caution" if was_assumed else "ok",
        )


def _similar_texts(validator: Validator) -> Iterator[tuple[str, str, bool]]:
    """Logged labels that differ only in case, width, spaces or a final stop."""
    labels = validator.reader.labels
    for unlogged in validator.skip_counts.signs.unlogged:
        keys = [] if unlogged.logged is None else unlogged.logged.tolist()
        first: dict[str, str] = {}
        for label in sorted({labels[key] for key in keys if key in labels}):
            words = unicodedata.normalize("NFKC", label).casefold().rstrip(".").split()
            if (other := first.setdefault(" ".join(words), label)) != label:
                yield other, label, False


def _unlogged_actions(validator: Validator) -> Iterator[Notice]:
    """Only names the actions: a target's own warnings weigh what their absence costs."""
    signs = validator.skip_counts.signs
    for part, unlogged in enumerate(signs.unlogged):
        for target in unlogged.taken:
            keys, rows = unlogged.of(target)
            if not len(keys) or unlogged.logged is None or _are_amounts(keys, unlogged.logged):
                continue
            named = ", ".join(_shown(validator, part, key) for key in keys[:3].tolist())
            more = f" and {len(keys) - 3:,} more" if len(keys) > 3 else ""
            where = f" as part {part + 1} of an action" if len(signs.unlogged) > 1 else ""
            yield Notice(
                "unlogged_action",
                f"In {rows.sum() / signs.rows:.1%} of the rows the target {target!r} takes {named}"
                f"{more}, which the log never holds{where}. "
                + _likely_cause(validator, part, keys, unlogged.logged),
                "ok",
            )


def _are_amounts(keys: Array, logged: Array) -> bool:
    both = np.append(keys, logged)
    return len(both) > _MANY_LABELS and bool((np.rint(both) != both).any())


def _likely_cause(validator: Validator, part: int, keys: Array, logged: Array) -> str:
    low, high = logged[0], logged[-1]
    if not is_text_key(logged).any() and not (logged % 1).any():
        for step, side in ((1, "higher"), (-1, "lower")):
            if np.isin(keys - step, logged).all() and (high + 1 if step > 0 else low - 1) in keys:
                return (
                    f"The log's actions run from {low:.15g} to {high:.15g}, so the numbering may "
                    f"be off by one: check whether the target's numbers are one {side}."
                )
    known = sorted(_shown(validator, part, key) for key in logged.tolist())
    wanted = _shown(validator, part, keys[0]).casefold()
    known.sort(key=lambda label: label.casefold() != wanted)
    return f"The log holds {', '.join(known[:5])}{', ...' * (len(known) > 5)}; check the spelling."


def _shown(validator: Validator, part: int, key: float) -> str:
    """Fractions were rounded to single precision, as labels are when they are compared."""
    exact = next((k for k in validator.reader.spellings.later.values() if _same(k, key)), None)
    key = exact or (key if key % 1 == 0 else float(str(np.float32(key))))
    return repr(validator.reader.shown_part(part, key))


def _same(exact: float, rounded: float) -> bool:
    return exact % 1 != 0 and float(np.float32(exact)) == rounded
