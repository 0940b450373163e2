"""The files that a run writes beside its report."""

import os
from dataclasses import dataclass

from streambope.atomic import Path
from streambope.errors import InputError, UsageError
from streambope.options import flag
from streambope.report import Report


@dataclass(frozen=True)
class Outputs:
    html: Path | None = None
    metrics: Path | None = None
    weights_out: Path | None = None

    @property
    def paths(self) -> dict[str, Path]:
        return {flag(name): path for name, path in vars(self).items() if path is not None}

    def check(self) -> None:
        """Fails before the log is read, not after."""
        for option, path in self.paths.items():
            folder = os.path.dirname(os.path.realpath(path))
            if os.path.isdir(path):
                raise UsageError(f"{option} takes a file, and {path} is a folder.")
            if not os.path.isdir(folder):
                raise InputError(f"{path} cannot be written: there is no folder {folder}.")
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
