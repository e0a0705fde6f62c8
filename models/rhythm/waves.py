"""One lead of a strip, cut into its beats and lined up on their median."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.filters import bridged

OFFSETS_MS = np.arange(-360, 440, 8)
"""The samples of a beat, around its QRS."""

_TAPS = OFFSETS_MS * ECG_RATE_HZ // 1000
_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -6, 6])
_BAND_HZ = (0.3, 0.8, 35, 48)


def between(first_ms: int, last_ms: int) -> slice:
    """That part of a beat."""
    return slice(*np.searchsorted(OFFSETS_MS, [first_ms, last_ms]))


P_WAVE, QRS, T_WAVE = between(-280, -64), between(-72, 88), between(120, 400)


@dataclass(frozen=True, eq=False)
class Waves:
    """In units of the QRS height, and turned so that the median beat's sharpest peak points up."""

    signal: Samples
    beats: Samples
    """A row for each."""
    median: Samples
    height_mv: float
    likeness: Samples
    """Each beat's correlation with the median beat: a row for P wave, QRS and T wave."""

    @classmethod
    def of(cls, lead: Samples, beats_s: NDArray[np.float64]) -> "Waves":
        """Needs a beat, and a sample that is not missing."""
        signal = band_pass(lead)
        centres = np.rint(beats_s * ECG_RATE_HZ).astype(int)[:, None]
        shifted = signal.take((centres + _SHIFTS)[:, :, None] + _TAPS[QRS], mode="clip")
        rough = middle(shifted[:, 0])
        centres += _SHIFTS[(shifted @ (rough - rough.mean())).argmax(axis=1), None]
        beats = signal.take(centres + _TAPS, mode="clip")
        beats -= middle(beats.T)[:, None]
        median = middle(beats)
        height_mv = float(np.ptp(median[QRS])) + 0.01
        scale = np.float32((1 if np.sum(median[QRS] ** 3) >= 0 else -1) / height_mv)
        likeness = [correlation(beats[:, part], median[part]) for part in (P_WAVE, QRS, T_WAVE)]
        return cls(signal * scale, beats * scale, median * scale, height_mv, np.array(likeness))


def band_pass(lead: Samples) -> Samples:
    """Without drift, hiss or mains hum, with no shift of phase, and with gaps bridged."""
    lead = bridged(lead[None])[0]
    margin = 2 * ECG_RATE_HZ
    # The transform is fastest at round lengths.
    mirrored = np.pad(lead, (margin, margin + -len(lead) % 1000), "symmetric")
    spectrum = np.fft.rfft(mirrored)
    spectrum *= np.interp(np.fft.rfftfreq(len(mirrored), 1 / ECG_RATE_HZ), _BAND_HZ, (0, 1, 1, 0))
    return np.fft.irfft(spectrum)[margin : margin + len(lead)].astype(np.float32)


def middle(values: NDArray[np.floating]) -> Any:
    """The median of the rows, at a fifth of NumPy's cost."""
    ranked = np.sort(values, axis=0)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def correlation(rows: Samples, wave: Samples) -> Samples:
    length = len(wave)
    wave = wave - wave.sum() / length
    power = np.maximum(np.vecdot(rows, rows) - rows.sum(axis=-1) ** 2 / length, 0)
    return np.asarray(rows @ wave / np.sqrt(power * (wave @ wave) + 1e-12))
