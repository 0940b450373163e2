"""Warnings from reading and validating the rows. Their severity applies to every target."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from streambope.report import Notice, Rows, Verdict
from streambope.reporting.column_warnings import column_notices
from streambope.validate.skip_counts import SkipCounts
from streambope.validate.validator import Validator


def reading_notices(validator: Validator, rows: Rows) -> Iterator[Notice]:
    skip_counts, roles = validator.skip_counts, validator.roles
    bad = {kind: n for kind, n in rows.skipped.items() if kind not in skip_counts.set_aside}
    if bad:
        count = sum(bad.values())
        first = next(
            (skip_counts.places[kind] for kind in skip_counts.places if kind in bad),
            next(iter(bad)),
        )
        yield Notice("bad_rows", f"{_rows(count)} skipped; the first is {first}", "ok")
        share = count / (count + rows.evaluated)
        if share > 0.05:
            kind = max(bad, key=lambda kind: bad[kind])
            yield Notice(
                "many_skipped_rows",
                f"{share:.0%} of the rows were skipped, most as {kind}, such as "
                f"{skip_counts.places.get(kind, 'a target that is no number')}. The result "
                "describes only the rest; mend those rows if they may differ.",
                "unreliable" if share > 0.5 else "caution",
            )
    if aside := {kind: n for kind, n in rows.skipped.items() if kind in skip_counts.set_aside}:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in aside.items())
        yield Notice("set_aside", f"Rows were left out: {kinds}.", "ok")
    yield from _missing_rewards(skip_counts, roles.outcome or "reward")
    if skip_counts.infinite:
        message = f"{skip_counts.infinite:,} context values are infinite, and count as missing."
        yield Notice("infinite_values", message, "ok")
    for pattern in roles.unmatched_ignores if rows.evaluated else ():
        if roles.context is None and not any(pattern.lower() == n.lower() for n in roles.found):
            yield Notice("unused_ignore", f"--ignore {pattern} matches no context column.", "ok")
    for name in roles.required if rows.read else ():
        yield Notice("missing_column", f"No row so far has the column {name!r}.", "ok")
    yield from column_notices(validator, rows)
    yield from (Notice(code, message, "ok") for code, message in skip_counts.notes.items())


def _missing_rewards(skip_counts: SkipCounts, column: str) -> Iterator[Notice]:
    missing, rows = skip_counts.rewarded_by_action[0], skip_counts.rewarded_by_action.sum(0)
    if not 0 < missing.sum() < rows.sum():
        return
    rate, used = missing.sum() / rows.sum(), rows > 0
    misfit = ((missing - rate * rows)[used] ** 2 / (rate * (1 - rate) * rows[used])).sum()
    freedom = used.sum() - 1
    severity: Verdict = "caution" if rate > 0.005 else "ok"
    if missing.sum() >= 10 and misfit > freedom + 5 * sqrt(2 * freedom) + 8:
        yield Notice(
            "missing_rewards_by_action",
            f"Some actions lack {column!r} more often than others, so leaving those rows out may "
            "bias the result. If no value means no reward, pass --missing-reward 0.",
            severity,
        )
    latest = skip_counts.recently_unrewarded[::-1]
    counts, sizes = np.cumsum(latest), np.arange(1, len(latest) + 1)
    if (
        (counts >= 10) & (counts - rate * sizes > 5 * np.sqrt(rate * (1 - rate) * sizes) + 3)
    ).any():
        yield Notice(
            "missing_rewards_by_recency",
            f"The latest rows lack {column!r} more often than the rest, as when rewards arrive "
            "late. Evaluate only rows that are old enough to hold their final reward.",
            severity,
        )


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
