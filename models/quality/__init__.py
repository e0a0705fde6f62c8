"""Whether a lead is too noisy to analyse. See CARD.md."""

from pathlib import Path

from wardbeat.engine import Samples
from wardbeat.models import window
from wardbeat.models.runtime import session

MODEL = Path(__file__).with_name("quality.onnx")

CLEAN, NOISY = range(2)


def noise_probabilities(filtered: Samples) -> Samples:
    """Leads by seconds, for the window at the end of `window.band_pass`."""
    result: Samples = session(MODEL).run(None, {"window": window.scaled(filtered)})[0][:, NOISY, 0]
    return result
