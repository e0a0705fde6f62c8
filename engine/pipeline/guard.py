"""Calling a detector. The live engine's subclass also times it and ends a hang."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


class DetectorFault(BaseException):
    """The host stopped a detector. Not an `Exception`, so that the detector cannot swallow it."""


@dataclass(slots=True)
class Call:
    """Whose code runs, and on which signal. Each runner keeps one up to date, to save time."""

    name: str
    settings_key: str
    critical: bool
    """It counts only outside shadow."""
    shadow: bool = False
    bed_key: str | None = None
    """None for a batch, which may be of many beds."""
    step_s: float = 0.0


class Guard:
    def allows(self, call: Call) -> bool:
        return True

    def call(self, call: Call, method: Callable[[T], R], work: T) -> R:
        return method(work)
