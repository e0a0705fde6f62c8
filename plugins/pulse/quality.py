"""Telling the upstrokes that are surely heartbeats from the rest.

A good pulse is shaped as a pulse, is like the channel's others, and stands among such pulses.
"""

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import PULSE_RATE_HZ, PulseKind, Samples
from wardbeat.models.common.gaps import runs

from .upstrokes import REACH, Upstrokes

_STUCK = PULSE_RATE_HZ
"""No live signal keeps one value for this many samples."""
_PLAUSIBLE_MMHG = (10, 280)
"""A line that is being zeroed reads less, and one that is being flushed more."""
_LEAST_PULSE_MMHG = 10
_LONGEST_RISE = round(0.24 * PULSE_RATE_HZ)
"""Samples at over half of the steepest slope. Breathing and drift take longer."""
_FALL_SHARE = 0.9
"""A pulse falls more slowly than it rises, while noise, tremor and test waves do both alike."""
_LEAST_CORRELATION = 0.9
_STRENGTHS = (0.4, 2.5)
_RUN, _RUN_NEEDS = 7, 6
"""Of so many upstrokes in a row, so many must pass for any to be good."""


def unreadable_spans(samples: Samples, kind: PulseKind) -> NDArray[np.intp]:
    """A row for each stretch in which no pulse could show: its first sample, and its stop."""
    bad = np.isnan(samples)
    if kind == "pressure":
        bad |= (samples < _PLAUSIBLE_MMHG[0]) | (samples > _PLAUSIBLE_MMHG[1])
    for first, stop in runs(samples[1:] == samples[:-1]):
        if stop - first >= _STUCK:
            bad[first : stop + 1] = True
    return np.array(runs(bad), np.intp).reshape(-1, 2)


def judge(
    upstrokes: Upstrokes, unreadable: NDArray[np.intp], kind: PulseKind
) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Which are good, and the steepness of each as a share of the usual."""
    at, slopes = upstrokes.at[:, None], upstrokes.slopes
    steepness = slopes[:, REACH].astype(np.float64)
    passes = ~((unreadable[:, 0] < at + REACH) & (unreadable[:, 1] > at - REACH)).any(axis=1)
    passes &= (2 * slopes > steepness[:, None]).sum(axis=1) <= _LONGEST_RISE
    passes &= upstrokes.falls < _FALL_SHARE * steepness
    if kind == "pressure":
        passes &= upstrokes.peaks - upstrokes.feet >= _LEAST_PULSE_MMHG
    if not passes.any():
        return passes, steepness / _median(steepness)
    shapes = _standardised(slopes)
    usual = _standardised(_median(shapes[passes]))
    strengths = steepness / _median(steepness[passes])
    passes &= (shapes * usual).sum(axis=1) >= _LEAST_CORRELATION
    passes &= (strengths >= _STRENGTHS[0]) & (strengths <= _STRENGTHS[1])
    return passes & _in_runs(passes), strengths


def _in_runs(passes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Noise passes now and then by chance, but hardly ever many times in a row."""
    run = np.ones(_RUN, int)
    ends_run = np.convolve(passes, run) >= _RUN_NEEDS
    return np.convolve(ends_run, run, "valid") > 0


def _standardised(shapes: NDArray[np.floating]) -> NDArray[np.floating]:
    centred = shapes - shapes.mean(axis=-1, keepdims=True)
    size = np.sqrt(np.square(centred).sum(axis=-1, keepdims=True))
    return np.asarray(centred / np.maximum(size, 1e-30))


def _median(rows: NDArray[np.floating]) -> NDArray[np.floating]:
    """`np.median` takes several times as long on so few."""
    return np.asarray(np.sort(rows, axis=0)[len(rows) // 2])
