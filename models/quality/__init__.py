"""Whether a lead is too noisy to analyse. See CARD.md."""

from collections.abc import Sequence
from pathlib import Path

from wardbeat.engine import OnnxModel, Samples, Step, cached_per_step, weights_fingerprint
from wardbeat.models.common import window

MODEL = OnnxModel(Path(__file__).with_name("quality.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)

CLEAN, NOISY = range(2)


@cached_per_step
def noise_probabilities(steps: Sequence[Step]) -> list[Samples]:
    """For each lead, in each of the last seconds."""
    return [classes[:, NOISY] for classes in window.classes(MODEL, steps)]
