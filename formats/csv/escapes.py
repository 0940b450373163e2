"""CSV in which a backslash escapes a quote, as Spark writes it by default.

Each record is judged alone, so it does not matter how late the first such quote comes.
"""

import pyarrow as pa
import pyarrow.compute as pc

ESCAPED_QUOTE = b'\\"'
ESCAPED_TEXT = r'(?:[^"\\]|\\(?s:.))*'  # what stands between such a field's quotes


def with_doubled_quotes(records: pa.Array, delimiter: str) -> pa.Array:
    r"""Rewrites the records that are flawless with backslash escapes, and not without them.

    >>> print(*with_doubled_quotes(pa.array([r'"a \"b\" c",1', r'"C:\",1']), ",").to_pylist())
    "a ""b"" c",1 "C:\",1
    """
    gap = f"\\x{ord(delimiter):02x}"

    def fits(quoted: str) -> pa.Array:
        field = rf'(?:"{quoted}"|[^"{gap}]*)'
        return pc.match_substring_regex(records, rf"^{field}(?:{gap}{field})*\n?$")

    escaped = pc.and_not(fits(ESCAPED_TEXT), fits('(?:[^"]|"")*'))
    if not escaped.true_count:
        return records
    if pc.match_substring(records, "\\\\").true_count:
        doubled = pc.replace_substring_regex(records, r'\\(")|\\(\\)', r"\1\1\2")
    else:  # many times as fast
        doubled = pc.replace_substring(records, '\\"', '""')
    return pc.if_else(escaped, doubled, records)
