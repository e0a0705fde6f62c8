"""A pacemaker's spikes, as a monitor passes them on. None of them is a beat."""

from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import fftconvolve

from wardbeat.engine import ECG_RATE_HZ, Samples

_AHEAD_S = {"atrial": (0.13, 0.38), "ventricular": (0.03, 0.1)}
_MODES = (("atrial",), ("ventricular",), ("atrial", "ventricular"))
_LOST_CAPTURE_S = 1.5
_TAPS = np.arange(-24, 25)


def spikes(
    rng: Generator, beats_s: NDArray[np.float64], labels: NDArray[np.str_], shape: tuple[int, ...]
) -> Samples:
    """In units of QRS height: ahead of each beat that is not ectopic, and on through a silence."""
    edges_s, rr_s = np.r_[-1, beats_s, shape[1] / ECG_RATE_HZ + 1], rng.uniform(0.6, 1.1)
    uncaptured_s = [
        np.arange(start_s + rr_s, end_s - 0.4, rr_s)
        for start_s, end_s in pairwise(edges_s)
        if end_s - start_s > _LOST_CAPTURE_S
    ]
    paced_s = np.concatenate([beats_s[(labels == "N") | (labels == "Q")], *uncaptured_s])
    result = np.zeros(shape, np.float32)
    for chamber in _MODES[rng.integers(len(_MODES))]:
        at = ((paced_s - rng.uniform(*_AHEAD_S[chamber])) * ECG_RATE_HZ).astype(int)
        at = at[(at >= 0) & (at < shape[1])]
        pulses = np.zeros(shape[1])
        pulses[at] = rng.uniform(rng.uniform(0.5, 1), 1, len(at))
        size = np.exp(rng.uniform(-1.2, 1)) * rng.normal(1, 0.4, (shape[0], 1))
        size *= rng.choice([-1, 1], size.shape)
        result += size * fftconvolve(pulses, _shape(rng), "same")
    return result


def _shape(rng: Generator) -> NDArray[np.float64]:
    """One sample, or its ringing behind a steep low-pass filter, as wide as a thin QRS."""
    if rng.random() < 0.2:
        return np.ones(1)
    cycles = 2 * rng.uniform(38, 58) / ECG_RATE_HZ
    wave = np.sinc(cycles * _TAPS) - rng.random() * np.sinc(cycles * (_TAPS - 2))
    wave *= np.exp(-0.5 * (_TAPS / rng.uniform(7, 14)) ** 2)
    return np.asarray(wave / np.abs(wave).max())
