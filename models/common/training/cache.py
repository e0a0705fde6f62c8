"""Keeping what a slow stage of training made, so that a second run starts after it."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

T = TypeVar("T")


def cached(path: Path, make: Callable[[], T]) -> T:
    if not path.is_file():
        # A run that is cut off must not leave half a file under the right name.
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(make()))
        partial.replace(path)
    return cast(T, pickle.loads(path.read_bytes()))
