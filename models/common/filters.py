"""Causal filters for windows of ECG, applied to all rows at once through the Fourier transform.

They stand in for scipy.signal, whose import alone costs more than analysing half an hour of ECG.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples

Spectrum: TypeAlias = NDArray[np.complex128]
Response: TypeAlias = Callable[[Spectrum], Spectrum]
"""A filter's transfer function, in terms of the delay by one sample."""

MAINS_HZ = (50, 60)

_RINGING = 256
"""Samples in which a filter dies down, so that a window's end hardly reaches round to its start."""


def filtered(signal: Samples, response: Response) -> Samples:
    """Each row, taken as zero before its start."""
    length = signal.shape[-1]
    size = -(-(length + _RINGING) // 256) * 256
    # Five times faster: NumPy stays in 32 bits only with a `norm`, and vectorises only if padded.
    padded = np.zeros((*signal.shape[:-1], size), signal.dtype)
    padded[..., :length] = signal
    spectrum = np.fft.rfft(padded, norm="ortho")
    spectrum *= _sampled(response, size)
    return np.asarray(np.fft.irfft(spectrum, size, norm="ortho")[..., :length], np.float32)


def butterworth_band(delay: Spectrum, low_hz: float, high_hz: float) -> Spectrum:
    """Of second order at each edge."""
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / ECG_RATE_HZ)
    through = (high - low) * (1 - delay**2)
    away = (1 - delay) ** 2 + low * high * (1 + delay) ** 2
    return np.asarray(through**2 / (away**2 + np.sqrt(2) * away * through + through**2))


def notch(delay: Spectrum, at_hz: float, quality: float | None = None) -> Spectrum:
    """Without a `quality` it is the broadest there is: two zeros, and no ringing."""
    angle = 2 * np.pi * at_hz / ECG_RATE_HZ
    zeros = 1 - 2 * np.cos(angle) * delay + delay**2
    if quality is None:
        return np.asarray(zeros / (2 - 2 * np.cos(angle)))
    return np.asarray(zeros / (zeros + np.tan(angle / quality / 2) * (1 - delay**2)))


class SlopeFilter:
    """A high-pass or band-pass, with notches for mains hum. It needs half a second to settle.

    It works on the signal's slopes, taken as zero in gaps, so that neither an offset nor a gap
    makes it ring.
    """

    def __init__(self, response: Response) -> None:
        self._response = response

    def __call__(self, ecg: Samples) -> Samples:
        slopes = np.zeros(ecg.shape, np.float32)
        np.subtract(ecg[:, 1:], ecg[:, :-1], out=slopes[:, 1:])
        slopes[~np.isfinite(slopes)] = 0
        return filtered(slopes, self._of_slopes)

    def _of_slopes(self, delay: Spectrum) -> Spectrum:
        response = self._response(delay) / (1 - delay)
        for mains_hz in MAINS_HZ:
            response *= notch(delay, mains_hz, quality=10)
        return response


def bridged(ecg: Samples) -> Samples:
    """With a straight line across each gap."""
    missing = np.isnan(ecg)
    if not missing.any():
        return ecg
    ecg = np.nan_to_num(ecg)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        lead, gaps = ecg[row], missing[row]
        lead[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), lead[~gaps])
    return ecg


@lru_cache(maxsize=128)
def _sampled(response: Response, size: int) -> NDArray[np.complex64]:
    # Just off 0 Hz, where the response to slopes is 0/0.
    cycles = np.maximum(np.fft.rfftfreq(size), 1e-9)
    return response(np.exp(-2j * np.pi * cycles)).astype(np.complex64)
