"""Turn a column of times into a sampling rate and gaps, however rounded or jittered it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import WardbeatError

_FEW_STEPS = 50
_STEPS_BETWEEN_MARKS = 64
_POSSIBLE_TIMES = (1e-30, 1e20)
"""From a rounding error around zero to Unix time in nanoseconds. Beyond them, a rate overflows."""


@dataclass
class _Stretch:
    """Rows with no gap between them."""

    first_row: int
    first_time: float
    marks: list[tuple[int, float]] = field(default_factory=list)
    """Some rows at which the time moves on, with that time: even a coarse time is exact there."""


class Timeline:
    """Takes the times a block at a time, in the column's own unit, and keeps little of them."""

    def __init__(self, wraps_at: float | None) -> None:
        self._wraps_at = wraps_at
        self._stretches: list[_Stretch] = []
        self._latest = math.nan
        self._tick = 0.0
        """The longest ordinary step: the sampling period, or the resolution of coarser times."""

    def add(self, first_row: int, times: NDArray[np.float64], lines: Sequence[int]) -> None:
        rows = np.flatnonzero(np.isfinite(times))
        if not rows.size:
            return
        least, most = _POSSIBLE_TIMES
        sizes = np.abs(times[rows])
        if (absurd := np.flatnonzero((sizes > most) | ((sizes > 0) & (sizes < least)))).size:
            raise WardbeatError(
                f"Line {lines[rows[absurd[0]]]} has an impossible time. Correct it."
            )
        if not self._stretches:
            self._latest = float(times[rows[0]])
            self._stretches.append(_Stretch(0, self._latest))
        times = np.concatenate([[self._latest], times[rows]])
        if self._wraps_at:
            times = np.unwrap(times, period=self._wraps_at)
        # Jitter may put a time slightly before the one above it.
        reached = np.maximum.accumulate(times)
        steps = np.diff(reached)
        moves = np.flatnonzero(steps)
        if moves.size > (_FEW_STEPS if self._tick else 0):
            self._tick = max(self._tick, float(np.quantile(steps[moves], 0.98, method="lower")))
        if (back := np.flatnonzero(reached[1:] - times[1:] > 3 * self._tick)).size:
            raise WardbeatError(
                f"The time goes back in line {lines[rows[back[0]]]}. Sort the rows by time, "
                "and keep each recording in a file of its own."
            )
        is_gap = steps[moves] > 1.5 * self._tick
        for number, part in enumerate(np.split(moves, np.flatnonzero(is_gap))):
            kept = np.concatenate([part[::_STEPS_BETWEEN_MARKS], part[-1:]])
            marks = list(
                zip((first_row + rows[kept]).tolist(), reached[kept + 1].tolist(), strict=True)
            )
            if number:
                self._stretches.append(_Stretch(*marks[0]))
            self._stretches[-1].marks += marks
        self._latest = float(reached[-1])

    @property
    def first_time(self) -> float:
        return self._stretches[0].first_time

    def period(self) -> float | None:
        """The time from one row to the next, or None if the times never move."""
        rows, span = self._measured()
        return span / rows if rows else None

    def rate_hz(self, unit_s: float) -> float:
        """A whole number, where the times are too coarse to tell the rate from one."""
        rows, span = self._measured()
        rate_hz = rows / (span * unit_s)
        doubt_hz = rate_hz * self._tick * math.sqrt(len(self._stretches)) / span
        whole_hz = max(round(rate_hz), 1)
        return float(whole_hz) if abs(rate_hz - whole_hz) <= doubt_hz else rate_hz

    def stretches(self, unit_s: float, rate_hz: float) -> list[tuple[int, int]]:
        """The first row of each unbroken stretch, with its place in samples from the start."""
        placed: list[tuple[int, int]] = []
        for stretch in self._stretches:
            self._check_even(stretch, unit_s)
            place = round((stretch.first_time - self.first_time) * unit_s * rate_hz)
            earliest = placed[-1][1] + stretch.first_row - placed[-1][0] if placed else 0
            placed.append((stretch.first_row, max(place, earliest)))
        return placed

    def _measured(self) -> tuple[int, float]:
        ends = [(s.marks[0], s.marks[-1]) for s in self._stretches if s.marks]
        return sum(b[0] - a[0] for a, b in ends), sum(b[1] - a[1] for a, b in ends)

    def _check_even(self, stretch: _Stretch, unit_s: float) -> None:
        if not stretch.marks:
            return
        rows, times = (np.array(stretch.marks) - stretch.marks[0]).T
        strays = np.abs(times - rows * (self.period() or 0))
        if strays.max() > 0.25 / unit_s + 2 * self._tick + 0.005 * times[-1]:
            near_s = (stretch.marks[int(strays.argmax())][1] - self.first_time) * unit_s
            raise WardbeatError(
                f"The sampling rate changes about {near_s:.0f} s in. Split the file there, or "
                "remove the time column and give --fs."
            )
