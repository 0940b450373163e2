"""How a name that a person typed is matched with a column's."""

import re
import unicodedata
from functools import lru_cache

import pyarrow as pa

_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")
_BETWEEN_LETTERS = re.compile(r"(?<=[^\W\d_])[\s_-]+(?=[^\W\d_])")


@lru_cache(2**14)
def plain_name(name: str) -> str:
    """One spelling for all the ways to write a name. Only for comparing, never for showing.

    >>> {plain_name(name) for name in (" Target Action", "target_action", "targetAction")}
    {'targetaction'}
    >>> plain_name("Arm 1 . x"), plain_name("x_1_1") == plain_name("x_11")
    ('arm_1.x', False)
    """
    name = unicodedata.normalize("NFKC", _INVISIBLE.sub("", name)).casefold()
    name = ".".join(part.strip() for part in name.split("."))
    return re.sub(r"\s+", "_", _BETWEEN_LETTERS.sub("", name))


def words_of(name: str) -> set[str]:
    """
    >>> sorted(words_of("shown.itemId"))
    ['id', 'item', 'shown']
    """
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


@lru_cache(256)
def holders(headers: tuple[str, ...], name: str) -> list[tuple[int, str | None]]:
    """The places of the columns that are the named one, or hold it, the closest spelling first.

    Each comes with the rest of the dotted name, which is None for the column itself.

    >>> holders(("a", "User", "USER.age", "user.age"), "user.age")
    [(3, None), (2, None), (1, 'age')]
    """
    wanted = plain_name(name)
    found: list[tuple[int, str | None]] = []
    for place, key in enumerate(map(plain_name, headers)):
        if wanted == key or wanted.startswith(key + "."):
            found.append((place, None if wanted == key else wanted[len(key) + 1 :]))

    def distance(holder: tuple[int, str | None]) -> tuple[bool, ...]:
        header = headers[holder[0]]
        return header != name, header.strip().lower() != name.lower(), holder[1] is not None

    return sorted(found, key=distance)


def find_column(rows: pa.Table, name: str) -> pa.Array | None:
    """The named column as it was read. A dotted name reaches into structs."""
    for place, rest in holders(tuple(rows.column_names), name):
        column = rows.column(place)
        if rest is None:
            return column.combine_chunks()
        if pa.types.is_struct(column.type):
            fields = pa.table(column.flatten(), column.type.names)
            if (found := find_column(fields, rest)) is not None:
                return found
    return None
