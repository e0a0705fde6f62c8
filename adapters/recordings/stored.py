"""What a file holds, in its own words: the form to which every format is read."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wardbeat.engine import Patient, Samples, WardbeatError

# A longer break is a wrong clock or a second recording, and would take hours to step through.
LONGEST_GAP_S = 24 * 3600

Option: TypeAlias = Literal["fs", "units", "lead"]


class CutShort(WardbeatError):
    """Part of the recording is not there, perhaps because it is still being written."""


class Unstated(WardbeatError):
    """The file can be read once the user has said what it does not."""

    def __init__(self, option: Option, message: str) -> None:
        super().__init__(message)
        self.option = option


class Run(NamedTuple):
    """An unbroken stretch of a signal, read on demand."""

    first: int
    """The place of its first sample, counted from the start of the recording."""
    length: int
    read: Callable[[int, int], Samples]
    """Samples from and up to two places, counted from the start of the run."""


@dataclass(frozen=True, eq=False)
class Signal:
    label: str
    unit: str | None
    rate_hz: float
    runs: Sequence[Run]
    """In order of time."""

    @property
    def length(self) -> int:
        return self.runs[-1].first + self.runs[-1].length if self.runs else 0

    def read(self, first: int, stop: int) -> Samples:
        """Samples in the file's unit, with NaN where no run has any."""
        samples = np.full(stop - first, np.nan, np.float32)
        earlier = bisect_right(self.runs, first, key=lambda run: run.first + run.length)
        for run in islice(self.runs, earlier, None):
            if run.first >= stop:
                break
            low, high = max(first, run.first), min(stop, run.first + run.length)
            samples[low - first : high - first] = run.read(low - run.first, high - run.first)
        return samples


class Subject(NamedTuple):
    """Whom a file names, in its own words. It is for showing, and never picks a chart."""

    name: str | None = None
    id: str | None = None
    born: str | None = None


@dataclass
class Stored:
    signals: list[Signal]
    duration_s: float
    start: datetime | None = None
    """Naive where the file names no time zone."""
    patient: Patient | None = None
    warnings: list[str] = field(default_factory=list)
    cut_short: bool = False
    """It is readable, but holds less than its header promises, or its header is not closed."""
    subject: Subject = field(default_factory=Subject)


def zoned(time: datetime | None, zone: tzinfo | None) -> datetime | None:
    """Put a naive time in `zone`, or else in this machine's. A year such as 1 means "unknown"."""
    if time is None or not 1900 < time.year < 2200:
        return None
    if time.tzinfo:
        return time
    return time.replace(tzinfo=zone) if zone else time.astimezone()


def run_of(samples: Samples, first: int = 0) -> Run:
    """A run that is already in memory."""
    return Run(first, len(samples), lambda low, high: samples[low:high])
