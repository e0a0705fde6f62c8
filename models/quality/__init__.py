"""Whether a lead is too noisy to analyse. See CARD.md."""

from pathlib import Path

from wardbeat.engine import Step
from wardbeat.models import window
from wardbeat.models.runtime import session

MODEL = Path(__file__).with_name("quality.onnx")

CLEAN, NOISY = range(2)


def noise_probabilities(step: Step) -> list[list[float]]:
    """For each lead, in each of the last seconds."""
    [classes] = session(MODEL).run(None, {"window": window.of(step).scaled})
    noise: list[list[float]] = classes[:, NOISY, 0].tolist()
    return noise
