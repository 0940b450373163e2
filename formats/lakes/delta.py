"""The files of a Delta table's current version, through the `deltalake` package."""

import os
from urllib.parse import unquote

import pyarrow as pa

from streambope.core.extras import require
from streambope.errors import UsageError
from streambope.formats.io.locations import is_uri, partitions_of
from streambope.formats.lakes.tables import Table, TableRefused

# The reader features under which a data file, read as plain Parquet, holds the table's rows.
# Deletion vectors and column mapping are checked for use, since writers enable them unasked.
_PLAIN_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
}


def live_files(table: Table) -> dict[str, int]:
    """Each file's path from the root, and the time at which it was written."""
    if table.query:
        raise table.refusal("that cannot be opened with a query", "Set those in the environment")
    try:
        deltalake = require("delta")
    except UsageError as problem:
        raise TableRefused(f"{table.root} holds replaced files too. {problem}") from problem
    try:
        current = deltalake.DeltaTable(table.root)
        features, metadata = current.protocol().reader_features or (), current.metadata()
        schema, files = current.schema().to_json(), pa.table(current.get_add_actions(flatten=False))
    except Exception as problem:  # its errors have no common base
        detail = str(problem).strip().partition("\n")[0][:200]
        raise table.refusal(f"whose log cannot be read ({detail!a})") from problem
    if unknown := sorted(set(features) - _PLAIN_FEATURES):
        raise table.refusal(f"that needs the reader feature {unknown[0]}")
    if metadata.configuration.get("delta.columnMapping.mode", "none").lower() != "none":
        raise table.refusal("with column mapping, whose files name their columns otherwise")
    if '"type":"variant"' in schema:
        raise table.refusal("with a variant column")
    if not len(files):
        return {}
    if "deletionVectors" in features and files["deletion_vector"].null_count < len(files):
        raise table.refusal(
            "with deletion vectors, so its files still hold deleted rows",
            "Run REORG TABLE ... APPLY (PURGE) on it, or export its current rows to Parquet",
        )
    paths = list(map(unquote, files["path"].to_pylist()))
    _check_paths(table, paths, metadata.partition_columns)
    return dict(zip(paths, files["modification_time"].to_pylist(), strict=True))


def _check_paths(table: Table, paths: list[str], partition_columns: list[str]) -> None:
    for path in paths:
        if is_uri(path) or path.startswith(("/", "../", "file:")):
            raise table.refusal("with files outside its folder, as a shallow clone has")
        if not partitions_of(path).keys() >= set(partition_columns):
            raise table.refusal("whose partitions are not named in its folders")
        if not (is_uri(table.root) or os.path.exists(f"{table.root}/{path}")):
            raise table.refusal(f"that lacks its file {path}", "Copy the table again")
