"""The account of a join: what became of each decision and outcome, and what to warn of."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields

from streambope.core.saved import Saved
from streambope.errors import InputError
from streambope.prepare.ids import hardly_any
from streambope.report import Notice, Outcomes, Verdict

OUTCOMES = "outcomes"  # the ledger's entry for the counts
LAGS = {
    "outcomes_lag": "The outcomes are behind the log. Later decisions wait until they catch up.",
    "log_lags": "The log is behind the outcomes. Later outcomes wait until it catches up.",
}
_MANY = 0.05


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
    remembered: int = 0  # rows that --distinct has seen through its window
    lag: str = ""  # a key of `LAGS`
    decision_id: str = ""  # an example from each side, with its source
    outcome_id: str = ""
    first_fault: str = ""
    notes: dict[str, str] = field(default_factory=dict)  # on how the outcomes were read

    def merge(self, other: "OutcomeCounts") -> None:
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
            yield Notice("late_outcomes", message, "ok")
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
                f"lost. {self.decision_id}, and {self.outcome_id}."
            )
            is_most = strays > self.matched + self.late + self.early
            yield Notice("unmatched_outcomes", message, "caution" if is_most else "ok")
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

    def _disorder(self) -> str:
        return (
            f"{self.out_of_order:,} outcomes were written too late, after their decisions had been "
            "evaluated without them. With --follow or --state, outcomes must be roughly in time "
            "order: sort them, or leave those options out."
        )

    @staticmethod
    def _gravity(count: int, matched: int, unreliable_share: float) -> Verdict:
        share = count / max(count + matched, 1)
        return "unreliable" if share > unreliable_share else "caution" if share > 0.005 else "ok"
