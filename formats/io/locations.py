"""Local paths and URIs."""

import os
import re
from typing import Any, cast
from urllib.parse import unquote

import pyarrow as pa

from streambope.errors import InputError

_URI = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def is_uri(name: str) -> bool:
    return bool(_URI.match(name))


def plain_path(name: str) -> str:
    """With forward slashes, and without a URI's escapes and query."""
    return unquote(name.partition("?")[0]) if is_uri(name) else name.replace(os.sep, "/")


def natural_order(name: str) -> tuple[list[list[Any]], str]:
    """
    >>> sorted(["part-10", "part-9"], key=natural_order)
    ['part-9', 'part-10']
    """
    parts = (re.split(r"([0-9]+)", part) for part in name.split("/"))
    return [[int(run) if i % 2 else run for i, run in enumerate(runs)] for runs in parts], name


def partitions_of(path: str) -> dict[str, str | None]:
    """What the `key=value` folders above a file say, innermost first.

    >>> partitions_of("logs/day=9/city=S%C3%A8te/part.csv")
    {'city': 'Sète', 'day': '9'}
    """
    values: dict[str, str | None] = {}
    for folder in reversed(path.split("/")[:-1]):
        key, equals, value = map(unquote, folder.partition("="))
        if key and equals and folder.isprintable():
            values.setdefault(key, None if value == _NULL_PARTITION else value)
    return values


def file_system(uri: str) -> tuple[Any, str]:
    """pyarrow's file system for a URI, and the path in it."""
    from pyarrow import fs  # loads the cloud libraries, which a local run does not need

    try:
        return cast(tuple[Any, str], fs.FileSystem.from_uri(uri))
    except (pa.ArrowException, OSError) as problem:
        raise InputError(
            f"{uri} cannot be opened: {problem}. Download it, or pipe it to stdin."
        ) from problem
