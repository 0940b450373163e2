"""Readers that turn bytes into Arrow batches which know their position."""

from typing import Any

from streambope.core.registry import Registry

# Each is a `Format` (format.py). Later lines are tried first, so the catch-all comes first.
FORMATS: Registry[Any] = Registry(
    "--format",
    __name__,
    {
        "csv": "csv.delimited:FORMAT",
        "jsonl": "json.format:FORMAT",
        "parquet": "parquet.reader:FORMAT",
        "arrow": "arrow.ipc:FORMAT",
        "vw": "vw.format:TEXT",
        "vw-eval": "vw.format:EVAL",
        "dsjson": "vw.format:DSJSON",
    },
)
