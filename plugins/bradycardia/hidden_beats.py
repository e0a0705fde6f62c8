"""Whether a gap hides a beat, by the P and T waves that a beat would leave on either side."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wardbeat.engine import ECG_RATE_HZ, QUALITY, Samples, Step

from ..common.gaps import Gap

_BIN = 5
"""Samples that are averaged, which quiets hiss and mains hum."""
_RATE_HZ = ECG_RATE_HZ // _BIN
_BEFORE, _AFTER = 14, 27
"""The bins of a beat, from before its P wave to after its T wave."""
_LAG = 4
"""Bins over which changes are taken, so that the baseline does not count."""
_LOOK_BACK_S = 20
"""It holds five beats at 15/min."""
_LONGEST_JUDGED_S = 0.45
"""A longer gap can hide the P and T waves too."""
_FEWEST_BEATS = 3
"""To learn from, so that no single odd beat is taken for the usual one."""
_MATCH, _QUIET = 0.4, 0.15
"""Shares of the energy of the usual beat's waves: of a misfit, and of a stretch without them."""

Verdict: TypeAlias = Literal["beat", "empty", "unknown"]


class UsualBeat:
    """The mean of the last beats, kept for as long as no more are seen."""

    def __init__(self) -> None:
        self._by_lead: dict[str, Samples] = {}
        self._learned_s: float | None = None

    def judge(self, step: Step, gap: Gap, beats_s: Sequence[float]) -> tuple[Verdict, float]:
        """Also gives the likeliest time of a hidden beat. `beats_s` are the last that were seen."""
        best_leads, origin_s = step[QUALITY].best, step.start_s + 1 - _LOOK_BACK_S
        first, last = (round((time_s - origin_s) * _RATE_HZ) for time_s in gap)
        if gap.duration_s > _LONGEST_JUDGED_S or first < _BEFORE or not beats_s:
            return "unknown", gap.start_s
        changes = _changes(step.ecg(_LOOK_BACK_S))
        beats = [round((beat_s - origin_s) * _RATE_HZ) for beat_s in beats_s]
        beats = [beat - _BEFORE for beat in beats if beat >= _BEFORE]
        cycles = sliding_window_view(changes, _BEFORE + _AFTER, axis=1)
        if beats_s[-1] != self._learned_s and len(beats) >= _FEWEST_BEATS:
            self._learned_s = beats_s[-1]
            self._by_lead = dict(zip(step.leads, _mean(cycles[:, beats]), strict=True))
        rows = [n for n, lead in enumerate(step.leads) if best_leads[n] and lead in self._by_lead]
        if not rows:
            return "unknown", gap.start_s

        usual = np.array([self._by_lead[step.leads[row]] for row in rows])
        for beat in beats:
            changes[rows, beat : beat + _BEFORE + _AFTER] -= np.nan_to_num(usual)
        seen = cycles[rows, first - _BEFORE : last - _BEFORE + 1]
        misfits = seen - usual[:, None]
        known = ~np.isnan(misfits)
        misfit, found, expected = (
            np.square(np.where(known, waves, 0)).sum(axis=(0, 2))
            for waves in (misfits, seen, usual[:, None])
        )
        best = int((misfit / (expected + 1e-9)).argmin())
        time_s = origin_s + (first + best) / _RATE_HZ
        if misfit[best] < _MATCH * expected[best]:
            return "beat", time_s
        return "empty" if (found < _QUIET * expected).all() else "unknown", time_s


def _changes(ecg: Samples) -> Samples:
    """With room after the end for a beat's waves."""
    bins = ecg.reshape(len(ecg), -1, _BIN) @ np.full(_BIN, 1 / _BIN, np.float32)
    changes = np.full((len(ecg), bins.shape[1] + _AFTER + 1), np.nan, np.float32)
    changes[:, _LAG : bins.shape[1]] = bins[:, _LAG:] - bins[:, :-_LAG]
    return changes


def _mean(cycles: Samples) -> Samples:
    """Over the beats, and NaN where all are missing."""
    counts = (~np.isnan(cycles)).sum(axis=1)
    return np.asarray(np.nansum(cycles, axis=1) / np.where(counts, counts, np.nan), np.float32)
