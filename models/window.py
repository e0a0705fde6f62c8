"""The input of the quality and VF networks: six seconds of one lead, filtered and scaled."""

from typing import NamedTuple

import numpy as np
from scipy.signal import butter, lfilter

from wardbeat.engine import ECG_RATE_HZ, Samples, Step

SECONDS = 6
"""A network gives a verdict on each of the last this many seconds."""
RATE_HZ = ECG_RATE_HZ // 2
LENGTH = 768
"""Samples in a window: a little over six seconds, so that they halve evenly."""
INPUT_S = 7
"""The signal that a window needs, as the filter takes a moment to settle."""

CALM_STRIDE_S = 3
"""Windows overlap, so while nothing happens one in this many still judges every second."""

# Keeps a quiet baseline from being blown up to the size of a heartbeat.
_LEAST_SCALE_MV = 0.004


def _design() -> tuple[Samples, Samples]:
    numerator, denominator = butter(2, [0.7, 35], "bandpass", fs=ECG_RATE_HZ)
    for mains_hz in (50, 60):
        notch = np.array([1, -2 * np.cos(2 * np.pi * mains_hz / ECG_RATE_HZ), 1])
        numerator = np.convolve(numerator, notch / notch.sum())
    return numerator, denominator


_FILTER = _design()


class Window(NamedTuple):
    """A row for each lead."""

    scaled: Samples
    heights_mv: Samples
    """Peak to peak, in each second."""


def of(step: Step) -> Window:
    return step.derived(_windows, lambda other: other is step)


def _windows(steps):
    return [_window(step) for step in steps]


def _window(step: Step) -> Window:
    """Whichever plugin asks second gets it for nothing, yet does not depend on the first."""
    filtered = band_pass(latest(step))
    seconds = filtered[:, -SECONDS * RATE_HZ :].reshape(len(filtered), SECONDS, RATE_HZ)
    return Window(scaled(filtered), seconds.max(axis=2) - seconds.min(axis=2))


def latest(step: Step) -> Samples:
    """The signal for the window that ends with this step, even if the step is cut short."""
    beyond_the_end = round((step.start_s + 1 - step.end_s) * ECG_RATE_HZ)
    return step.ecg(INPUT_S + beyond_the_end / ECG_RATE_HZ)[:, : INPUT_S * ECG_RATE_HZ]


def band_pass(ecg: Samples) -> Samples:
    """Each lead at `RATE_HZ` without drift, hiss or mains hum, and with its gaps bridged."""
    missing = np.isnan(ecg)
    if missing.any():
        ecg = np.nan_to_num(ecg)
        for lead, gaps in zip(ecg, missing, strict=True):
            if not gaps.all():
                lead[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), lead[~gaps])
    filtered: Samples = lfilter(*_FILTER, ecg - ecg[:, :1])[:, 1::2].astype(np.float32)
    return filtered


def scaled(filtered: Samples) -> Samples:
    """The window at the end of each lead, free of gain and in the shape that the networks take."""
    window = filtered[:, None, None, -LENGTH:]
    scale = np.abs(window).sum(axis=3, keepdims=True) * (2 / LENGTH) + 2 * _LEAST_SCALE_MV
    # Compression keeps one large artefact from drowning the rest of the window.
    # This is arcsinh, which NumPy does not vectorise.
    window = window / scale
    compressed: Samples = np.log(window + np.sqrt(window * window + 1))
    return compressed
