"""Classing beats against the patient's own shape and rhythm. See CARD.md."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wardbeat.engine import ClassProbabilities, OnnxModel, batch_sequences, weights_fingerprint

from .features import BeatFeatures

MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)
MEMORY = 32


class ClassifierState:
    """The network's memory of one stream's beats."""

    def __init__(self) -> None:
        self.hidden = np.zeros(MEMORY, np.float32)


class ModelInput(NamedTuple):
    stream: ClassifierState
    features: BeatFeatures

    @property
    def lead_count(self) -> int:
        return self.features.waveform.lead_count

    def follows(self, before: "ModelInput") -> bool:
        return True


def classify(beats: Sequence[ModelInput]) -> list[ClassProbabilities]:
    """Each stream's beats must be in order."""
    answers: dict[int, ClassProbabilities] = {}
    for block in batch_sequences(beats):
        classifiers = [run[0].stream for run in block]
        by_beat = [beat for column in zip(*block, strict=True) for beat in column]
        inputs = {
            "leads": np.array([each.features.waveform.features for each in by_beat]),
            "context": np.array([each.features.context for each in by_beat], np.float32),
            "hidden": np.array([[classifier.hidden for classifier in classifiers]]),
        }
        probabilities, [states] = MODEL.run(inputs)
        for classifier, hidden in zip(classifiers, states, strict=True):
            classifier.hidden = hidden
        for beat, row in zip(by_beat, probabilities.tolist(), strict=True):
            answers[id(beat)] = ClassProbabilities._make(row)
    return [answers[id(beat)] for beat in beats]
