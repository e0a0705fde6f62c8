"""What the atria are doing: by the P-wave network, on a stream's last ten seconds and beats."""

import math
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, QUALITY, AtrialRhythm, Beat, Step
from wardbeat.models import p_wave

_HISTORY_S = 32
"""All that a step holds. Beats that come so late that their signal is gone get no reading."""
_MOST_BEATS = 64
"""More than any window holds."""
_FEWEST_BEATS, _SHORTEST_S = 3, 6
"""Less shows no rhythm."""
_MOST_MISSING = 0.05
"""A gap looks like a pause with no waves in it, so a lead with more is not read."""


class AtrialReader:
    """Call `add` with the beats of every step."""

    def __init__(self) -> None:
        self.since_s = math.inf
        """Any signal before this has beats that were never handed over."""
        self._beats: deque[tuple[float, bool]] = deque(maxlen=_MOST_BEATS)

    def add(self, step: Step, beats: Iterable[Beat]) -> None:
        self.since_s = min(self.since_s, step.start_s)
        self._beats.extend((beat.time_s, beat.label == "V") for beat in beats)

    def read(self, step: Step, until_s: float) -> p_wave.Reading | None:
        """The window that ends where the beats do, unless it cannot be read."""
        back_s = step.start_s + 1 - until_s + p_wave.INPUT_S
        start_s = max(until_s - p_wave.WINDOW_S, self.since_s)
        beats = [beat for beat in self._beats if beat[0] >= start_s]
        if not step.leads or back_s > _HISTORY_S:
            return None
        if len(beats) < _FEWEST_BEATS or until_s - start_s < _SHORTEST_S:
            return None
        ecg, quality = step.ecg(back_s)[:, : p_wave.INPUT_LENGTH], step.get(QUALITY)
        unseen = max(round((self.since_s - until_s + p_wave.INPUT_S) * ECG_RATE_HZ), 0)
        whole = np.isnan(ecg[:, unseen:]).mean(axis=1) <= _MOST_MISSING
        ecg = ecg[whole & quality.best if quality else whole]
        if not len(ecg):
            return None
        ecg[:, :unseen] = np.nan
        beats_s, ventricular = map(np.array, zip(*beats, strict=True))
        return p_wave.read(ecg, until_s, beats_s, ventricular)


def af_or_flutter_since_s(rhythm: AtrialRhythm) -> float | None:
    """The start of the open episode of either."""
    since_s = rhythm.fibrillation_since_s
    return rhythm.flutter_since_s if since_s is None else since_s


def log_odds_of(logits: Sequence[float], *rhythms: p_wave.Rhythm) -> float:
    """Of any of these rhythms, against all the others."""
    odds = {True: 0.0, False: 0.0}
    for rhythm, logit in enumerate(logits):
        odds[rhythm in rhythms] += math.exp(logit)
    return math.log(odds[True] / odds[False])
