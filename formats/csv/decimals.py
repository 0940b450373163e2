"""Numbers as spreadsheets show them, rewritten as plain ones."""

import re
from collections.abc import Iterable
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from streambope.errors import InputError, UsageError
from streambope.formats.io.lines import joined

_SPELLED = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_OTHER = {".": ",", ",": "."}
_SPACES = " '\u00a0\u202f\u2019"  # thousands marks that no one takes for a decimal mark
# A column with none of these, and no trailing minus, holds no number to rewrite.
_UNUSUAL = f",({_SPACES}\u2212\uff0d\uff0e" + "".join(map(chr, range(0xFF10, 0xFF1A)))
_AMBIGUOUS = r"^ *[-+(]?[1-9][0-9]{0,2}[%s][0-9]{3}[-)]? *$"
_TYPESET = f"^[-+\u2212\uff0d]?[0-9\uff10-\uff19.,\uff0e{_SPACES}]+([eE][-+\u2212]?[0-9]+)?$"
_ACCOUNTING = r"^ *(?:\(([0-9][^()]*)\)|([0-9][^-]*)-) *$"  # (12.50) and 12.50- are negative


def _number(mark: str) -> str:
    """A number with this decimal mark. Four groups with points would be an IP address."""
    groups = rf"([{_OTHER[mark]}{_SPACES}][0-9]{{3}})"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}{groups}+"
    integer = rf"[1-9][0-9]{{0,2}}{groups}{'{1,2}' if mark == ',' else '+'}"
    return rf"^ *[-+]?(({whole})[{mark}][0-9]+([eE][-+]?[0-9]+)?|{integer}) *$"


class Decimals:
    """One file's decimal mark: the user's word, or else the first numbers that leave no doubt."""

    def __init__(self, mark: str | None, delimiter: str, sample: Iterable[str]) -> None:
        if mark is not None and mark not in _SPELLED:
            raise UsageError(f"--decimal takes `.` or `,`, not {mark!r}.")
        self.mark = _SPELLED[mark] if mark else _vote([pa.array(sample, pa.string())])
        # Semicolons are what spreadsheets write where 1.234 is over a thousand.
        self._doubtful = ".," if delimiter == ";" else ","

    def plain(self, rows: pa.Table, source: str, lines: Iterable[int]) -> pa.Table:
        marks = _UNUSUAL + ("" if self.mark == "." else ".")
        columns = {
            name: _in_ascii(column)
            for name, column in zip(rows.column_names, map(_one_chunk, rows.columns), strict=True)
            if _holds(column, marks) or pc.ends_with(column, "-").true_count
        }
        marked = [column for column in columns.values() if _holds(column, ".,")]
        self.mark = self.mark or _vote(marked)
        if self.mark is None:
            for column in marked:
                doubtful = pc.match_substring_regex(column, _AMBIGUOUS % self._doubtful)
                if (row := pc.index(doubtful, True).as_py()) >= 0:
                    value = column[row].as_py().strip()
                    raise InputError(
                        f"{source}:{list(lines)[row]}: {value} may be {value.replace(',', '.')} or "
                        f"{re.sub('[.,]', '', value)}. Name the decimal mark with --decimal . or "
                        "--decimal ,"
                    )
        mark = self.mark or "."
        plain = {name: _plain(_signed(column, mark), mark) for name, column in columns.items()}
        return pa.table({name: plain.get(name, rows[name]) for name in rows.column_names})


def _one_chunk(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _vote(columns: list[pa.Array]) -> str | None:
    votes = dict.fromkeys(".,", 0)
    for column in columns:
        fits = {mark: pc.match_substring_regex(column, _number(mark)) for mark in votes}
        for mark in votes:
            votes[mark] += pc.and_not(fits[mark], fits[_OTHER[mark]]).true_count
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _in_ascii(column: pa.Array) -> pa.Array:
    """Undoes the typographic minus and full-width digits."""
    text = joined(column).to_pybytes()
    if text.isascii() or not (b"\xef\xbc" in text or "\u2212".encode() in text):
        return column
    plain = pc.replace_substring(pc.utf8_normalize(column, "NFKC"), "\u2212", "-")
    return pc.if_else(pc.match_substring_regex(column, _TYPESET), plain, column)


def _signed(column: pa.Array, mark: str) -> pa.Array:
    if not (_holds(column, "(") or pc.ends_with(column, "-").true_count):
        return column
    signed = pc.replace_substring_regex(column, _ACCOUNTING, r"-\1\2")
    return pc.if_else(
        pc.match_substring_regex(signed, f"{_number(mark)}|^-[0-9]+$"), signed, column
    )


def _plain(column: pa.Array, mark: str) -> pa.Array:
    thousands = _OTHER[mark] + _SPACES
    if not _holds(column, thousands + ","):
        return column
    is_number = pc.match_substring_regex(column, _number(mark))
    if not is_number.true_count:
        return column
    plain = column
    for character in thousands:
        if _holds(plain, character):
            plain = pc.replace_substring(plain, character, "")
    return pc.if_else(is_number, pc.replace_substring(plain, ",", "."), column)


def _holds(column: pa.Array, characters: str) -> bool:
    text = joined(column).to_pybytes()
    # The last byte of a character is found much faster than the whole.
    return any(byte in text for byte in _last_bytes(characters, text.isascii()))


@cache
def _last_bytes(characters: str, ascii_only: bool) -> bytes:
    return bytes(c.encode()[-1] for c in characters if c.isascii() or not ascii_only)
