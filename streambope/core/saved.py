"""Turns the engine's objects into a tree of plain data and back, without running stored code."""

from dataclasses import MISSING, fields
from math import isfinite
from typing import Any, ClassVar, Self

import numpy as np

from streambope.errors import StateError

_CLASSES: dict[str, type] = {}


class Saved:
    """A dataclass whose declared fields are part of the state format, for ever.

    A new field needs a default, which older states then take. Any other change to the class's
    name or fields needs a migration.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls

    def __new__(cls, *_: Any, **__: Any) -> Self:
        item = super().__new__(cls)
        for field in fields(cls):
            if field.default_factory is not MISSING:
                setattr(item, field.name, field.default_factory())
        return item


class Model:
    """A part of the models. Its attributes are saved, but those that start with an underscore.

    They are no part of the state format: to change them, raise the models' version.
    """

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls


def pack(item: Any, seen: dict[int, Any] | None = None) -> Any:
    """An array that several objects share is packed once, and the tree shares it too."""
    seen = {} if seen is None else seen
    if isinstance(item, Saved | Model):
        kept = {name: pack(getattr(item, name), seen) for name in _saved_names(item)}
        return {"object": type(item).__name__, "of": kept}
    if isinstance(item, dict):
        return {"pairs": [[pack(key), pack(value, seen)] for key, value in item.items()]}
    if isinstance(item, tuple):
        return {"tuple": [pack(value, seen) for value in item]}
    if isinstance(item, list):
        return [pack(value, seen) for value in item]
    if isinstance(item, np.ndarray):
        if id(item) not in seen:
            seen[id(item)] = item.copy()
        return seen[id(item)]
    if isinstance(item, np.generic):
        return {"scalar": np.array([item])}  # its width decides the precision of later arithmetic
    if isinstance(item, float) and not isfinite(item):
        return {"float": repr(item)}
    return item


def unpack(tree: Any, seen: dict[int, Any] | None = None) -> Any:
    seen = {} if seen is None else seen
    match tree:
        case {"object": name, "of": attributes}:
            return _object(name, {key: unpack(value, seen) for key, value in attributes.items()})
        case {"pairs": pairs}:
            return {unpack(key): unpack(value, seen) for key, value in pairs}
        case {"tuple": values}:
            return tuple(unpack(value, seen) for value in values)
        case {"scalar": array}:
            return array[0]
        case {"float": text}:
            return float(text)
        case list():
            return [unpack(value, seen) for value in tree]
        case np.ndarray():
            if id(tree) not in seen:
                seen[id(tree)] = tree.copy()
            return seen[id(tree)]
    return tree


def _saved_names(item: Saved | Model) -> list[str]:
    if isinstance(item, Saved):
        return [field.name for field in fields(item) if field.metadata.get("saved", True)]
    return [name for name in vars(item) if not name.startswith("_")]


def _object(name: str, attributes: dict[str, Any]) -> Any:
    kind: Any = _CLASSES.get(name)
    if kind is None or (issubclass(kind, Saved) and attributes.keys() - kind.__dataclass_fields__):
        raise StateError(f"The state holds a {name!r} that only a newer streambope can read.")
    item = kind.__new__(kind)
    vars(item).update(attributes)
    return item
