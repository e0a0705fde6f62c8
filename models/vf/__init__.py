"""Ventricular fibrillation and tachycardia from the waveform alone. See CARD.md."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wardbeat.engine import OnnxModel, Samples, Step, cached_per_step, weights_fingerprint
from wardbeat.models.common import window

MODEL = OnnxModel(Path(__file__).with_name("vf.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)

ORGANISED, TACHYCARDIA, FIBRILLATION, UNREADABLE = range(4)

_FULL_WEIGHT_MV = 0.5
_NOTHING_TO_READ = np.eye(4, dtype=np.float32)[UNREADABLE]


@cached_per_step
def probabilities_by_lead(steps: Sequence[Step]) -> list[Samples]:
    return window.classes(MODEL, steps)


def classify(step: Step, connected: Sequence[bool], smallest_mv: float) -> list[list[float]]:
    """The probability of each class in each of the last seconds, from these leads together."""
    if not any(connected):
        return [[share] * window.SECONDS for share in _NOTHING_TO_READ.tolist()]
    leads, heights_mv = probabilities_by_lead(step).copy(), window.of(step).heights_mv
    if not all(connected):
        leads, heights_mv = leads[list(connected)], heights_mv[list(connected)]
    leads.transpose(0, 2, 1)[heights_mv < smallest_mv] = _NOTHING_TO_READ
    if len(leads) == 1:
        return leads[0].tolist()  # type: ignore[no-any-return]
    # A lead counts as far as it is readable: a clean one overrules an artefact in another.
    readable = 1 - leads[:, UNREADABLE]
    weights = (readable * np.minimum(heights_mv, _FULL_WEIGHT_MV) + 0.001)[:, None]
    classes: list[list[float]] = ((leads * weights).sum(axis=0) / weights.sum(axis=0)).tolist()
    return classes
