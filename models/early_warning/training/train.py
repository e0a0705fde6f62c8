"""Compares four methods on folds of patients and writes the curves, or learns own automata."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from wardbeat.engine import WardbeatError

from .. import HORIZON_S, Event, Floats
from ..curves import FILE_FORMAT, MODEL, Curves
from . import learners
from .examples import CONTROL_GAP_S, EVENTS_BY_DATABASE, Example, examples
from .learners import Curve, Mask, out_of_fold
from .own_recordings import train_automata
from .timelines import timelines


def train(data: Path, out: Path, seed: int) -> None:
    if any(data.glob("*.hea")):
        train_automata(data, out, seed)
        return
    if missing := [name for name in EVENTS_BY_DATABASE if not (data / name).is_dir()]:
        raise WardbeatError(
            f"{data} lacks {', '.join(missing)}, and holds no WFDB record either. Give --data the "
            "folder of databases, or a folder of your own records with ECG and accelerometer."
        )
    rng = np.random.default_rng(seed)
    drawn: dict[Event, list[Example]] = defaultdict(list)
    for database in EVENTS_BY_DATABASE:
        for timeline in timelines(data, database, out):
            for event, example in examples(timeline, rng):
                drawn[event].append(example)
    model = {}
    for event, windows in drawn.items():
        comparison = Comparison(event, windows, seed)
        scores = out_of_fold(comparison.folds, comparison.by_curves)
        model[event] = comparison.calibrated_curves(scores)
        comparison.report("curves", scores)
        for name, method in (
            ("beat automaton", comparison.by_beat_automata),
            ("ECG automaton", comparison.by_ecg_automata),
            ("variability", comparison.by_variability),
        ):
            comparison.report(name, out_of_fold(comparison.folds, method))
    (out / MODEL.name).write_bytes(FILE_FORMAT.dump_json(model))


class Comparison:
    """One event's windows. Each `by_` method learns from some of them and scores others."""

    def __init__(self, event: Event, windows: list[Example], seed: int) -> None:
        self._event, self._seed = event, seed
        inputs, self._databases, self._patients, folds, gaps_s, minutes = zip(*windows, strict=True)
        self.folds, self._minutes = np.array(folds), np.array(minutes)
        self._before = np.less(gaps_s, HORIZON_S)
        self._control = np.greater(gaps_s, CONTROL_GAP_S)
        self._clear = self._before | self._control
        self._weights = learners.balanced(self._patients, self._before)

        found, self._beat_strings, self._ecg_strings, variability = zip(*inputs, strict=True)
        self._with_signal = np.array([len(each) > 0 for each in self._ecg_strings])
        # Onsets of AF are few. Given rates and variability too, it learns who has AF, not when.
        self._names = [name for name, each in found[0].items() if each.instability or event != "af"]
        self._rising = np.array([found[0][name].instability for name in self._names])
        self._table = np.array([[each[name].value for name in self._names] for each in found])
        self._variability = np.array(variability)

    def by_curves(self, training: Mask, validation: Mask) -> Floats:
        return learners.predict(self._boost(training & self._clear), self._table[validation])

    def by_beat_automata(self, training: Mask, validation: Mask) -> Floats:
        return self._by_automata(
            self._beat_strings, learners.LONGEST_BEAT_WORD, training, validation
        )

    def by_ecg_automata(self, training: Mask, validation: Mask) -> Floats:
        """Li's own alphabet. NaN without signal, or without an onset in signal to learn from."""
        training, scores = training & self._with_signal, np.full(len(validation), np.nan)
        if self._before[training].any():
            readable = validation & self._with_signal
            longest = learners.LONGEST_WAVEFORM_WORD
            scores[readable] = self._by_automata(self._ecg_strings, longest, training, readable)
        return scores[validation]

    def by_variability(self, training: Mask, validation: Mask) -> Floats:
        rows = training & self._clear
        machine = learners.support_vectors(
            self._variability[rows], self._before[rows], self._weights[rows], self._seed
        )
        return np.asarray(machine.decision_function(self._variability[validation]))

    def calibrated_curves(self, unseen_scores: Floats) -> Curves:
        slope, intercept = learners.calibrate(unseen_scores, self._before, self._minutes)
        points = {
            name: (values.round(3).tolist(), (slope * added).round(4).tolist())
            for name, (values, added) in zip(self._names, self._boost(self._clear), strict=True)
            if np.ptp(added) > 0
        }
        return Curves(usual_log_odds=round(intercept, 4), points=points)

    def report(self, method: str, scores: Floats) -> None:
        validation = self._clear & ~np.isnan(scores)

        def areas(groups: Sequence[str], among: Mask) -> dict[str, float]:
            members = {name: among & np.equal(groups, name) for name in sorted(set(groups))}
            return {
                name: roc_auc_score(self._before[rows], scores[rows])
                for name, rows in members.items()
                if self._before[rows].any() and self._control[rows].any()
            }

        for title, among in (
            ("all", self._clear),
            ("with signal", self._clear & self._with_signal),
        ):
            if validation[among].all() and (by_database := areas(self._databases, among)):
                overall = roc_auc_score(self._before[among], scores[among])
                within = np.mean(list(areas(self._patients, among).values()))
                each = ", ".join(f"{name} {area:.2f}" for name, area in by_database.items())
                print(
                    f"{self._event}, {method}, {title}: AUC {overall:.2f}, "
                    f"within a patient {within:.2f}; {each}"
                )

    def _by_automata(
        self, strings: Sequence[Floats], longest: int, training: Mask, validation: Mask
    ) -> Floats:
        rows = training & self._clear
        automata = learners.learn_automata(strings, rows, self._before, self._weights, longest)
        return learners.log_ratios(automata, strings, validation)

    def _boost(self, rows: Mask) -> list[Curve]:
        rounds = 40 if self._event == "af" else 80
        before, weights = self._before[rows], self._weights[rows]
        return learners.boost(self._table[rows], self._rising, before, weights, rounds, self._seed)
