"""Five seconds of any number of leads into one of six rhythms. See CARD.md."""

from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from pathlib import Path

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, OnnxModel, Samples, weights_fingerprint

MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)

WINDOW_S = 5
LENGTH = 640
"""Samples of a filtered window."""

_HZ = np.arange(LENGTH // 2 + 1) / WINDOW_S
_GAIN = np.interp(_HZ, (0.3, 1, 30, 45), (0, 1, 1, 0)) * LENGTH / (WINDOW_S * ECG_RATE_HZ)
_LEAST_SCALE_MV = 0.01
_TACHYCARDIA_S = 1.2
"""Three beats within this time are over 100/min."""


class Rhythm(IntEnum):
    SINUS = 0
    NOISE = 1
    VT = 2
    AF = 3
    BIGEMINY = 4
    PVC = 5


def classify_window(ecg: Samples) -> Samples:
    """The probability of each rhythm, from a row of `WINDOW_S` for each lead."""
    (probabilities,) = MODEL.run({"leads": scaled(filtered(ecg))[None]})
    return np.asarray(probabilities[0])


def filtered(ecg: Samples) -> Samples:
    """Without drift or mains hum, at about half the rate. It reads nothing outside the window."""
    slopes = np.nan_to_num(np.diff(ecg, append=ecg[..., -1:]))
    # With its ends level, the window can be taken for one period of a wave.
    level = np.cumsum(slopes - slopes.mean(axis=-1, keepdims=True), axis=-1)
    return np.fft.irfft(np.fft.rfft(level)[..., : len(_GAIN)] * _GAIN).astype(np.float32)


def scaled(windows: Samples) -> Samples:
    """Free of gain, and compressed so that one artifact does not drown the rest."""
    ratio = windows / (2 * np.abs(windows).mean(axis=-1, keepdims=True) + _LEAST_SCALE_MV)
    return np.asarray(ratio / np.sqrt(1 + np.abs(ratio) / 2))


def rhythm_of_beats(
    times_s: Sequence[float], ventricular: Sequence[bool], fibrillating: bool
) -> Rhythm:
    """What a window's classed beats amount to. The gravest rhythm that fits is the answer."""
    for first in range(len(times_s) - 2):
        fast = times_s[first + 2] - times_s[first] < _TACHYCARDIA_S
        if fast and all(ventricular[first : first + 3]):
            return Rhythm.VT
    if fibrillating:
        return Rhythm.AF
    if sum(ventricular) >= 2 and all(one != other for one, other in pairwise(ventricular)):
        return Rhythm.BIGEMINY
    return Rhythm.PVC if any(ventricular) else Rhythm.SINUS
