"""Finding QRS complexes in any number of leads, a second at a time. See CARD.md."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.runtime import session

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

_FRAMES = ECG_RATE_HZ // FRAME
_SPAN = ECG_RATE_HZ + FIELD - FRAME
_LEAKY_SUM = np.array([1], np.float32), np.array([1, -0.98], np.float32)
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


def slopes(ecg: Samples) -> Samples:
    """The rise to each sample, zero in gaps. Filtering these bridges offsets and gaps smoothly."""
    rises = np.zeros(ecg.shape, np.float32)
    np.subtract(ecg[:, 1:], ecg[:, :-1], out=rises[:, 1:])
    rises[~np.isfinite(rises)] = 0
    return rises


def high_pass(ecg: Samples) -> Samples:
    """Drop what is under 0.8 Hz."""
    return np.asarray(lfilter(*_LEAKY_SUM, slopes(ecg)), np.float32)


class QrsTracker:
    """The network's memory of one stream."""

    def __init__(self) -> None:
        self._state = {
            "hidden": np.zeros((1, 1, MEMORY), np.float32),
            "cell": np.zeros((1, 1, MEMORY), np.float32),
            "tail": np.zeros((1, 2 * MEMORY, FRAMES_BEHIND + FRAMES_AHEAD), np.float32),
        }
        self._scores = np.zeros((3, 3 * _PEAK), np.float32)
        self._scales: dict[str, tuple[float, int]] = {}
        self._last_s = -np.inf

    def advance(
        self, leads: tuple[str, ...], ecg: Samples, end_s: float, threshold: float = 0.5
    ) -> list[Complex]:
        """Take the last `WINDOW_S` of signal, one second on from the call before.

        Returns the complexes of the second that ends `LOOK_AHEAD_S` before `end_s`.
        """
        signal = high_pass(ecg)[:, -_SPAN:] if leads else np.zeros((1, _SPAN), np.float32)
        for lead, row, peak_mv in zip(leads, signal, np.abs(signal).max(axis=1), strict=False):
            row /= self._scale_mv(lead, float(peak_mv), beating=end_s - self._last_s < 3)
        if len(self._scales) > len(leads):
            self._scales = {lead: self._scales[lead] for lead in leads}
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

    def _scale_mv(self, lead: str, peak_mv: float, beating: bool) -> float:
        """Follow the height of a lead's QRS. Without beats it holds, or P waves would grow tall."""
        scale_mv, seconds = self._scales.get(lead, (SMALLEST_SCALE_MV, 0))
        rise, fall = 1.0 if seconds < 3 else 0.2, 0.12 if beating else 0.02
        rate = rise if peak_mv > scale_mv else fall
        scale_mv *= (max(peak_mv, SMALLEST_SCALE_MV) / scale_mv) ** rate
        self._scales[lead] = scale_mv, min(seconds + (peak_mv > 0), 3)
        return scale_mv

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
        return found
