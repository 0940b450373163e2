"""CSV and its kin. Every value stays text, so 007 is the same in every batch."""

import re
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from streambope.formats.batch import Batch, ReadOptions
from streambope.formats.csv.decimals import Decimals
from streambope.formats.csv.dialect import Dialect
from streambope.formats.csv.escapes import ESCAPED_QUOTE, ESCAPED_TEXT, with_doubled_quotes
from streambope.formats.format import TextFormat
from streambope.formats.io.lines import NEWLINE, joined, line_bounds, pieces
from streambope.formats.records import SkipCause, skips_of

MAX_RECORD_LINES = 1000  # a quote that is open for longer is a stray one
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


class Delimited:
    """The decoder of one CSV file."""

    def __init__(
        self, head: bytes, source: str, options: ReadOptions, dialect: Dialect | None = None
    ) -> None:
        self.source = source
        self.dialect = dialect = dialect or Dialect.of(head, options.delimiter, source)
        self._decimals = Decimals(options.decimal, dialect.delimiter, list(chain(*dialect.sample)))
        self._header_line = head.split(b"\n")[dialect.header_end - 1].decode() + "\n"
        self._names = dialect.columns()
        written = dict(zip(self._names, dialect.header, strict=True))
        self._unnamed = {name for name in self._names if not written[name]}
        self._wanted = options.wanted
        self._notes: dict[str, str] = {}
        if later := next((name for name in self._names if written[name] not in ("", name)), None):
            self._notes["duplicate_columns"] = (
                f"{source} has more than one column named {written[later]!r}; the first keeps "
                f"that name, and a later one is read as {later!r}."
            )

        gap = f"\\x{ord(dialect.delimiter):02x}"
        self._empty = rf'^[{gap}\s"\x00\x1a]*$'
        field = rf'("([^"]|"")*"([^"{gap}][^{gap}]*)?|[^"{gap}][^{gap}]*|)'
        escaped = rf'(?:"{ESCAPED_TEXT}"|[^"{gap}]*)'
        self._closed = rf"^{field}({gap}{field})*$"
        self._closed_with_escapes = rf"^{escaped}({gap}{escaped})*\n$"
        self._open_with_escapes = rf'^({escaped}{gap})*"{ESCAPED_TEXT}$'
        flawless = rf'(?:"(?:[^"]|"")*"|[^"{gap}]*)'
        self._flawless = rf"^{flawless}({gap}{flawless})*\n$"
        # A record may span lines only if it is flawless: else two stray quotes could pair up.
        spanning, still_open = [], []
        for quoted in (r'"(?:[^"]++|"")*+', r'"(?:[^"\\]++|\\(?s:.))*+'):
            strict = rf'(?:{quoted}"|[^"{gap}\n][^{gap}\n]*+|)'
            spanning.append(rf"(?:{strict}{gap}){{{len(self._names) - 1}}}{strict}\n")
            still_open.append(rf"(?:{strict}{gap})*+{quoted}\Z")
        self._spanning = re.compile("|".join(spanning).encode())
        self._still_open = re.compile("|".join(still_open).encode())

    def __getstate__(self) -> dict[str, Any]:
        """For the decoding process, to which the evaluator behind `wanted` cannot be sent."""
        return vars(self) | {"_wanted": frozenset(filter(self._wanted, self._names)).__contains__}

    def whole(self, data: bytes) -> int:
        size = data.rfind(b"\n") + 1
        if b'"' not in data:
            return size
        data = data[:size]
        bounds = line_bounds(data)
        for line in self._records(data, bounds)[1]:
            if len(bounds) - line <= MAX_RECORD_LINES and self._still_open.match(
                data, bounds[line]
            ):
                return int(bounds[line])
        return size

    def decode(self, data: bytes, first_line: int) -> Batch:
        if not data.endswith(b"\n"):
            data += b"\n"
        bounds = line_bounds(data)
        if (above := self.dialect.header_end + 1 - first_line) > 0:
            bounds, first_line = bounds[min(above, len(bounds) - 1) :], first_line + above
        starts, stray = self._records(data, bounds)
        records = pieces(data, bounds[starts])
        is_row = (
            pc.and_not(
                pc.not_equal(records, self._header_line),  # repeated where files were joined
                pc.match_substring_regex(records, self._empty),
            ).to_numpy(zero_copy_only=False)
            & ~np.isin(starts[:-1], stray)
        )
        lines = first_line + starts[:-1][is_row]
        records = records if is_row.all() else records.filter(is_row)
        if b"\\" in data and ESCAPED_QUOTE in data:  # one byte is found much faster
            records = with_doubled_quotes(records, self.dialect.delimiter)
        rows, uneven = self._table(records)
        faults = [(first_line + line, ("malformed", "a quote is not closed")) for line in stray]
        faults += [(int(lines[index]), fault) for index, fault in uneven.items()]
        lines = np.delete(lines, list(uneven))
        rows = self._decimals.plain(rows, self.source, lines)
        return Batch(rows, self.source, lines, skips_of(faults), notes=self._notes)

    def _records(
        self, data: bytes, bounds: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], list[int]]:
        """Each record's first line, then the line count; and the lines with stray quotes."""
        is_start = np.ones(len(bounds), bool)
        stray = []
        if b'"' in data and not self._all_quotes_pair(data, bounds):
            fits = partial(pc.match_substring_regex, pieces(data, bounds))
            closed = fits(self._closed)
            if ESCAPED_QUOTE in data:
                is_open = pc.and_not(fits(self._open_with_escapes), fits(self._flawless))
                closed = pc.or_(pc.and_not(closed, is_open), fits(self._closed_with_escapes))
            for line in pc.indices_nonzero(pc.invert(closed)).to_pylist():
                if not is_start[line]:
                    continue
                limit = bounds[min(line + MAX_RECORD_LINES, len(bounds) - 1)]
                if record := self._spanning.match(data, bounds[line], limit):
                    is_start[line + 1 : line + record[0].count(b"\n")] = False
                else:
                    stray.append(line)
        return np.flatnonzero(is_start), stray

    def _all_quotes_pair(self, data: bytes, bounds: NDArray[np.int64]) -> bool:
        """A quick look that spares most files the search for open quotes."""
        codes = np.frombuffer(data, np.uint8)[bounds[0] :]
        quotes = np.flatnonzero(codes == ord('"'))
        before = codes[quotes[::2] - 1]  # at the very start, that is the last line end
        opens = (before == ord(self.dialect.delimiter)) | (before == NEWLINE) | (before == ord('"'))
        are_even = not (np.searchsorted(quotes, bounds - bounds[0]) % 2).any()
        return are_even and bool(opens.all()) and not (codes[quotes - 1] == ord("\\")).any()

    def _table(self, records: pa.Array) -> tuple[pa.Table, dict[int, SkipCause]]:
        """The rows, and the records that have too many or too few fields."""
        uneven: dict[int, SkipCause] = {}

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            reason = f"{row.actual_columns} fields where the header has {row.expected_columns}"
            uneven[row.number - 1] = ("malformed", reason)
            return "skip"

        names = self._names[self.dialect.row_labels :]
        names = [name for name in names if not self._wanted or self._wanted(name)] or names
        if not len(records):
            return pa.schema((name, pa.string()) for name in names).empty_table(), uneven
        text = joined(records)
        rows = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(
                column_names=self._names, use_threads=False, block_size=len(text) + 1
            ),
            arrow_csv.ParseOptions(
                delimiter=self.dialect.delimiter,
                newlines_in_values=True,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=names,
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        blank = [n for n in names if n in self._unnamed and rows[n].null_count == len(rows)]
        return rows.drop_columns(blank), uneven


def _sniff(head: bytes, source: str, options: ReadOptions) -> Delimited | None:
    """Any text is taken for CSV."""
    is_binary = len(_CONTROL.findall(start := head[: 2**16])) > len(start) / 50
    if is_binary and not (options.format or options.delimiter):
        return None
    return Delimited(head, source, options)


FORMAT = TextFormat(name="csv", sniff=_sniff, has_header=True, delimited=True)
