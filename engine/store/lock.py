"""The lock that keeps two engines, or an engine and a restore, off one store."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ..core.errors import WardbeatError
from .sqlite import create_private


@contextmanager
def exclusive(store_path: Path, cure: str, wait_s: float = 0.0) -> Iterator[BinaryIO]:
    """Hold the lock. The system frees it when the last process that has the file open dies."""
    path = _lock_path(store_path)
    create_private(path)
    try:
        file = path.open("r+b")
    except OSError as error:
        raise WardbeatError(f"Cannot open {path}: {error.strerror}. Run as its owner.") from None
    with file:
        deadline = time.monotonic() + wait_s
        while not _try_lock(file, fcntl.LOCK_EX):
            if time.monotonic() >= deadline:
                raise WardbeatError(f"An engine is running on {store_path}. {cure}")
            time.sleep(0.05)
        yield file


def is_held(store_path: Path) -> bool:
    try:
        with _lock_path(store_path).open("rb") as file:
            return not _try_lock(file, fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def _lock_path(store_path: Path) -> Path:
    return store_path.with_name(store_path.name + ".lock")


def _try_lock(file: BinaryIO, mode: int) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
