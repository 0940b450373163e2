"""Each row's weights and reward predictions, for use in other tools."""

from types import TracebackType

import pyarrow as pa

from streambope.views.table_file import TableFile

_NO_SCORES = pa.schema(
    {"row": pa.int64(), "reward": pa.float64(), "predicted_reward": pa.float64()}
).empty_table()


class WeightsFile(TableFile):
    """Takes the tables that `Evaluator.on_scores` is given."""

    def __call__(self, scores: pa.Table) -> None:
        self.write(scores)

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is None and not self.started:
            self.write(_NO_SCORES)  # or an earlier run's rows would pass for this one's
        super().__exit__(kind, error, trace)
