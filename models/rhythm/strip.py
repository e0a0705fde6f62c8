"""A strip of ECG with what the default detectors made of it, and the buffer that it is cut from."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ATRIAL_RHYTHM, ECG_RATE_HZ, FINAL_BEATS, QUALITY, Beat, Samples, Step

NEEDS = (QUALITY, ATRIAL_RHYTHM, FINAL_BEATS)
TRAINING_LEADS = ("I", "II", "MLII")

_MOST_LEADS = 3
"""Only one is read in the end, and the buffer is part of every checkpoint."""
_OVERLAP = ECG_RATE_HZ // 5
"""The resampler revises the end of a second once it has the next."""


@dataclass(frozen=True, eq=False)
class AnalysedStrip:
    """The arrays have a row for each lead. Times are from the strip's start."""

    leads: tuple[str, ...]
    ecg: Samples
    connected: NDArray[np.bool_]
    usable: NDArray[np.bool_]
    """Both have a column for each second."""
    fibrillation: Samples
    """The `af` plugin's probability in each second."""
    beats: tuple[Beat, ...]

    @property
    def duration_s(self) -> float:
        return float(self.ecg.shape[1] / ECG_RATE_HZ)

    def longest_pause_s(self, row: int) -> float:
        """The longest time without a beat in which this lead could have shown one."""
        edges_s = pairwise([0, *(beat.time_s for beat in self.beats), self.duration_s])
        usable = self.usable[row].tolist()
        return max((b - a for a, b in edges_s if all(usable[int(a) : math.ceil(b)])), default=0)


class _BufferedStep(NamedTuple):
    leads: tuple[str, ...]
    ecg: Samples
    connected: tuple[bool, ...]
    usable: tuple[bool, ...]
    fibrillation: float


class StripBuffer:
    """The steps since the last cut. A strip can be longer than a step's own history."""

    def __init__(self) -> None:
        self.start_s = 0.0
        self._seconds: list[_BufferedStep] = []
        self._beats: list[Beat] = []

    def add(self, step: Step) -> None:
        if not self._seconds:
            self.start_s = step.start_s
        quality = step[QUALITY]
        ranked = sorted(
            range(len(step.leads)),
            key=lambda row: (not quality.connected[row], step.leads[row] not in TRAINING_LEADS),
        )
        rows = sorted(ranked[:_MOST_LEADS])
        self._seconds.append(
            _BufferedStep(
                tuple(step.leads[row] for row in rows),
                step.ecg(1 + _OVERLAP / ECG_RATE_HZ)[rows],
                tuple(quality.connected[row] for row in rows),
                tuple(quality.usable[row] for row in rows),
                step[ATRIAL_RHYTHM].probability,
            )
        )
        self._beats += (replace(beat, features=()) for beat in step[FINAL_BEATS].new)

    def cut(self, end_s: float) -> AnalysedStrip:
        """Take off everything before this time, which is a whole second or the stream's end."""
        start_s, self.start_s = self.start_s, end_s
        count = math.ceil(end_s - start_s)
        seconds, self._seconds = self._seconds[:count], self._seconds[count:]
        beats = tuple(
            replace(beat, time_s=beat.time_s - start_s)
            for beat in self._beats
            if start_s <= beat.time_s < end_s
        )
        self._beats = [beat for beat in self._beats if beat.time_s >= end_s]

        leads = tuple(dict.fromkeys(lead for second in seconds for lead in second.leads))
        ecg = np.full((len(leads), _OVERLAP + count * ECG_RATE_HZ), np.nan, np.float32)
        connected, usable = np.zeros((2, len(leads), count), bool)
        for index, second in enumerate(seconds):
            rows = [leads.index(lead) for lead in second.leads]
            ecg[rows, index * ECG_RATE_HZ : (index + 1) * ECG_RATE_HZ + _OVERLAP] = second.ecg
            connected[rows, index], usable[rows, index] = second.connected, second.usable
        ecg = ecg[:, _OVERLAP : _OVERLAP + round((end_s - start_s) * ECG_RATE_HZ)]
        fibrillation = np.array([second.fibrillation for second in seconds], np.float32)
        return AnalysedStrip(leads, ecg, connected, usable, fibrillation, beats)
