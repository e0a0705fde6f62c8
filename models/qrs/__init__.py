"""Finding QRS complexes in any number of leads, a second at a time. See CARD.md."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.runtime import session

from .filters import Filter

MODEL = Path(__file__).with_name("model.onnx")

FRAME = 10
"""Samples for each output of the network."""
FIELD = 115
"""Samples of each lead that one frame sees."""
FRAMES_BEHIND, FRAMES_AHEAD = 1, 9
"""The frames around its own that an output is drawn from."""
MEMORY = 40
SMALLEST_SCALE_MV = 0.12
WINDOW_S = 2.0

high_pass = Filter([1, -1], [1, -0.98])
"""Drops what is under 0.8 Hz."""

_FRAMES = ECG_RATE_HZ // FRAME
_SPAN = ECG_RATE_HZ + FIELD - FRAME
_PEAK = 2
"""A complex is spread over this many frames either side of its peak."""
_LAST_FRAME_S = (FIELD // 2 + 1 + FRAMES_AHEAD * FRAME) / ECG_RATE_HZ
LOOK_AHEAD_S = _LAST_FRAME_S + (2 * _PEAK - 0.5) * FRAME / ECG_RATE_HZ


class Complex(NamedTuple):
    """The three scores run from 0 to 1."""

    time_s: float
    confidence: float
    ventricular: float
    """By its shape and the last few seconds, with no template of the patient."""
    noise: float
    """In the cleanest lead. At one half it is a tenth of the height of the QRS."""


@dataclass(slots=True)
class _Scale:
    """Follows the height of one lead's QRS."""

    mv: float = SMALLEST_SCALE_MV
    floor_mv: float = SMALLEST_SCALE_MV
    """Learned from clear beats. Without it P waves would grow as tall as beats in a standstill."""
    seconds: int = 0

    def follow(self, peak_mv: float, beating: bool) -> float:
        if self.seconds < 3:
            self.seconds += peak_mv > 0
            self.mv = max(self.mv, peak_mv)
            self.floor_mv = max(min(0.7 * self.mv, 0.5), SMALLEST_SCALE_MV)
            return self.mv
        rate = 0.2 if peak_mv > self.mv else 0.12
        self.mv *= math.pow(max(peak_mv, self.floor_mv) / self.mv, rate)
        change = max(0.7 * self.mv, SMALLEST_SCALE_MV) / self.floor_mv
        self.floor_mv *= change ** ((0.05 if change > 1 else 0.3) if beating else 0.005)
        return self.mv


class QrsTracker:
    """The network's memory of one stream."""

    def __init__(self) -> None:
        self._state = {
            "hidden": np.zeros((1, 1, MEMORY), np.float32),
            "cell": np.zeros((1, 1, MEMORY), np.float32),
            "tail": np.zeros((1, 2 * MEMORY, FRAMES_BEHIND + FRAMES_AHEAD), np.float32),
        }
        self._scores = np.zeros((3, 3 * _PEAK), np.float32)
        self._scales: dict[str, _Scale] = {}
        self._last_s = self._last_clear_s = -np.inf

    def advance(
        self, leads: tuple[str, ...], ecg: Samples, end_s: float, threshold: float = 0.5
    ) -> list[Complex]:
        """Take the last `WINDOW_S` of signal, one second on from the call before.

        Returns the complexes of the second that ends `LOOK_AHEAD_S` before `end_s`.
        """
        signal = high_pass(ecg)[:, -_SPAN:] if leads else np.zeros((1, _SPAN), np.float32)
        if tuple(self._scales) != leads:
            self._scales = {lead: self._scales.get(lead) or _Scale() for lead in leads}
        beating = end_s - self._last_clear_s < 3
        for scale, row in zip(self._scales.values(), signal, strict=False):
            row /= scale.follow(float(np.abs(row).max()), beating)
        scores, *state = session(MODEL).run(None, {"ecg": signal[:, None], **self._state})
        self._state = dict(zip(self._state, state, strict=True))
        self._scores = np.concatenate((self._scores[:, -3 * _PEAK :], scores[0]), axis=1)
        return self._peaks(end_s - _LAST_FRAME_S, threshold)

    def flush(
        self, leads: tuple[str, ...], ecg: Samples, end_s: float, threshold: float = 0.5
    ) -> list[Complex]:
        """The stream ends with the window just given: return what waited for later signal."""
        later = np.full_like(ecg, np.nan)
        later[:, :-ECG_RATE_HZ] = ecg[:, ECG_RATE_HZ:]
        return self.advance(leads, later, end_s + 1, threshold)

    def _peaks(self, last_frame_s: float, threshold: float) -> list[Complex]:
        heat, ventricular, noise = self._scores.tolist()
        found = []
        for frame in range(_PEAK, _PEAK + _FRAMES):
            if heat[frame] < threshold / 4:
                continue
            around = heat[frame - _PEAK : frame + _PEAK + 1]
            mass = sum(around)
            if mass < threshold or heat[frame] < max(heat[frame - _PEAK : frame + 2 * _PEAK + 1]):
                continue
            centre = frame - _PEAK + sum(i * share for i, share in enumerate(around)) / mass
            time_s = last_frame_s - (len(heat) - 1 - centre) * FRAME / ECG_RATE_HZ
            if time_s - self._last_s > 0.19:
                self._last_s = time_s
                found.append(Complex(time_s, min(mass, 1.0), ventricular[frame], noise[frame]))
                if mass > 0.9 and noise[frame] < 0.4:
                    self._last_clear_s = time_s
        return found
