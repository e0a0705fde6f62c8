"""Causal filters that carry no state from one window of ECG to the next."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import iirnotch, lfilter

from wardbeat.engine import ECG_RATE_HZ, Samples


class Filter:
    """A high-pass or band-pass, with notches for mains hum. It needs half a second to settle.

    It works on the signal's slopes, taken as zero in gaps, so that neither an offset nor a gap
    makes it ring.
    """

    def __init__(self, numerator: Sequence[float], denominator: Sequence[float]) -> None:
        # Taking slopes supplies one of the zeros at 0 Hz.
        self._numerator, self._denominator = np.cumsum(numerator)[:-1], np.array(denominator)
        for mains_hz in (50, 60):
            zeros, poles = iirnotch(mains_hz, 10, fs=ECG_RATE_HZ)
            self._numerator = np.convolve(self._numerator, zeros)
            self._denominator = np.convolve(self._denominator, poles)

    def __call__(self, ecg: Samples) -> Samples:
        slopes = np.zeros(ecg.shape)
        np.subtract(ecg[:, 1:], ecg[:, :-1], out=slopes[:, 1:])
        slopes[~np.isfinite(slopes)] = 0
        return np.asarray(lfilter(self._numerator, self._denominator, slopes), np.float32)
