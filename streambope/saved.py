"""Turns the engine's objects into a tree of plain data and back, without running stored code."""

from math import isfinite
from typing import Any, ClassVar

import numpy as np

from streambope.errors import StateError


class Saved:
    """Every attribute is saved, but those that start with an underscore.

    Class and attribute names are part of the state format: renaming one needs a migration.
    """

    classes_by_name: ClassVar[dict[str, type["Saved"]]] = {}

    def __init_subclass__(cls) -> None:
        Saved.classes_by_name[cls.__name__] = cls


def pack(item: Any) -> Any:
    if isinstance(item, Saved):
        kept = {name: pack(value) for name, value in vars(item).items() if name[0] != "_"}
        return {"object": type(item).__name__, "of": kept}
    if isinstance(item, dict):
        return {"pairs": [[pack(key), pack(value)] for key, value in item.items()]}
    if isinstance(item, tuple):
        return {"tuple": [pack(value) for value in item]}
    if isinstance(item, list):
        return [pack(value) for value in item]
    if isinstance(item, np.ndarray):
        return item.copy()
    if isinstance(item, np.generic):
        return {"scalar": np.array([item])}  # its width decides the precision of later arithmetic
    if isinstance(item, float) and not isfinite(item):
        return {"float": repr(item)}
    return item


def unpack(tree: Any) -> Any:
    match tree:
        case {"object": name, "of": attributes}:
            if name not in Saved.classes_by_name:
                raise StateError(f"The state holds a {name!r}; a newer streambope may read it.")
            item = object.__new__(Saved.classes_by_name[name])
            vars(item).update({key: unpack(value) for key, value in attributes.items()})
            return item
        case {"pairs": pairs}:
            return {unpack(key): unpack(value) for key, value in pairs}
        case {"tuple": values}:
            return tuple(map(unpack, values))
        case {"scalar": array}:
            return array[0]
        case {"float": text}:
            return float(text)
        case list():
            return [unpack(value) for value in tree]
        case np.ndarray():
            return tree.copy()
    return tree
