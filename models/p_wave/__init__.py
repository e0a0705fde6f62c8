"""P waves, and what the atria are doing between the beats of one lead. See CARD.md."""

from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, OnnxModel, Samples, weights_fingerprint
from wardbeat.models.common import window
from wardbeat.models.common.median_beat import typical

MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)

LENGTH = 1280
"""Samples in a window, at `window.RATE_HZ`: about ten seconds, and they halve evenly."""
WINDOW_S = LENGTH / window.RATE_HZ
INPUT_S = WINDOW_S + 0.76
"""The signal that a window needs, as the filter takes a moment to settle."""
INPUT_LENGTH = round(INPUT_S * ECG_RATE_HZ)
P_TIMES_S = np.arange(0, LENGTH, 4) / window.RATE_HZ - WINDOW_S
RHYTHM_TIMES_S = np.arange(0, LENGTH, 16) / window.RATE_HZ - WINDOW_S
"""The moments of each output, from the window's end."""

_QRS, _ST_T = np.arange(-6, 8), np.arange(8, 70)
"""Samples around a beat."""
_P_WAVE = 0.35
"""Under one half, as a P wave that falls between two outputs shares itself between them."""
_LEAST_SCALE_MV = 0.002
"""Keeps a quiet baseline from being blown up to the size of a P wave."""


class Rhythm(IntEnum):
    """The network's classes."""

    OTHER = 0
    FIBRILLATION = 1
    FLUTTER = 2
    DROPPED_BEAT = 3
    """Between two beats, a P wave came on time and was not conducted."""
    COMPLETE_BLOCK = 4


class Reading(NamedTuple):
    """What the network makes of one window, in all leads together."""

    end_s: float
    rhythms: Samples
    """Logits, by `Rhythm` and `RHYTHM_TIMES_S`."""
    p_waves: Samples
    """The probability of one at each of `P_TIMES_S`."""

    def log_odds(self, start_s: float, end_s: float) -> list[float]:
        """Of each `Rhythm` between these times, up to a constant that they share."""
        first, last = RHYTHM_TIMES_S[1:].searchsorted([start_s - self.end_s, end_s - self.end_s])
        return list(self.rhythms[:, first : last + 1].mean(axis=1).tolist())

    def p_waves_s(self) -> list[float]:
        before, here, after = self.p_waves[:-2], self.p_waves[1:-1], self.p_waves[2:]
        peaks = (here > _P_WAVE) & (here >= before) & (here > after)
        frames = (after - before)[peaks] / (before + here + after)[peaks]
        frame_s = P_TIMES_S[1] - P_TIMES_S[0]
        return list((self.end_s + P_TIMES_S[1:-1][peaks] + frames * frame_s).tolist())


def read(
    ecg: Samples, end_s: float, beats_s: NDArray[np.float64], ventricular: NDArray[np.bool_]
) -> Reading:
    """From `INPUT_LENGTH` samples of each lead that end at `end_s`, and the beats in them."""
    rows = [network_input(lead, beats_s - end_s, ventricular) for lead in window.band_pass(ecg)]
    rhythms, p_waves = MODEL.run({"window": np.stack(rows)})
    # A P wave that any lead shows is there.
    return Reading(end_s, rhythms.mean(axis=0), 1 / (1 + np.exp(-p_waves[:, -1].max(axis=0))))


def network_input(
    filtered: Samples, beats_s: NDArray[np.float64], ventricular: NDArray[np.bool_]
) -> Samples:
    """From one lead of `window.band_pass`, and its beats, timed from its end.

    The rows are the lead, how each ST-T segment differs from the usual one, and the beats.
    """
    lead = filtered[-LENGTH:]
    at = np.rint(beats_s * window.RATE_HZ).astype(int) + LENGTH
    inside = (at >= 0) & (at < LENGTH)
    at, ventricular = at[inside], ventricular[inside]
    rows = np.zeros((3, LENGTH), np.float32)
    conducted = at[~ventricular & (at + _ST_T[-1] < LENGTH)]
    if len(conducted) > 1:
        # A P wave that hides in a T wave is what is left of it.
        segments = lead[conducted[:, None] + _ST_T]
        segments = segments - segments.mean(axis=1, keepdims=True)
        rows[1, conducted[:, None] + _ST_T] = segments - typical(segments)
        rows[1].put(at[:, None] + _QRS, 0, mode="clip")
    rows[0] = lead
    # This quantile follows the small waves, whatever the height of the QRS.
    rows /= 2 * np.partition(np.abs(lead), LENGTH * 2 // 3)[LENGTH * 2 // 3] + _LEAST_SCALE_MV
    rows /= np.sqrt(1 + np.abs(rows))
    rows[2].put(at[:, None] + np.arange(-1, 2), np.repeat(2 - 4 * ventricular, 3), mode="clip")
    return rows
