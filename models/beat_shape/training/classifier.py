"""Does a beat's fit tell a PVC from a normal beat, and does it add to what `pvc` knows?"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import logit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from wardbeat.engine import BEAT_CLASSES, ECG_RATE_HZ, Beat
from wardbeat.models.common.median_beat import cut, without_baseline
from wardbeat.models.common.training.corpus import FOLDS, Record
from wardbeat.models.common.training.detectors import observe

from ..fitting import SPAN, Floats, fit

_SAME_BEAT_S = 0.15
_STRATA = (0.02, 0.5, 0.98)
"""By `pvc`'s probability, so that its few errors and near misses are in the sample."""
_BEATS_OF_A_STRATUM = 120


class Example(NamedTuple):
    numbers: Floats
    ventricular: bool
    pvc_probability: float
    weight: float
    """How many of its record's beats it stands for."""
    fold: int


def examples(record: Record, rng: Generator) -> Iterator[Example]:
    """A sample of the beats that `pvc` saw and that are marked N or V, fitted in one lead."""
    beats = _classed_beats(record)
    times_s = np.array([beat.time_s for beat in beats])
    probabilities = np.array(
        [beat.probabilities.ventricular if beat.probabilities else 0 for beat in beats]
    )
    nearest = np.searchsorted((record.beats_s[1:] + record.beats_s[:-1]) / 2, times_s)
    matched = np.abs(record.beats_s[nearest] - times_s) < _SAME_BEAT_S
    labels = np.where(matched, record.labels[nearest], "")

    at = np.rint(times_s * ECG_RATE_HZ).astype(np.intp)
    row = record.leads.index("MLII") if "MLII" in record.leads else 0
    ecg = without_baseline(record.ecg[row : row + 1], at[probabilities < 0.5])
    strata = np.digitize(probabilities, _STRATA)
    for label in "NV":
        for stratum in np.unique(strata):
            among = np.flatnonzero((labels == label) & (strata == stratum))
            chosen = rng.permutation(among)[:_BEATS_OF_A_STRATUM]
            weight = len(among) / max(len(chosen), 1)
            for index, (beat,) in zip(chosen, cut(ecg, at[chosen], SPAN), strict=True):
                numbers = fit(beat).shape.ravel()
                yield Example(numbers, label == "V", probabilities[index], weight, record.fold)


def _classed_beats(record: Record) -> list[Beat]:
    """With their probabilities, which the results of an analysis leave out."""
    beats: list[Beat] = []

    observe(
        record.leads, record.ecg, (BEAT_CLASSES,), lambda step: beats.extend(step[BEAT_CLASSES].new)
    )
    return beats


def compare(sample: list[Example], seed: int) -> dict[str, dict[str, float]]:
    """Figures in per cent, weighted back to whole records."""
    numbers, ventricular, probabilities, weights, folds = map(np.array, zip(*sample, strict=True))
    apart = PredefinedSplit(folds)
    shared = PredefinedSplit(np.random.default_rng(seed).integers(FOLDS, size=len(sample)))

    def combined(*predictions: Floats) -> NDArray[np.bool_]:
        log_odds = logit(np.clip(predictions, 1e-4, 1 - 1e-4)).T
        weighted = {"sample_weight": weights}
        regression = LogisticRegression()
        return np.array(
            cross_val_predict(regression, log_odds, ventricular, cv=apart, params=weighted)
        )

    learners = {
        "perceptron": make_pipeline(
            StandardScaler(),
            MLPClassifier((200,), learning_rate_init=0.005, early_stopping=True, random_state=seed),
        ),
        "boosted trees": HistGradientBoostingClassifier(max_iter=60, random_state=seed),
    }
    calls = {"pvc": probabilities > 0.5, "pvc, its threshold refitted": combined(probabilities)}
    for name, learner in learners.items():
        mixed, unseen = (
            cross_val_predict(learner, numbers, ventricular, cv=split, method="predict_proba")[:, 1]
            for split in (shared, apart)
        )
        calls[f"{name}, patients shared"] = mixed > 0.5
        calls[f"{name}, patients apart"] = unseen > 0.5
        calls[f"pvc with {name}, patients apart"] = combined(probabilities, unseen)

    def figures(predicted: NDArray[np.bool_]) -> dict[str, float]:
        found, wrong = weights @ (predicted & ventricular), weights @ (predicted != ventricular)
        shares = {
            "normal_right": weights @ ~(predicted | ventricular) / (weights @ ~ventricular),
            "pvc_right": found / (weights @ ventricular),
            "v_f1": 2 * found / (2 * found + wrong),
        }
        return {name: round(100 * float(share), 2) for name, share in shares.items()}

    return {name: figures(predicted) for name, predicted in calls.items()}
