"""What a report must say about how its rows were read: gaps, an early stop, a repeated look."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from streambope.formats.follow.ledger import GAPS
from streambope.report import Notice, Report

# The ledger's entry about the run that saved the state. Its flags:
# `anytime`: followed or resumed, so the estimate may have been looked at many times;
# `running`: saved before the run's end; `partial`: a finite log was not read to its end.
RUN = "run"
# Random names, one for each line of states that hold rows from a pipe or from memory.
ORIGINS = "origins"
OUTCOME_GAPS = "outcome gaps"
GAP_ENTRIES = {GAPS: "The log", OUTCOME_GAPS: "The log of outcomes"}


def with_caveats(
    report: Report, ledger: Mapping[str, Any], remarks: Iterable[Notice] = ()
) -> Report:
    others = [notice for notice in report.warnings if notice.code not in ("gap", "target_ids")]
    gaps = [_gap_notice(ledger[key], log) for key, log in GAP_ENTRIES.items() if ledger.get(key)]
    mismatched = [replace(n, severity="caution") for n in report.warnings if n.code == "target_ids"]
    report = replace(report, warnings=[]).warned([*gaps, *mismatched])
    lasting = report.warnings
    if report.final and ledger.get(RUN, {}).get("partial"):
        message = (
            f"This report is partial: the run was stopped after {report.rows.read:,} rows, before "
            "the end of the log."
        )
        lasting.append(Notice("partial", message, "ok"))
    return replace(report, warnings=[*lasting, *others, *remarks])


class News:
    """Gaps and remarks, each told once as it appears."""

    def __init__(self, ledger: Mapping[str, Any]) -> None:
        self._gaps = {key: ledger.get(key, {}).get("count", 0) for key in GAP_ENTRIES}
        self._remarks: list[Notice] = []

    def since_last(self, ledger: Mapping[str, Any], remarks: list[Notice]) -> list[Notice]:
        news = [remark for remark in remarks if remark not in self._remarks]
        self._remarks = remarks
        for key, log in GAP_ENTRIES.items():
            if (gaps := ledger.get(key)) and gaps["count"] > self._gaps[key]:
                latest = gaps["latest"][self._gaps[key] - gaps["count"] :]
                news += (Notice("gap", f"{log} may have a gap: {gap}.") for gap in latest)
                self._gaps[key] = gaps["count"]
        return news


def one_per_code(remarks: Iterable[tuple[str, str]]) -> list[Notice]:
    messages: dict[str, list[str]] = {}
    for code, message in remarks:
        messages.setdefault(code, []).append(message)
    return [
        Notice(code, first + (f" The same goes for {len(rest):,} more." if rest else ""), "ok")
        for code, (first, *rest) in messages.items()
    ]


def _gap_notice(gaps: Mapping[str, Any], log: str) -> Notice:
    count, latest = gaps["count"], gaps["latest"]
    head = "a gap" if count == 1 else f"{count:,} gaps"
    which = f" The latest {len(latest)}:" if count > len(latest) else ""
    return Notice(
        "gap",
        f"{log} may have {head}; the intervals do not allow for lost rows.{which} "
        f"{'. '.join(latest)}.",
    )
