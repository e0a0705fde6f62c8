"""Classing beats against the patient's own shape and rhythm. See CARD.md."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wardbeat.models.runtime import session

from .features import Description

MODEL = Path(__file__).with_name("model.onnx")
MEMORY = 32


class Chances(NamedTuple):
    """They sum to one."""

    normal: float
    supraventricular: float
    ventricular: float
    fusion: float
    paced: float
    artifact: float


class Classifier:
    """The network's memory of one stream's beats."""

    def __init__(self) -> None:
        self._hidden = np.zeros((1, 1, MEMORY), np.float32)

    def chances(self, description: Description) -> Chances:
        inputs = {
            "leads": description.leads,
            "context": np.array([description.context], np.float32),
            "hidden": self._hidden,
        }
        chances, self._hidden = session(MODEL).run(None, inputs)
        return Chances(*chances[0].tolist())
