"""Calling a detector. The live engine's subclass also times it and ends a hang."""

from collections.abc import Callable
from typing import TypeVar

from .detector import Detector

T = TypeVar("T")


class DetectorFault(BaseException):
    """The host stopped a detector. Not an `Exception`, so that the detector cannot swallow it."""


class Guard:
    def call(self, detector: Detector, method: Callable[[T], None], work: T) -> None:
        method(work)
