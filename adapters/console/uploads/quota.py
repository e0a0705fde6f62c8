"""Writing a user's files under a user's names, within limits."""

import os
import re
import shutil
from pathlib import Path
from typing import BinaryIO

from wardbeat.engine import WardbeatError

from .store import sync

MOST_FILES = 2000

_LONGEST_NAME_BYTES = 240
# The journal's commits would wait behind one large flush.
_FLUSH_BYTES = 8_000_000


class TooLarge(WardbeatError):
    def __init__(self, what: str, most_mb: int) -> None:
        super().__init__(
            f"{what} more than {most_mb} MB. Split the recording, or have an admin raise "
            "limits.upload_mb."
        )


class DiskFull(WardbeatError):
    def __init__(self) -> None:
        super().__init__("The server's disk is too full. Delete old uploads, or tell an admin.")


class QuotaWriter:
    """Files go side by side into one folder, one after the other. Closing puts all on disk."""

    def __init__(self, folder: Path, most_mb: int, min_free_mb: int, what: str) -> None:
        """`min_free_mb` of the disk stay free. `what` begins the error for too many bytes."""
        self._folder, self._what = folder, what
        self._most_mb, self._min_free_mb = most_mb, min_free_mb
        self._file: BinaryIO | None = None
        self._files = self._bytes = self._unflushed = 0

    def close(self) -> None:
        self._end_file()
        sync(self._folder)

    def begin(self, path: str) -> None:
        """Of the path only the last part counts, so that none can lead out of the folder."""
        self._end_file()
        name = parts_of(path)[-1]
        size = len(name.encode(errors="replace"))
        if not name.strip(". ") or size > _LONGEST_NAME_BYTES or re.search(r"[\0-\x1f]", name):
            raise WardbeatError("A file's name is empty, too long or unprintable. Rename it.")
        self._files += 1
        if self._files > MOST_FILES:
            raise WardbeatError(f"There are over {MOST_FILES} files. Send one recording.")
        name = name.encode(errors="replace").decode()
        try:
            self._file = (self._folder / name).open("xb")
        except FileExistsError:
            raise WardbeatError(f"Two files are called {name}. Send one recording.") from None

    def count(self, size: int) -> None:
        """Bytes that are not written cost work too."""
        self._bytes += size
        if self._bytes > self._most_mb * 10**6:
            raise TooLarge(self._what, self._most_mb)

    def write(self, data: bytes) -> None:
        assert self._file
        self.count(len(data))
        if shutil.disk_usage(self._folder).free - len(data) < self._min_free_mb * 10**6:
            raise DiskFull
        self._file.write(data)
        self._unflushed += len(data)
        if self._unflushed > _FLUSH_BYTES:
            self._flush(self._file)

    def _flush(self, file: BinaryIO) -> None:
        file.flush()
        os.fsync(file.fileno())
        self._unflushed = 0

    def _end_file(self) -> None:
        file, self._file = self._file, None
        if file:
            with file:
                self._flush(file)


def parts_of(path: str) -> list[str]:
    return re.split(r"[/\\]", path)
