"""One lead's samples at their own rate, put in order."""

import math
from bisect import insort

import numpy as np

from ..core.messages import Samples
from .resampling import MARGIN_S, resample_step

KEPT_S = 30
"""How long analysed samples are kept, to tell a resend from other signal with the same times."""

JITTER_S = 0.1
"""A piece that starts this close to where the last one ended simply continues it."""


class LeadBuffer:
    def __init__(self, rate_hz: float, start_s: float) -> None:
        # A period such as 3.333333 ms means 300 Hz.
        whole = math.isclose(rate_hz, round(rate_hz), rel_tol=1e-6)
        self.rate_hz = float(round(rate_hz)) if whole else rate_hz
        self._samples: Samples = np.empty(0, np.float32)
        self._end = round(start_s * self.rate_hz)
        self.waiting: list[tuple[float, Samples]] = []
        """Pieces beyond a hole, by start time."""
        self.newest_start_s = start_s
        self.heard_until_s = start_s
        self.stalled = False
        """Steps have gone on without this lead, and it has not been heard from since."""

    @property
    def end_s(self) -> float:
        return self._end / self.rate_hz

    def runs_at(self, rate_hz: float) -> bool:
        """Rates worked out from rounded timestamps wobble a little."""
        return math.isclose(rate_hz, self.rate_hz, rel_tol=0.005)

    def continues(self, start_s: float, count: int) -> bool:
        return abs(start_s - self.end_s) <= min(JITTER_S, count / self.rate_hz / 2)

    def covers(self, time_s: float) -> bool:
        return self._end >= self._index(time_s)

    def read(self, start_s: float, count: int) -> Samples:
        """NaN for the samples that are not here."""
        first = round(start_s * self.rate_hz)
        return self._slice(first, first + count)

    def put(self, start_s: float, samples: Samples) -> float:
        """Take a piece whose place is settled, so that any hole before it is a gap.

        Returns where it ends.
        """
        first = round(start_s * self.rate_hz)
        if first > self._end:
            self._append(np.full(first - self._end, np.nan, np.float32))
        self._append(samples[self._end - first :])
        self.newest_start_s = max(self.newest_start_s, start_s)
        self.heard_until_s, self.stalled = self.end_s, False
        return (first + len(samples)) / self.rate_hz

    def add(self, start_s: float, samples: Samples) -> None:
        insort(self.waiting, (start_s, samples), key=lambda piece: piece[0])
        self.stalled = False
        self._join_waiting()

    def give_up_until(self, time_s: float) -> None:
        """Mark what has not come by now as missing."""
        self.stalled = not self.waiting
        while not self.covers(time_s):
            stop = self._index(time_s)
            if self.waiting:
                stop = min(stop, round(self.waiting[0][0] * self.rate_hz))
            self._append(np.full(stop - self._end, np.nan, np.float32))
            self._join_waiting(jitter=False)

    def resampled(self, start_s: int) -> Samples:
        first = self._index(start_s) - math.ceil(MARGIN_S * self.rate_hz)
        raw = self._slice(first, self._index(start_s + 1))
        self._samples = self._samples[-(self._end - first + round(KEPT_S * self.rate_hz)) :]
        return resample_step(raw, self.rate_hz, start_s * self.rate_hz - first)

    def _join_waiting(self, jitter: bool = True) -> None:
        while self.waiting:
            start_s, samples = self.waiting[0]
            overlap = self._end - round(start_s * self.rate_hz)
            if jitter and self.continues(start_s, len(samples)):
                overlap = 0
            if overlap < 0:
                return
            del self.waiting[0]
            self._append(samples[overlap:])
            self.newest_start_s = max(self.newest_start_s, start_s)
            self.heard_until_s = self.end_s
            jitter = True

    def _append(self, samples: Samples) -> None:
        self._samples = np.concatenate([self._samples, samples])
        self._end += len(samples)

    def _index(self, time_s: float) -> int:
        return math.ceil(time_s * self.rate_hz - 1e-6)

    def _slice(self, first: int, stop: int) -> Samples:
        """Samples by their number in the stream, with NaN for those that are not here."""
        offset = self._end - len(self._samples)
        if first >= offset and stop <= self._end:
            return self._samples[first - offset : stop - offset]
        padded = np.full(stop - first, np.nan, np.float32)
        low, high = max(first, offset), min(stop, self._end)
        if low < high:
            padded[low - first : high - first] = self._samples[low - offset : high - offset]
        return padded
