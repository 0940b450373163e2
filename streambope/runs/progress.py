"""What a run tells its caller as it goes."""

from dataclasses import dataclass

from streambope.report import Notice, Report


@dataclass(frozen=True)
class Progress:
    """The last one of a run holds the final report."""

    rows: int  # read so far, by earlier runs on the same state too
    done: float | None = None  # the share of a finite log that was read, where its size is known
    behind: int | None = None  # bytes of a followed log that are still to be read
    report: Report | None = None  # when an interim report is due, and at the end
    interrupted: bool = False  # the run was told to stop
    notices: tuple[Notice, ...] = ()  # news about the log, such as a gap or a missing file
