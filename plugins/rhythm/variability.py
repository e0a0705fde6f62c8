"""Heart rate variability over the last five minutes of normal-to-normal intervals."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    FINAL_BEATS,
    Beat,
    EpisodeKind,
    MeasurementKind,
    Span,
    Step,
)

SDNN = MeasurementKind("sdnn", "Standard deviation of normal intervals", "ms")
RMSSD = MeasurementKind("rmssd", "Root mean square of successive interval differences", "ms")
PNN50 = MeasurementKind("pnn50", "Successive intervals that differ by over 50 ms", "%")
LF_HF = MeasurementKind("lf_hf", "Low- to high-frequency power of normal intervals", "1")
UNAVAILABLE = EpisodeKind("hrv_unavailable", "Heart rate variability not measured")
LF_HF_UNAVAILABLE = EpisodeKind("lf_hf_unavailable", "LF/HF not measured")

KINDS = (SDNN, RMSSD, PNN50, LF_HF, UNAVAILABLE, LF_HF_UNAVAILABLE)

_WINDOW_S = 300
_LEAST_S, _LEAST_FOR_SPECTRUM_S = 20, 110
"""Of normal intervals. The second is what two minutes of clean signal yield."""
_LEAST_SHARE = 0.6
_FEWEST_PAIRS = 10
_LARGEST_CHANGE = 0.3
"""From one interval to the next. More is a missed or ectopic beat, and not the sinus node."""
_LF_HZ, _HF_HZ = np.arange(0.041, 0.15, 0.002), np.arange(0.151, 0.4, 0.002)


class Variability:
    def __init__(self) -> None:
        self._intervals: deque[Span] = deque()
        self._previous = Beat(0.0)
        self._since_s: float | None = None

    def add(self, step: Step) -> None:
        self._since_s = step.start_s if self._since_s is None else self._since_s
        for beat in step[FINAL_BEATS].new:
            previous, self._previous = self._previous, beat
            if _is_normal(previous, beat):
                self._intervals.append(Span(previous.time_s, beat.time_s))

    def leave_out(self, start_s: float, end_s: float) -> None:
        self._intervals = deque(
            each for each in self._intervals if each.end_s < start_s or each.start_s > end_s
        )

    def report(self, step: Step, strip_in_af: bool) -> None:
        in_af = strip_in_af or step[ATRIAL_RHYTHM].fibrillation_since_s is not None
        if in_af:
            # Fibrillation is known only some time after it began.
            self._intervals.clear()
            self._since_s = step.end_s
        while self._intervals and self._intervals[0].end_s < step.end_s - _WINDOW_S:
            self._intervals.popleft()
        if not step.measurements_due:
            return
        starts_s, ends_s = np.array(self._intervals).reshape(-1, 2).T
        lengths_ms = 1000 * (ends_s - starts_s)
        changes_ms = np.diff(lengths_ms)[starts_s[1:] == ends_s[:-1]]
        seen_s = min(step.end_s - (self._since_s or 0), _WINDOW_S)
        normal_s = round(lengths_ms.sum() / 1000)
        if reason := _why_unavailable(in_af, seen_s, normal_s, len(changes_ms)):
            step.begin(UNAVAILABLE, step.end_s, reason=reason)
            step.end(LF_HF_UNAVAILABLE, step.end_s)
            return
        step.end(UNAVAILABLE, step.end_s)
        step.measure(SDNN, lengths_ms.std(ddof=1), normal_s=normal_s)
        step.measure(RMSSD, np.sqrt(np.mean(changes_ms**2)), normal_s=normal_s)
        step.measure(PNN50, 100 * np.mean(np.abs(changes_ms) > 50), normal_s=normal_s)
        if normal_s < _LEAST_FOR_SPECTRUM_S:
            step.begin(LF_HF_UNAVAILABLE, step.end_s, reason="it takes two minutes of normal beats")
        else:
            step.end(LF_HF_UNAVAILABLE, step.end_s)
            step.measure(LF_HF, _low_over_high(ends_s, lengths_ms), normal_s=normal_s)


def _is_normal(previous: Beat, beat: Beat) -> bool:
    if beat.rr_s is None or not all(b.label == "N" and b.reliable for b in (previous, beat)):
        return False
    return abs(beat.rr_s / (previous.rr_s or beat.rr_s) - 1) <= _LARGEST_CHANGE


def _why_unavailable(in_af: bool, seen_s: float, normal_s: float, pairs: int) -> str | None:
    if in_af:
        return "atrial fibrillation"
    if seen_s < _LEAST_S:
        return f"the signal is shorter than {_LEAST_S} s"
    if normal_s < max(_LEAST_S, _LEAST_SHARE * seen_s) or pairs < _FEWEST_PAIRS:
        return "too few normal beats: the signal is flat or noisy, or they are ectopic or paced"
    return None


def _low_over_high(ends_s: NDArray[np.float64], lengths_ms: NDArray[np.float64]) -> float:
    """From a periodogram at the beats' own times, as interpolating would damp the high band."""
    times_s = ends_s - ends_s[0]
    tapered = (lengths_ms - lengths_ms.mean()) * np.sin(np.pi * times_s / times_s[-1])
    low, high = (
        np.sum(np.abs(np.exp(2j * np.pi * np.outer(band_hz, times_s)) @ tapered) ** 2) + 1e-9
        for band_hz in (_LF_HZ, _HF_HZ)
    )
    return float(low / high)
