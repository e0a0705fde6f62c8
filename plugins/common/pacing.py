"""Paced beats: by a spike before the QRS complex, or by what the classifier makes of its shape."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Beat, Step

_BEFORE, _QRS = np.arange(-90, -9), np.arange(-5, 15)
"""Samples around a beat's time: from an atrial spike to a ventricular one, and the complex."""
_OVER_NOISE, _OVER_QRS, _LEAST_MV, _QUIETEST_MV = 12, 1.5, 0.08, 0.004
"""A spike bends the trace far more sharply than the noise does, and more than its complex."""
_JITTER = 4
"""Samples. A pacemaker keeps its distance from the beats, and artefact does not."""
_LOOK_BACK_S = 16


def are_paced(step: Step, beats: Sequence[Beat]) -> NDArray[np.bool_]:
    """For each of a few recent beats."""
    by_shape = np.array([bool(b.probabilities and b.probabilities.paced > 0.5) for b in beats])
    if not step.leads or not beats:
        return by_shape
    bends_mv = np.nan_to_num(np.abs(np.diff(step.ecg(_LOOK_BACK_S), 2)))
    origin_s = step.start_s + 1 - _LOOK_BACK_S
    at = np.array([[round((beat.time_s - origin_s) * ECG_RATE_HZ) - 1] for beat in beats])
    before, complexes = (bends_mv.take(at + part, axis=1, mode="clip") for part in (_BEFORE, _QRS))
    noise_mv = np.median(before, axis=(1, 2))[:, None] + _QUIETEST_MV
    least_mv = np.maximum(
        np.maximum(_OVER_NOISE * noise_mv, _LEAST_MV), _OVER_QRS * complexes.max(2)
    )
    spiked, places = before.max(axis=2) > least_mv, before.argmax(axis=2)
    alike = (np.abs(places[:, :, None] - places[:, None]) <= _JITTER) & spiked[:, None]
    return np.asarray(by_shape | (spiked & (alike.sum(axis=2) > 1)).any(axis=0))
