"""Compares the methods on strips that they have not seen, then trains the one to ship."""

import json
import logging
from pathlib import Path

import torch
from skl2onnx import to_onnx
from skl2onnx.common.data_types import FloatTensorType
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import f1_score

from wardbeat.models.common.training.cache import cached
from wardbeat.models.common.training.trainer import export

from .. import NETWORK, NOISY, TREES, blend
from ..features import FEWEST_BEATS, Features, extract_features
from .baselines import scalogram_network, variability_svm
from .examples import Example, denoised, examples
from .network import Ensemble, fit_network

logger = logging.getLogger(__name__)

_VALIDATION_FOLD = 0
_ROUNDS, _STEPS, _MEMBERS = 220, 500, 3


def train(data: Path, out: Path, seed: int) -> None:
    """A stage whose file is in `out` is not repeated."""
    raw = cached(out / "strips.pickle", lambda: examples(data))
    strips = _with_beats(raw)
    features = [extract_features(each.strip, 0) for each in strips]
    labels = [each.label for each in strips]
    export_trees(fit_trees(features, labels, seed), out / TREES.path.name)
    members = [fit_network(features, labels, seed + each, _STEPS) for each in range(_MEMBERS)]
    path = out / NETWORK.path.name
    export(Ensemble(members), _inputs(features[0]), ["probabilities"], path, {1: "beats"})

    if not (report := out / "comparison.json").is_file():
        cleaned = cached(out / "denoised.pickle", lambda: denoised(raw, _VALIDATION_FOLD))
        figures = {"raw": compare(raw, seed), "denoised": compare(cleaned, seed)}
        report.write_text(json.dumps(figures, indent=2))


def fit_trees(
    features: list[Features], labels: list[int], seed: int
) -> HistGradientBoostingClassifier:
    booster = HistGradientBoostingClassifier(
        learning_rate=0.05,
        max_iter=_ROUNDS,
        max_depth=6,
        max_leaf_nodes=16,
        max_features=0.2,
        max_bins=48,
        l2_regularization=2,
        early_stopping=False,
        random_state=seed,
    )
    return booster.fit([each.summary for each in features], labels)


def export_trees(booster: HistGradientBoostingClassifier, path: Path) -> None:
    inputs = [("summary", FloatTensorType([None, booster.n_features_in_]))]
    model = to_onnx(
        booster, name="trees", initial_types=inputs, options={"zipmap": False}, target_opset=17
    )
    path.write_bytes(model.SerializeToString())


def compare(strips: list[Example], seed: int) -> dict[str, dict[str, float]]:
    """Each method's F1 on one fold, having learned from the others."""
    training = [each for each in _with_beats(strips) if each.fold != _VALIDATION_FOLD]
    validation = [each for each in _with_beats(strips) if each.fold == _VALIDATION_FOLD]
    known, new = (
        [extract_features(each.strip, 0) for each in part] for part in (training, validation)
    )
    labels = [each.label for each in training]
    trees, network = fit_trees(known, labels, seed), fit_network(known, labels, seed, _STEPS)
    by_trees = trees.predict_proba([each.summary for each in new])
    with torch.no_grad():
        by_network = torch.cat([network(**_inputs(each)) for each in new]).softmax(1).numpy()
    predicted = {
        "variability SVM": variability_svm(training, validation, seed),
        "scalogram network": scalogram_network(training, validation, seed),
        "trees": by_trees.argmax(axis=1),
        "beat network": by_network.argmax(axis=1),
        "trees and beat network": blend(by_trees, by_network).argmax(axis=1),
    }
    figures = {}
    for method, answers in predicted.items():
        scores = f1_score([each.label for each in validation], answers, average=None)
        named = zip(("normal", "af", "other", "noisy"), scores.round(3).tolist(), strict=True)
        figures[method] = {**dict(named), "mean": round(float(scores[:NOISY].mean()), 3)}
        logger.info("%s, on %d strips: %s", method, len(validation), figures[method])
    return figures


def _with_beats(strips: list[Example]) -> list[Example]:
    return [each for each in strips if len(each.strip.beats) >= FEWEST_BEATS]


def _inputs(features: Features) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(getattr(features, name))[None] for name in ("beats", "median")}
