"""Arrow IPC files and streams. Their positions count rows."""

from collections.abc import Iterator

import pyarrow as pa

from streambope.formats.arrow.limits import check_file, check_next
from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.format import BinaryFormat
from streambope.formats.io.columnar import (
    FAULTS,
    ends_with,
    faults_of,
    gather,
    numbered,
    validated,
    wanted_columns,
)
from streambope.formats.io.streams import Damaged, Stream, random_access

_FILE_MARK, _STREAM_MARK = b"ARROW1", b"\xff\xff\xff\xff"
_PATIENCE = 0.001  # seconds to wait for the next record batch of a pipe


def read_arrow(
    stream: Stream, source: str, options: ReadOptions, start: int, stop: int | None
) -> Iterator[Batch]:
    tables = (
        table.select(wanted_columns(table.schema, options)) for table in _arrow_batches(stream)
    )
    gathered = gather(tables, lambda: stream.ready(_PATIENCE))
    yield from numbered(gathered, source, 0, start, stop, stream=stream)


def _arrow_batches(stream: Stream) -> Iterator[pa.RecordBatch]:
    with faults_of("Arrow"):
        if stream.peek(len(_FILE_MARK)) == _FILE_MARK:
            with random_access(stream) as handle:
                if not ends_with(handle, _FILE_MARK):
                    raise Damaged("the Arrow file is cut short: it has no footer", cut_short=True)
                check_file(handle)
                file = pa.ipc.open_file(handle)
                yield from validated(map(file.get_batch, range(file.num_record_batches)))
            return
        while stream.peek(1):  # streams may follow one another
            try:
                yield from validated(_stream_batches(stream))
            except FAULTS as problem:
                if stream.peek(1) or isinstance(problem, pa.ArrowNotImplementedError):
                    raise
                raise Damaged("the Arrow stream is cut short", cut_short=True) from problem


def _stream_batches(stream: Stream) -> Iterator[pa.RecordBatch]:
    reader = pa.ipc.open_stream(stream)
    check_next(stream)
    for batch in reader:
        yield batch
        check_next(stream)


# It has no header, since streams with other columns may follow.
FORMAT = BinaryFormat(name="arrow", marks=(_FILE_MARK, _STREAM_MARK), read=read_arrow)
