"""Real P waves and real QRS-T complexes, cut apart so that they can be put together anew."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.median_beat import Positions, aligned, cut, typical, without_baseline
from wardbeat.models.common.training.corpus import Record

from .recordings import Recording

BEAT = np.arange(-70, 190)
"""Samples around a beat: from before its P wave to after its U wave."""
_PEAK = -BEAT[0]
_FEWEST_BEATS, _MOST_BEATS = 4, 60
_SHORTEST_RR_S = 0.62
"""At a faster rate the T wave runs into the next P wave."""
_NEXT_P_S, _VENTRICULAR_END_S = 0.26, 0.5


class Wave(NamedTuple):
    """A row for each lead, which starts and ends at zero."""

    times_s: NDArray[np.float64]
    leads: NDArray[np.floating]

    def view(self, rng: Generator) -> "Wave":
        """One lead, from peak to peak of height one."""
        lead = lead_weights(rng, len(self.leads)) @ self.leads
        return Wave(self.times_s, lead / (np.ptp(lead) + 1e-6))


class UsualBeat(NamedTuple):
    at: Positions
    """The beats that look like it."""
    rr_s: float
    whole: Wave
    qrs_t: Wave


def lead_weights(rng: Generator, leads: int) -> Samples:
    """One lead, the difference of two as a patch sees it, or any mixture. Of either polarity."""
    weights = rng.normal(size=leads)
    weights[rng.permutation(leads)[(1, 1, 2, leads)[rng.integers(4)] :]] = 0
    return np.asarray(weights / np.linalg.norm(weights), np.float32)


def p_wave(recording: Recording) -> Wave | None:
    marks = np.rint(recording.p_waves_s * ECG_RATE_HZ).astype(np.intp)
    if len(marks) < _FEWEST_BEATS:
        return None
    half = int(np.median(marks[:, 2] - marks[:, 0])) // 2 + 2
    span, middles = np.arange(-half, half + 1), (marks[:, 0] + marks[:, 2]) // 2
    waves = cut(np.nan_to_num(recording.record.ecg), middles, span)
    return _levelled(span, typical(waves - waves.mean(axis=2, keepdims=True)))


def usual_beat(record: Record, label: str = "N") -> UsualBeat | None:
    at = np.rint(record.beats_s[record.labels == label] * ECG_RATE_HZ).astype(np.intp)
    at = at[(at + BEAT[0] > 0) & (at + BEAT[-1] < record.ecg.shape[1])][:_MOST_BEATS]
    rr_s = float(np.median(np.diff(record.beats_s)))
    if len(at) < _FEWEST_BEATS or rr_s < _SHORTEST_RR_S:
        return None
    ecg = without_baseline(record.ecg, at)
    if len(at := aligned(ecg, at)) < _FEWEST_BEATS:
        return None
    beat = typical(cut(ecg, at, BEAT))
    end_s = _VENTRICULAR_END_S if label == "V" else rr_s - _NEXT_P_S
    onset, stop = _qrs_onset(beat), _PEAK + round(end_s * ECG_RATE_HZ)
    qrs_t = _levelled(BEAT[onset:stop], beat[:, onset:stop])
    return UsualBeat(at, rr_s, _levelled(BEAT[:stop], beat[:, :stop]), qrs_t)


def _qrs_onset(beat: Samples) -> int:
    """The last calm moment in the 120 ms before the peak."""
    slope = maximum_filter1d(np.linalg.norm(beat[:, 2:] - beat[:, :-2], axis=0), 5)
    before = slope[_PEAK - 30 : _PEAK - 6]
    calm = before <= max(0.05 * slope.max(), 1.5 * before.min())
    return int(_PEAK - 30 + np.flatnonzero(calm)[-1])


def _levelled(span: Positions, leads: Samples) -> Wave:
    line = np.linspace(leads[:, :2].mean(axis=1), leads[:, -2:].mean(axis=1), len(span), axis=1)
    return Wave(span / ECG_RATE_HZ, leads - line)
