"""Files that a reader, or a crash, never finds half written."""

import glob
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress

Path = str | os.PathLike[str]


def replace_file(path: Path, parts: Iterable[bytes], mode: int = 0o666) -> None:
    """Writes beside the file, then renames. A symbolic link keeps pointing where it did."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        with open(target, "wb") as device:  # such as /dev/null, which must not be replaced
            device.writelines(parts)
        return
    temporary = beside(target, f"{secrets.token_hex(4)}.tmp")
    try:
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(os.path.dirname(target), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove_leftovers(path: Path) -> None:
    """Deletes the temporary files of writers that were killed. No writer may be at work."""
    for leftover in glob.glob(glob.escape(beside(path, "")) + "[0-9a-f]" * 8 + ".tmp"):
        with suppress(OSError):
            os.unlink(leftover)


def beside(path: Path, suffix: str) -> str:
    """A hidden companion of the file, which is not taken for a log when its folder is read."""
    folder, name = os.path.split(os.path.realpath(path))
    return os.path.join(folder, f".{name}.{suffix}")
