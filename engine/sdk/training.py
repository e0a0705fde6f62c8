"""Trainers: the ways to rebuild a model."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Trainer:
    """What `wardbeat train NAME --data DATA --out OUT --seed SEED` runs."""

    name: str
    train: Callable[[Path, Path, int], None]
    """Called with DATA, OUT and SEED. Both folders exist."""
