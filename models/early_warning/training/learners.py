"""The methods that are compared, and how their scores are validated and calibrated."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from .. import Floats
from ..automaton import Automaton, AutomatonPair

Mask: TypeAlias = NDArray[np.bool_]
Curve: TypeAlias = tuple[Floats, Floats]

LONGEST_BEAT_WORD, LONGEST_WAVEFORM_WORD = 4, 8

_CURVE_POINTS = 25
_LEAST_WORD_SHARE = 0.01
_STRINGS_AT_ONCE = 128


def out_of_fold(folds: NDArray[np.int_], score: Callable[[Mask, Mask], Floats]) -> Floats:
    """`score` learns from the first of its windows, and scores the second."""
    scores = np.zeros(len(folds))
    for fold in np.unique(folds):
        scores[folds == fold] = score(folds != fold, folds == fold)
    return scores


def balanced(patients: Sequence[str], before: Mask) -> Floats:
    """Weights under which the classes are equal, and no patient's many windows rule the fit."""
    groups = list(zip(patients, before.tolist(), strict=True))
    sizes = Counter(groups)
    weights = np.array([sizes[group] ** -0.5 for group in groups])
    totals = np.where(before, weights[before].sum(), weights[~before].sum())
    return np.asarray(500 * weights / totals)


def calibrate(scores: Floats, before: Mask, minutes: Floats) -> tuple[float, float]:
    """The slope and intercept that give the log odds for a minute of the recordings as they are."""
    spread = scores.std() or 1.0
    line = LogisticRegression().fit(scores[:, None] / spread, before, minutes)
    if line.coef_[0, 0] <= 0:
        # A score that foresees nothing earns no more than the usual odds.
        return 0.0, float(np.log(minutes[before].sum() / minutes[~before].sum()))
    return float(line.coef_[0, 0] / spread), float(line.intercept_[0])


def boost(
    table: Floats, rising: Mask, before: Mask, weights: Floats, rounds: int, seed: int
) -> list[Curve]:
    """Boosted trees of one split, which add up to a curve for each column. Controls average 0."""
    trees = HistGradientBoostingClassifier(
        learning_rate=0.2,
        max_iter=rounds,
        max_depth=1,
        min_samples_leaf=60,
        l2_regularization=10,
        max_features=0.2,
        max_bins=24,
        monotonic_cst=rising.astype(int),
        early_stopping=False,
        random_state=seed,
    ).fit(table, before, weights)
    values = np.array(
        [np.quantile(np.unique(each), np.linspace(0, 1, _CURVE_POINTS)) for each in table.T]
    )
    # In each probe one column runs through its values, and the others stay at zero.
    probes = values[:, :, None] * np.eye(len(values))[:, None, :]
    added = trees.decision_function(np.vstack(list(probes))).reshape(values.shape)
    return [
        (x, y - np.interp(controls, x, y).mean())
        for x, y, controls in zip(values, added, table[~before].T, strict=True)
    ]


def predict(curves: list[Curve], table: Floats) -> Floats:
    added = [np.interp(column, *curve) for column, curve in zip(table.T, curves, strict=True)]
    return np.asarray(np.sum(added, axis=0))


def learn_automata(
    strings: Sequence[Floats], training: Mask, before: Mask, weights: Floats, longest: int
) -> AutomatonPair:
    def learn(chosen: Mask) -> Automaton:
        own = [strings[at] for at in np.flatnonzero(chosen).tolist()]
        return Automaton.learn(own, weights[chosen], _LEAST_WORD_SHARE, longest)

    return AutomatonPair(before=learn(training & before), otherwise=learn(training & ~before))


def log_ratios(automata: AutomatonPair, strings: Sequence[Floats], chosen: Mask) -> Floats:
    """Per symbol, so that long and short windows compare."""
    ratios = np.zeros(len(strings))
    by_length = sorted(np.flatnonzero(chosen).tolist(), key=lambda at: len(strings[at]))
    for first in range(0, len(by_length), _STRINGS_AT_ONCE):
        batch = by_length[first : first + _STRINGS_AT_ONCE]
        padded = np.ones((len(batch), *strings[batch[-1]].shape))
        for row, at in zip(padded, batch, strict=True):
            row[: len(strings[at])] = strings[at]
        ratios[batch] = automata.log_ratio(padded) / [len(strings[at]) for at in batch]
    return ratios[chosen]


def variability(rr_s: Floats) -> Floats:
    """Logs of the mean RR, SDNN, RMSSD, pNN50, SD1/SD2 and LF/HF."""
    times_s, changes_s = np.cumsum(rr_s), np.diff(rr_s)
    even = np.interp(np.arange(0, times_s[-1], 0.25), times_s, rr_s - rr_s.mean())
    power, hz = np.abs(np.fft.rfft(even)) ** 2, np.fft.rfftfreq(len(even), 0.25)
    low, high = (power[(hz >= a) & (hz < b)].sum() for a, b in ((0.04, 0.15), (0.15, 0.4)))
    measures = [
        rr_s.mean(),
        rr_s.std(),
        np.sqrt(np.mean(changes_s**2)),
        np.mean(np.abs(changes_s) > 0.05),
        changes_s.std() / ((rr_s[1:] + rr_s[:-1]).std() + 1e-9),
        low / (high + 1e-9),
    ]
    return np.log(np.array(measures) + 0.005)


def support_vectors(table: Floats, before: Mask, weights: Floats, seed: int) -> Pipeline:
    """Li's baseline, a machine with a radial kernel, which is here approximated for speed."""
    machine = make_pipeline(StandardScaler(), Nystroem(random_state=seed), LinearSVC(C=0.1))
    return machine.fit(table, before, linearsvc__sample_weight=weights)
