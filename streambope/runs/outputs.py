"""The files that a run writes beside its report."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from streambope.core.atomic import Path
from streambope.core.options import flag
from streambope.report import Report
from streambope.views.destinations import check_destinations

_NEVER_LOGS = (".html", ".htm", ".prom")


@dataclass(frozen=True)
class Outputs:
    html: Path | None = None
    metrics: Path | None = None
    weights_out: Path | None = None

    @property
    def paths(self) -> dict[str, Path]:
        return {flag(name): path for name, path in vars(self).items() if path is not None}

    def check(self, logs: Sequence[Path], states: Sequence[Path | None]) -> None:
        """Fails before the log is read, not after."""
        check_destinations(self.paths, [*filter(os.path.isfile, logs), *states])
        # An earlier run's page or metrics may lie among the logs; a table there could be a log.
        tables = {
            option: path
            for option, path in self.paths.items()
            if os.path.exists(path) and not os.fspath(path).endswith(_NEVER_LOGS)
        }
        check_destinations(tables, logs)
        if self.html is not None:
            from streambope.views.page import require_plot

            require_plot()

    def write_metrics(self, report: Report, behind: int | None = None) -> None:
        if self.metrics is not None:
            from streambope.views.metrics import write_metrics

            write_metrics(report, self.metrics, behind)

    def write_page(self, report: Report) -> None:
        if self.html is not None:
            from streambope.views.page import write_page

            write_page(report, self.html)
