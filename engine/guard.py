"""Calling a detector. The live engine's subclass also times it and ends a hang."""

from collections.abc import Callable

from .detector import Detector
from .step import Step


class DetectorFault(BaseException):
    """The host stopped a detector. Not an `Exception`, so that the detector cannot swallow it."""


class Guard:
    def call(self, detector: Detector, method: Callable[[Step], None], step: Step) -> None:
        method(step)
