"""The input of the quality and VF networks: six seconds of one lead, filtered and scaled."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, OnnxModel, Samples, Step, batch_leads, cached_per_step

from .filters import MAINS_HZ, Spectrum, bridged, butterworth_band, filtered, notch
from .gaps import filled, has_missing, spliced

SECONDS = 6
"""A network gives a verdict on each of the last this many seconds."""
RATE_HZ = ECG_RATE_HZ // 2
LENGTH = 768
"""Samples in a window: a little over six seconds, so that they halve evenly."""
INPUT_S = 7
"""The signal that a window needs, as the filter takes a moment to settle."""
_SPARE_S = 3

CALM_STRIDE_S = 3
"""Windows overlap, so while nothing happens one in this many still judges every second."""

# Keeps a quiet baseline from being blown up to the size of a heartbeat.
_LEAST_SCALE_MV = 0.004


class Window(NamedTuple):
    """A row for each lead."""

    scaled: Samples
    heights_mv: Samples
    """Peak to peak, in each second."""


@cached_per_step
def of(steps: Sequence[Step]) -> Iterator[Window]:
    """Whichever plugin asks second gets it for nothing, yet does not depend on the first."""
    signal = band_pass(np.concatenate([_concealed(step) for step in steps]))
    seconds = signal[:, -SECONDS * RATE_HZ :].reshape(len(signal), SECONDS, RATE_HZ)
    windows, heights_mv = scaled(signal), seconds.max(axis=2) - seconds.min(axis=2)
    for first, stop in pairwise([0, *accumulate(len(step.leads) for step in steps)]):
        yield Window(windows[first:stop], heights_mv[first:stop])


def classes(model: OnnxModel, steps: Sequence[Step]) -> list[Samples]:
    """For each step, a network's probabilities by lead, class and second."""
    of.prepare(steps)
    return batch_leads(
        lambda windows: model.run({"window": windows})[0][:, :, 0],
        [of(step).scaled for step in steps],
    )


def latest(step: Step) -> Samples:
    """The signal for the window that ends with this step. Earlier signal makes up for gaps."""
    ecg = until_the_end(step, INPUT_S)
    if has_missing(ecg):
        return spliced(until_the_end(step, 2 * INPUT_S), ecg.shape[1])
    return ecg


def _concealed(step: Step) -> Samples:
    """As `latest`, but brief gaps are filled, which keeps the rhythm's timing."""
    ecg = until_the_end(step, INPUT_S)
    if has_missing(ecg):
        return spliced(filled(until_the_end(step, INPUT_S + _SPARE_S), SECONDS), ecg.shape[1])
    return ecg


def until_the_end(step: Step, seconds: int) -> Samples:
    """The signal before `step.end_s`, even if the step is cut short."""
    beyond_the_end = round((step.start_s + 1 - step.end_s) * ECG_RATE_HZ)
    return step.ecg(seconds + beyond_the_end / ECG_RATE_HZ)[:, : seconds * ECG_RATE_HZ]


def band_pass(ecg: Samples) -> Samples:
    """Each lead at `RATE_HZ` without drift, hiss or mains hum, and with its gaps bridged."""
    ecg = bridged(ecg)
    return np.ascontiguousarray(filtered(ecg - ecg[:, :1], _response)[:, 1::2])


def _response(delay: Spectrum) -> Spectrum:
    response = butterworth_band(delay, 0.7, 35)
    for mains_hz in MAINS_HZ:
        response *= notch(delay, mains_hz)
    return response


def scaled(signal: Samples) -> Samples:
    """The window at the end of each lead, free of gain and in the shape that the networks take."""
    window = signal[:, None, None, -LENGTH:]
    scale = np.abs(window).sum(axis=3, keepdims=True) * (2 / LENGTH) + 2 * _LEAST_SCALE_MV
    # Compression keeps one large artefact from drowning the rest of the window.
    # This is arcsinh, which NumPy does not vectorise.
    window = window / scale
    compressed: Samples = np.log(window + np.sqrt(window * window + 1))
    return compressed
