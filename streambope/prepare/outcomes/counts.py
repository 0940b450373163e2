"""The account of a join: what became of each decision and outcome, and what to warn of."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields

from streambope.core.saved import Saved
from streambope.errors import InputError
from streambope.prepare.ids import hardly_any
from streambope.report import Notice, Outcomes, Verdict
from streambope.validate.signs.row_sample import RowSample

OUTCOMES = "outcomes"  # the ledger's entry for the counts
LAGS = {
    "outcomes_lag": "The outcomes are behind the log. Later decisions wait until they catch up.",
    "log_lags": "The log is behind the outcomes. Later outcomes wait until it catches up.",
}
_MANY = 0.05
_FEW = 0.005
_SURELY_MISSED = 10  # outcomes that were due, where none came


@dataclass(eq=False)
class OutcomeCounts(Saved):
    """The first nine are the report's `outcomes`."""

    decisions_with: int = 0
    decisions_without: int = 0
    pending: int = 0
    read: int = 0
    matched: int = 0
    late: int = 0
    early: int = 0
    without_decision: int = 0
    unreadable: int = 0
    out_of_order: int = 0  # written too late to count, whatever their time
    overdue: int = 0  # of those, the ones that no decision was found for
    outside: int = 0  # of those without a decision, the ones from before or after the log
    shared: int = 0  # outcomes that count for several decisions
    several: int = 0  # decisions with more than one outcome
    uncovered: int = 0  # decisions whose wait was over before the first outcome
    remembered: int = 0  # rows that --distinct has seen through its window
    lag: str = ""  # a key of `LAGS`
    decision_id: str = ""  # an example from each side, with its source
    outcome_id: str = ""
    stray_id: str = ""  # of an outcome without a decision
    first_fault: str = ""
    foreign_key: str = ""  # these two are the layout's
    blended: str = ""
    sample: RowSample = field(default_factory=RowSample)
    notes: dict[str, str] = field(default_factory=dict)  # on how the outcomes were read

    def merge(self, other: "OutcomeCounts") -> None:
        self.sample.merge(other.sample)
        for name in (f.name for f in fields(self)):
            ours, theirs = getattr(self, name), getattr(other, name)
            setattr(self, name, ours + theirs if isinstance(ours, int) else ours or theirs)

    def shown(self) -> Outcomes:
        return Outcomes(**{f.name: getattr(self, f.name) for f in fields(Outcomes)})

    def check_ids(self, column: str | None, whole: bool) -> None:
        """Until the logs are `whole`, a few rows without a match prove nothing."""
        found = self.matched + self.late + self.early
        strays = self.without_decision - self.outside
        possible = min(self.decisions_with + self.decisions_without, found + strays)
        if hardly_any(found, possible) or (
            whole and not found and self.without_decision and self.decision_id
        ):
            raise InputError(
                f"The ids in {column!r} hardly ever match: {found:,} of {self.read:,} outcomes "
                f"have a decision. {self.decision_id}, and {self.outcome_id}. Check --on, and that "
                "both cover the same period; --derive can respell the log's ids."
            )

    def check_order(self) -> None:
        if self.out_of_order > _MANY * (self.matched + self.out_of_order):
            raise InputError(self._disorder())

    def notices(self) -> Iterator[Notice]:
        if self.pending:
            message = (
                f"{self.pending:,} decisions are pending: the outcomes have not yet reached their "
                "time plus the wait, so they are left out."
            )
            yield Notice("pending", message, "ok")
        if self.lag:
            yield Notice(self.lag, LAGS[self.lag], "ok")
        if late := self.late - (self.out_of_order - self.overdue):
            message = f"{late:,} outcomes came after the wait, and do not count."
            if is_most := late > self.matched:
                message += " That is most of them: check --wait (a bare number is seconds)."
            yield Notice("late_outcomes", message, "caution" if is_most else "ok")
        if self.early:
            message = (
                f"{self.early:,} outcomes are dated before their decision, and do not count. "
                "Check that both logs use one clock and time zone."
            )
            yield Notice("early_outcomes", message, self._gravity(self.early, self.matched, 0.5))
        if self.out_of_order:
            severity = self._gravity(self.out_of_order, self.matched, _MANY)
            yield Notice("outcomes_out_of_order", self._disorder(), severity)
        if (strays := self.without_decision - self.outside) > _MANY * self.read:
            message = (
                f"{strays:,} of {self.read:,} outcomes have no decision. That is harmless if the "
                "log is a part of the traffic; if their ids are spelled otherwise, rewards are "
                f"lost. {self.decision_id}"
                + (f", and none has the outcomes' {self.stray_id!r}." if self.stray_id else ".")
            )
            is_grave = strays > 2 * _MANY * (self.read - self.outside)
            yield Notice("unmatched_outcomes", message, "caution" if is_grave else "ok")
        yield from self._doubts()
        if self.shared:
            message = (
                f"{self.shared:,} outcomes count for several decisions, which have the same id. "
                "If those rows are copies, pass --distinct; if they are one person's, --cluster."
            )
            yield Notice("shared_outcomes", message, self._gravity(self.shared, self.matched, 1))
        if self.first_fault:
            message = (
                f"Some outcomes cannot be read; the first is {self.first_fault}. "
                f"{self.unreadable:,} could not be tied to a decision, and are left out."
            )
            yield Notice("bad_outcomes", message, self._gravity(self.unreadable, self.matched, 0.5))
        yield from (Notice(code, note, "ok") for code, note in self.notes.items() if code != "gap")

    def _doubts(self) -> Iterator[Notice]:
        covered = self.decisions_with + self.decisions_without - self.uncovered
        missed = self.uncovered * self.decisions_with / max(covered, 1)
        if missed > max(_SURELY_MISSED, _FEW * self.decisions_with):
            yield Notice(
                "outcomes_start_late",
                f"{self.uncovered:,} decisions are from more than a wait before the first outcome, "
                "and count as having none. Give the earlier outcomes, or leave those decisions "
                "out with --where.",
            )
        if (share := self.sample.repeated_share) > _FEW:
            yield Notice(
                "repeated_outcomes",
                f"About {share:.1%} of the outcomes are copies of another, and each is added to "
                "its decision. Remove the copies, or use --combine max or first.",
            )
        if self.foreign_key:
            yield Notice(
                "outcomes_own_id",
                f"The outcomes' --on column looks like an id of their own, and {self.foreign_key!r}"
                f" like their decision's. If so, pass --on COL={self.foreign_key}, where COL is "
                "the log's id.",
            )
        if self.blended and self.several:
            yield Notice(
                "combined_product",
                f"{self.blended} multiplies or divides values that are already combined, and "
                f"{self.several:,} decisions have several outcomes. For a product within each "
                "outcome, derive it first, from the outcomes' columns alone.",
            )

    def _disorder(self) -> str:
        return (
            f"{self.out_of_order:,} outcomes were written too late, after their decisions had been "
            "evaluated without them. With --follow or --state, outcomes must be roughly in time "
            "order: sort them, or leave those options out."
        )

    @staticmethod
    def _gravity(count: int, matched: int, unreliable_share: float) -> Verdict:
        share = count / max(count + matched, 1)
        return "unreliable" if share > unreliable_share else "caution" if share > _FEW else "ok"
