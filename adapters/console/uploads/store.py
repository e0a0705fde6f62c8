"""Uploads on disk, a folder each. One exists from the moment that its folder has a record."""

import fcntl
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import ValidationError

from .upload import Upload

_ID = re.compile(r"[0-9a-f]{32}")
_GONE = ".gone"
_UNLOCKED_AT_FIRST_S = 10


class UploadDirectory:
    """The folder of one upload. Once that is removed, writing raises FileNotFoundError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = path / "files"
        self.record = path / "upload.json"
        self.report = path / "report.pdf"
        self.results = path / "results.json"

    def read(self) -> Upload | None:
        try:
            return Upload.model_validate_json(self.record.read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def save(self, upload: Upload) -> None:
        write_durably(self.record, upload.model_dump_json().encode())
        if upload.state in ("done", "failed"):
            shutil.rmtree(self.files, ignore_errors=True)

    @contextmanager
    def lock(self) -> Iterator[int | None]:
        """A descriptor, or None if the directory is taken or gone. Dying frees the lock."""
        descriptor = held = None
        try:
            with suppress(FileNotFoundError, BlockingIOError):
                descriptor = os.open(self.path / "lock", os.O_CREAT | os.O_RDWR, 0o600)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = descriptor
            yield held
        finally:
            if descriptor is not None:
                os.close(descriptor)

    def remove(self) -> None:
        # Renamed first, so that a job which still runs can put nothing back.
        with suppress(FileNotFoundError):
            shutil.rmtree(self.path.rename(self.path.with_suffix(_GONE)), ignore_errors=True)


class UploadStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def new(self) -> UploadDirectory:
        directory = UploadDirectory(self._folder / secrets.token_hex(16))
        for folder in (self._folder, directory.path, directory.files):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        sync(self._folder)
        return directory

    def directory(self, upload_id: str) -> UploadDirectory:
        return UploadDirectory(self._folder / upload_id)

    def find(self, upload_id: str) -> Upload | None:
        return self.directory(upload_id).read() if _ID.fullmatch(upload_id) else None

    def uploads(self) -> list[Upload]:
        """Newest first."""
        found = filter(None, (directory.read() for directory in self._directories()))
        return sorted(found, key=lambda upload: upload.received, reverse=True)

    def sweep(self, kept_s: float) -> Iterator[Upload]:
        """Remove what a crash left, and each upload that has aged out once it has been yielded."""
        for remains in self._folder.glob(f"*{_GONE}"):
            shutil.rmtree(remains, ignore_errors=True)
        for directory in self._directories():
            with suppress(FileNotFoundError):
                age_s = time.time() - directory.path.stat().st_mtime
                if age_s < (kept_s if directory.record.exists() else _UNLOCKED_AT_FIRST_S):
                    continue
                with directory.lock() as held:
                    if held is not None:
                        yield from filter(None, [directory.read()])
                        directory.remove()

    def _directories(self) -> list[UploadDirectory]:
        return [
            UploadDirectory(path) for path in self._folder.glob("*") if _ID.fullmatch(path.name)
        ]


def write_durably(path: Path, content: bytes) -> None:
    partial = path.with_suffix(".partial")
    partial.write_bytes(content)
    sync(partial)
    partial.replace(path)
    sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
