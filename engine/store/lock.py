"""The lock that keeps two engines, or an engine and a restore, off one store."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tenacity import RetryError, Retrying, retry_if_exception_type, stop_after_delay, wait_fixed

from ..core.errors import WardbeatError
from .sqlite import create_private


@contextmanager
def exclusive(store_path: Path, hint: str, wait_s: float = 0.0) -> Iterator[BinaryIO]:
    """Hold the lock. The system frees it when the last process that has the file open dies."""
    path = _lock_path(store_path)
    create_private(path)
    try:
        file = path.open("r+b")
    except OSError as error:
        raise WardbeatError(f"Cannot open {path}: {error.strerror}. Run as its owner.") from None
    with file:
        retrying = Retrying(
            retry=retry_if_exception_type(BlockingIOError),
            stop=stop_after_delay(wait_s),
            wait=wait_fixed(0.05),
        )
        try:
            retrying(fcntl.flock, file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except RetryError:
            raise WardbeatError(f"An engine is running on {store_path}. {hint}") from None
        yield file


def is_held(store_path: Path) -> bool:
    try:
        with suppress(FileNotFoundError), _lock_path(store_path).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False


def _lock_path(store_path: Path) -> Path:
    return store_path.with_name(store_path.name + ".lock")
