"""A strip of 9 to 60 s into normal, atrial fibrillation, other or noisy. See CARD.md."""

from pathlib import Path

import numpy as np

from wardbeat.engine import OnnxModel, Samples, weights_fingerprint

from .features import extract_features
from .strip import TRAINING_LEADS, AnalysedStrip

TREES = OnnxModel(Path(__file__).with_name("trees.onnx"))
NETWORK = OnnxModel(Path(__file__).with_name("network.onnx"))
FINGERPRINT = weights_fingerprint(NETWORK.path, TREES.path)

NORMAL, AF, OTHER, NOISY = range(4)

_NETWORK_SHARE = 0.4
_EMPHASIS = np.array([0.75, 1, 1, 1])
"""Most labelled strips are normal, and F1 weighs every class alike."""


def clearest_lead(strip: AnalysedStrip) -> int:
    """Among leads that are about as clear, one like those that the model learned from."""
    return max(
        range(len(strip.leads)),
        key=lambda row: (
            round(5 * strip.usable[row].mean()),
            round(5 * strip.connected[row].mean()),
            strip.leads[row] in TRAINING_LEADS,
        ),
    )


def classify(strip: AnalysedStrip, row: int) -> Samples:
    """The probability of each class. Needs `FEWEST_BEATS`, and some signal in that lead."""
    summary, median, beats = extract_features(strip, row)
    (by_network,) = NETWORK.run({"beats": beats[None], "median": median[None]})
    _, by_trees = TREES.run({"summary": summary[None]})
    return blend(by_trees[0], by_network[0])


def blend(by_trees: Samples, by_network: Samples) -> Samples:
    odds = ((1 - _NETWORK_SHARE) * by_trees + _NETWORK_SHARE * by_network) * _EMPHASIS
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))
