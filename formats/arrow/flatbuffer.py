"""Just enough of FlatBuffers to read the Arrow metadata that pyarrow does not show."""

import struct
from dataclasses import dataclass
from typing import Any

FAULTS = (struct.error, IndexError, RecursionError)


@dataclass(frozen=True)
class Flat:
    """A table in a flatbuffer. Its fields go by their place in Arrow's .fbs files."""

    data: bytes
    start: int

    @classmethod
    def root(cls, data: bytes) -> "Flat":
        return cls(data, 0)._pointed_at(0)

    def place(self, field: int) -> int | None:
        """Where the field is stored; None if it has its default."""
        layout = self.start - self._read("i", self.start)
        has_entry = 4 + 2 * field < self._read("H", layout)
        offset = self._read("H", layout + 4 + 2 * field) if has_entry else 0
        return self.start + offset if offset else None

    def number(self, field: int, code: str) -> int:
        place = self.place(field)
        return 0 if place is None else self._read(code, place)

    def table(self, field: int) -> "Flat | None":
        place = self.place(field)
        return None if place is None else self._pointed_at(place)

    def tables(self, field: int) -> list["Flat"]:
        return [self._pointed_at(place) for place in self._items(field, 4)]

    def structs(self, field: int, code: str) -> list[tuple[Any, ...]]:
        places = self._items(field, struct.calcsize(f"<{code}"))
        return [struct.unpack_from(f"<{code}", self.data, place) for place in places]

    def _items(self, field: int, size: int) -> range:
        if (vector := self.table(field)) is None:
            return range(0)
        first = vector.start + 4
        return range(first, first + size * self._read("I", vector.start), size)

    def _pointed_at(self, place: int) -> "Flat":
        return Flat(self.data, place + self._read("I", place))

    def _read(self, code: str, place: int) -> int:
        return int(struct.unpack_from(f"<{code}", self.data, place)[0])
