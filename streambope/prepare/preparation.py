"""What is done to rows one by one, before they are validated: --distinct, --derive and --where."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from streambope.core.arrays import Array
from streambope.core.names import plain_name
from streambope.core.options import JOIN_NEEDS_A_RUN, Options
from streambope.core.saved import Saved
from streambope.errors import UsageError
from streambope.formats.batch import Batch
from streambope.prepare import marks
from streambope.prepare.awaited import AwaitedColumns
from streambope.prepare.derivations import derivations_of, result_of, with_column, without
from streambope.prepare.hindsight import Hindsight, outcome_names
from streambope.prepare.ids import present
from streambope.prepare.keys import Keys, holds_any
from streambope.prepare.outcomes.counts import OUTCOMES, OutcomeCounts
from streambope.prepare.recent_ids import WINDOW, RecentIds
from streambope.prepare.sql.computing import Computed
from streambope.report import Notice, Report
from streambope.validate.roles import ColumnRoles


@dataclass(eq=False)
class Preparation(Saved):
    """Every row that it takes out is counted as skipped, by its reason."""

    awaited: AwaitedColumns | None = None  # None until the first row
    recent: RecentIds = field(default_factory=RecentIds)
    warnings: list[tuple[str, str]] = field(default_factory=list)  # codes and messages
    doubtful: list[str] = field(default_factory=list)

    def apply(self, batch: Batch, options: Options, roles: ColumnRoles) -> Batch:
        if not len(batch.rows):
            return batch
        is_joined = marks.JOINED in batch.rows.column_names
        if (options.combine or options.time) and not is_joined:
            raise UsageError(JOIN_NEEDS_A_RUN)
        if self.awaited is None:
            self.awaited = self._settle(batch, options, roles)
        if not (options.derive or options.where or options.distinct or is_joined):
            return batch
        if options.distinct and not is_joined:
            self.awaited.look(batch)
            repeated = self.recent.repeats(Keys(options, "distinct").columns(batch)["distinct"])
            batch = marks.kept(marks.with_repeats(batch, repeated, options.distinct), ~repeated)
            return _Selection(batch, options).result() if len(batch.rows) else batch
        selection = _Selection(batch, options)
        self.awaited.look(selection.batch)
        return selection.result()

    def wants(self, column: str, options: Options) -> bool:
        keys = filter(None, (options.on, options.time, options.distinct))
        return holds_any(column, {*derivations_of(options).inputs, *map(plain_name, keys)})

    def insist(self) -> None:
        """Refuses a log in which a column that an expression reads has not appeared."""
        if self.awaited is not None:
            self.awaited.insist()

    def explained(self, report: Report, ledger: Mapping[str, Any]) -> Report:
        """With its warnings, and the account of a join if the ledger has one."""
        notices = [Notice(*warning) for warning in self.warnings]
        for name, option in self.awaited.names.items() if self.awaited else ():
            message = f"{option}: no row so far has the column {name!r}."
            notices.append(Notice("missing_column", message, "ok"))
        if self.doubtful:
            message = (
                f"The action or an outcome is derived from {', '.join(map(repr, self.doubtful))}, "
                "so the context leaves that out. Confirm it with --ignore, or name all that the "
                "logger saw with --context."
            )
            is_harmless = report.weights == "logged"
            notices.append(Notice("derived_role", message, "ok" if is_harmless else "caution"))
        counts: OutcomeCounts | None = ledger.get(OUTCOMES)
        if counts is not None:
            report, notices = (
                replace(report, outcomes=counts.shown()),
                [*notices, *counts.notices()],
            )
        remembered = counts.remembered if counts else self.recent.rows
        return report.warned([*notices, *_window_notices(remembered)])

    def _settle(self, batch: Batch, options: Options, roles: ColumnRoles) -> AwaitedColumns:
        rows, derivations = batch.rows, derivations_of(options)
        each = marks.marks(rows, marks.DERIVED).keys()
        joined = {plain_name(name) for name in (*marks.marks(rows, marks.OUTCOME), *each)}
        nested = any(plain_name(name).split(".")[0] == "context" for name in rows.column_names)
        hindsight = Hindsight(options, joined, nested)
        withheld = list(map(derivations.spelled, hindsight.withheld()))
        for name in options.context or ():
            if plain_name(name) in {*map(plain_name, withheld), *joined}:
                raise UsageError(
                    f"{name!r} cannot be context: it comes from the decision or its outcome, "
                    "which the logger did not see beforehand. Take it out of --context."
                )
        doubtful = map(derivations.spelled, hindsight.doubtful_sources())
        self.doubtful = [name for name in doubtful if not roles.rule.withholds(name)]
        self.warnings = [(notice.code, notice.message) for notice in hindsight.notices()]
        roles.ignore = (*roles.ignore, *map(glob.escape, withheld))
        if marks.SHARED_IDS in rows.column_names:
            roles.single.pop("on", None)  # which kept it out of the context

        others = [e for name, e in derivations.expressions.items() if name not in each]
        read = {plain_name(n) for e in (*others, *derivations.conditions) for n in e.columns}
        names = {name: place for name, place in derivations.inputs.items() if name in read}
        if options.distinct and marks.JOINED not in rows.column_names:
            names = dict.fromkeys(derivations.sources_of([options.distinct]), "--distinct") | names
        return AwaitedColumns({derivations.spelled(n): place for n, place in names.items()})


def _window_notices(rows: int) -> list[Notice]:
    if not rows:
        return []
    message = f"--distinct remembers the ids of the last {WINDOW:,} rows"
    ending = "; a repeat from further back is evaluated again." if rows > WINDOW else "."
    return [Notice("distinct_window", message + ending, "ok")]


class _Selection:
    """Derives one batch's columns, and finds the rows to keep. A row's first reason counts."""

    def __init__(self, batch: Batch, options: Options) -> None:
        self._options, self._derivations = options, derivations_of(options)
        rows = batch.rows
        self._each = marks.marks(rows, marks.DERIVED)
        self._joined = marks.marks(rows, marks.OUTCOME)
        self._faults = marks.marks(rows, marks.FAULT)
        own = (marks.OUTCOME, marks.DERIVED, marks.FAULT, marks.JOINED)
        rows = rows.drop_columns([name for name in rows.column_names if name.startswith(own)])
        for name, values in {**self._joined, **self._each}.items():
            rows = with_column(rows, self._derivations.spelled(name), values)
        self.batch = replace(batch, rows=rows)
        self._kept = np.ones(len(rows), bool)

    def result(self) -> Batch:
        derivations = self._derivations
        names = derivations.expressions.keys() - self._each.keys()
        rows, results = derivations.derived(self.batch.rows, names)
        # What --where leaves out is no bad row, unless the filter itself could not be computed.
        for condition in derivations.conditions:
            for name in sorted(derivations.steps(condition) & names):
                self._skip_failed(results[name])
            holds = result_of(condition, rows, condition=True)
            self._skip_failed(holds)
            is_true = np.asarray(holds.values.cast("bool").fill_null(False))
            self._skip("filtered", ~is_true, f"--where {condition.text[:60]} is not true", False)
        for kind, reasons in self._faults.items():
            self._skip(kind, present(reasons), pc.max(reasons).as_py(), True)
        for result in results.values():
            self._skip_failed(result)
        if marks.NO_OUTCOME in rows.column_names:
            name = next(name for name in outcome_names(self._options) if name in results)
            rewards = pc.if_else(rows[marks.NO_OUTCOME], None, results[name].values)
            rows = with_column(rows, derivations.spelled(name), rewards)
        spent = {*self._joined, *self._each} - self._named()
        return marks.kept(replace(self.batch, rows=without(rows, spent)), self._kept)

    def _named(self) -> set[str]:
        options = self._options
        others = (options.by, options.cluster, options.sample_weight, *options.target)
        return {*outcome_names(options), *(plain_name(name) for name in others if name)}

    def _skip_failed(self, result: Computed) -> None:
        self._skip("bad_expression", result.failed, result.reason, True)

    def _skip(self, kind: str, rows: Array, reason: str, bad: bool) -> None:
        self.batch = marks.with_skip(self.batch, kind, rows & self._kept, reason, bad)
        self._kept &= ~rows
