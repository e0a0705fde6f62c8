"""Recording formats, and the form to which each of them reads a file."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime, tzinfo
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np

from ..core.errors import WardbeatError
from ..core.messages import Patient, Samples


class RecordingTruncated(WardbeatError):
    """Part of the recording is not there. The watched folder waits for the rest."""


class OptionRequired(WardbeatError):
    """The file can be read once the user has given this option. The console asks for it."""

    def __init__(self, option: Literal["fs", "units", "lead"], message: str) -> None:
        super().__init__(message)
        self.option = option


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of a file, for where the file itself does not."""

    rate_hz: float | None = None
    zone: tzinfo | None = None


@dataclass(frozen=True)
class SignalSegment:
    """An unbroken stretch of a signal, read on demand."""

    first: int
    """The index of its first sample, counted from the start of the recording."""
    length: int
    read: Callable[[int, int], Samples]
    """Samples from and up to two indices, counted from the start of the segment."""

    @classmethod
    def of(cls, samples: Samples, first: int = 0) -> Self:
        """A segment that is already in memory."""
        return cls(first, len(samples), lambda low, high: samples[low:high])


@dataclass(frozen=True, eq=False)
class RecordedSignal:
    """One signal, with its label and unit as the file states them."""

    label: str
    unit: str | None
    rate_hz: float
    segments: Sequence[SignalSegment]
    """In order of time. What lies between them is missing signal."""

    @property
    def length(self) -> int:
        return self.segments[-1].first + self.segments[-1].length if self.segments else 0

    def read(self, first: int, stop: int) -> Samples:
        """Samples in the file's unit, with NaN where no segment has any."""
        samples = np.full(stop - first, np.nan, np.float32)
        earlier = bisect_right(self.segments, first, key=lambda each: each.first + each.length)
        for each in islice(self.segments, earlier, None):
            if each.first >= stop:
                break
            low, high = max(first, each.first), min(stop, each.first + each.length)
            samples[low - first : high - first] = each.read(low - each.first, high - each.first)
        return samples


class RecordingSubject(NamedTuple):
    """Whom a file names, in its own words. It is for showing, and never picks a chart."""

    name: str | None = None
    id: str | None = None
    born: str | None = None


@dataclass
class RecordingContents:
    """All that a file holds. wardbeat chooses the ECG, acceleration and pulse among its signals."""

    signals: list[RecordedSignal]
    duration_s: float
    start: datetime | None = None
    """Naive where the file names no time zone."""
    _: KW_ONLY
    patient: Patient | None = None
    """Only for an identifier that the hospital's charts know."""
    subject: RecordingSubject = field(default_factory=RecordingSubject)
    warnings: list[str] = field(default_factory=list)
    truncated: bool = False
    """It is readable, but holds less than its header promises, or its header is not closed."""


@dataclass(frozen=True)
class RecordingFormat:
    """A kind of file that `analyze`, `replay`, uploads and the watched folder can read."""

    name: str
    suffixes: tuple[str, ...]
    """Such as `(".edf", ".bdf")`."""
    read: Callable[[Path, ReadOptions], RecordingContents]
    """Raises `WardbeatError` for a bad file."""
    _: KW_ONLY
    recognises: Callable[[bytes], bool] | None = None
    """For a suffix that formats share: it is given a file's first 4 kB, and decides instead."""
    files: Callable[[Path], list[Path]] | None = None
    """For a recording of several files: all of them, given the one that has the suffix."""

    def __post_init__(self) -> None:
        if isinstance(self.suffixes, str) or not all(
            suffix.startswith(".") and suffix == suffix.lower() for suffix in self.suffixes
        ):
            raise WardbeatError(f'give {self.name} a tuple of lower-case suffixes, as (".edf",)')
