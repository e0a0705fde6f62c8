"""Removing baseline wander and high-frequency noise from a window of ECG. See CARD.md.

Both functions take and return a row for each lead at `ECG_RATE_HZ`, of any length, and leave
missing samples missing.
"""

from functools import cache
from pathlib import Path

import numpy as np

from wardbeat.engine import OnnxModel, Samples
from wardbeat.models.common.filters import bridged

MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))

STRIDE = 8
"""The network takes lengths that are multiples of this."""

_WAVELET, _LEVELS = "db3", 8  # What is left under the eighth level is slower than 0.5 Hz.


def remove_baseline(ecg: Samples) -> Samples:
    """Rebuild the signal from its stationary wavelet details alone."""
    if not ecg.size:
        return ecg
    kernel = _baseline_kernel()
    reach = len(kernel) // 2
    mirrored = np.pad(bridged(ecg), ((0, 0), (reach, reach)), "symmetric")
    size = -(-mirrored.shape[1] // 256) * 256
    baseline = np.fft.irfft(np.fft.rfft(mirrored, size) * np.fft.rfft(kernel, size), size)
    return np.asarray(ecg - baseline[:, 2 * reach : mirrored.shape[1]], np.float32)


def remove_noise(ecg: Samples) -> Samples:
    """Subtract the muscle noise, hiss and mains hum that the autoencoder finds."""
    if not ecg.size:
        return ecg
    length = ecg.shape[1]
    padded = np.pad(bridged(ecg), ((0, 0), (-length % STRIDE, 0)), "edge")
    (noise,) = MODEL.run({"ecg": padded[:, None].astype(np.float32)})
    return np.asarray(ecg - noise[:, 0, -length:], np.float32)


@cache
def _baseline_kernel() -> Samples:
    """The transform is linear and the same at every shift, so one convolution does all of it."""
    import pywt  # Few wards need it.

    reach = (pywt.Wavelet(_WAVELET).dec_len - 1) * 2**_LEVELS
    impulse = np.zeros(2 * reach)
    impulse[reach] = 1
    approximation, *details = pywt.swt(impulse, _WAVELET, _LEVELS, trim_approx=True)
    response = pywt.iswt([approximation, *map(np.zeros_like, details)], _WAVELET)
    return np.asarray(response[1:], np.float32)
