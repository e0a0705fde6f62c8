"""Classing beats against the patient's own shape and rhythm. See CARD.md."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wardbeat.engine import OnnxModel, batch_sequences, weights_fingerprint

from .features import Description

MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)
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
        self.hidden = np.zeros(MEMORY, np.float32)


class Question(NamedTuple):
    stream: Classifier
    description: Description

    @property
    def lead_count(self) -> int:
        return self.description.sighting.lead_count

    def follows(self, before: "Question") -> bool:
        return True


def classify(questions: Sequence[Question]) -> list[Chances]:
    """Each stream's beats must be in order."""
    answers: dict[int, Chances] = {}
    for block in batch_sequences(questions):
        classifiers = [run[0].stream for run in block]
        by_beat = [question for beats in zip(*block, strict=True) for question in beats]
        inputs = {
            "leads": np.array([each.description.sighting.features for each in by_beat]),
            "context": np.array([each.description.context for each in by_beat], np.float32),
            "hidden": np.array([[classifier.hidden for classifier in classifiers]]),
        }
        chances, [states] = MODEL.run(inputs)
        for classifier, hidden in zip(classifiers, states, strict=True):
            classifier.hidden = hidden
        answers.update(zip(map(id, by_beat), map(Chances._make, chances.tolist()), strict=True))
    return [answers[id(question)] for question in questions]
