"""Whether a lead is too noisy to analyse. See CARD.md."""

from collections.abc import Sequence
from pathlib import Path

from wardbeat.engine import Samples, Step
from wardbeat.models import window
from wardbeat.models.batching import Cached

MODEL = Path(__file__).with_name("quality.onnx")

CLEAN, NOISY = range(2)


@Cached
def noise_probabilities(steps: Sequence[Step]) -> list[Samples]:
    """For each lead, in each of the last seconds."""
    return [classes[:, NOISY] for classes in window.classes(MODEL, steps)]
