"""A zip archive that holds one log."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath

from streambope.formats.io.streams import Damaged, Stream, random_access

_UNPACK = "unpack it first"


class ZipMember(Stream):
    """The plain bytes of the archive's only file."""

    def __init__(self, packed: Stream) -> None:
        super().__init__(io.BytesIO())
        self.size = None
        self._opened = ExitStack()
        with _faults():
            handle = self._opened.enter_context(random_access(packed))
            if not zipfile.is_zipfile(handle):
                raise Damaged("the zip archive is cut short", cut_short=True)
            archive = zipfile.ZipFile(handle)
            self._entry = _only_file(archive)
            self._member = archive.open(self._entry)

    def share_read(self) -> float | None:
        return self._member.tell() / max(self._entry.file_size, 1)

    def ready(self, seconds: float) -> bool:
        return True

    def fetch(self, size: int) -> bytes:
        with _faults():
            return self._member.read(min(size, 2**20))

    def close(self) -> None:
        self._opened.close()


def _only_file(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        raise Damaged("it is an Excel workbook or another document", remedy="save the sheet as CSV")
    entries = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith((".", "_"))
    ]
    if len(entries) != 1:
        raise Damaged(f"the zip archive holds {len(entries):,} files, not one", remedy=_UNPACK)
    if entries[0].flag_bits & 1:
        raise Damaged("the zip archive is encrypted", remedy=_UNPACK)
    # zipfile unpacks the other methods with no bound on memory.
    if entries[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Damaged("the zip archive uses another method than deflate", remedy=_UNPACK)
    return entries[0]


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except Damaged:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as problem:
        raise Damaged("the zip archive is damaged") from problem
