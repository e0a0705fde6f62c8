"""Ventricular fibrillation and tachycardia from the waveform alone. See CARD.md."""

from pathlib import Path

import numpy as np

from wardbeat.engine import Samples
from wardbeat.models import window
from wardbeat.models.runtime import session

MODEL = Path(__file__).with_name("vf.onnx")

ORGANISED, TACHYCARDIA, FIBRILLATION, UNREADABLE = range(4)

_NOTHING_TO_READ = np.eye(4, dtype=np.float32)[UNREADABLE]


def classify(ecg: Samples, smallest_mv: float) -> list[list[float]]:
    """The probability of each class in each second of `window.latest`, from all leads together."""
    if not len(ecg):
        return [[share] * window.SECONDS for share in _NOTHING_TO_READ.tolist()]
    filtered = window.band_pass(ecg)
    leads = session(MODEL).run(None, {"window": window.scaled(filtered)})[0][:, :, 0]
    too_small = window.heights_mv(filtered) < smallest_mv
    leads.transpose(0, 2, 1)[too_small] = _NOTHING_TO_READ
    # A lead has a say as far as it is readable: a clean one overrules an artefact in another.
    say = 1.001 - leads[:, UNREADABLE, None]
    classes: list[list[float]] = ((leads * say).sum(axis=0) / say.sum(axis=0)).tolist()
    return classes
