"""Measures what the card reports, into figures.json. The plugin itself has no learned weights."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.median_beat import Positions, without_baseline
from wardbeat.models.common.training.corpus import Record, records

from ..families import Families
from . import classifier

_LIKENESSES = (0.7, 0.8, 0.85, 0.9, 0.95)


def train(data: Path, out: Path, seed: int) -> None:
    mitdb = [each for each in records(data, "mitdb") if np.mean(each.labels == "Q") < 0.1]
    rng = np.random.default_rng(seed)
    sample = [each for record in mitdb for each in classifier.examples(record, rng)]
    figures = {
        "forms": _forms(data, mitdb),
        "fitted_beats": len(sample),
        "classifier": classifier.compare(sample, seed),
    }
    (out / "figures.json").write_text(json.dumps(figures, indent=1))


def _forms(data: Path, corpus: list[Record]) -> dict[str, Any]:
    """The number of PVC forms at each likeness, in records whose header says if there are many."""
    found: dict[str, Any] = {"likeness": _LIKENESSES, "uniform": {}, "multiform": {}}
    for record in corpus:
        notes = " ".join(wfdb.rdheader(str(data / "mitdb" / record.name)).comments)
        ecg = without_baseline(record.ecg, _positions(record, "NS"))
        for noted in ("multiform", "uniform"):
            if noted in notes:
                at = _positions(record, "V")
                found[noted][record.name] = [_count(ecg, at, each) for each in _LIKENESSES]
                break
    return found


def _count(ecg: Samples, at: Positions, likeness: float) -> int:
    families, minute = Families(), 60 * ECG_RATE_HZ
    for start in range(0, ecg.shape[1], minute):
        now = at[at // minute == start // minute] - start
        families.add(ecg[:, start : start + minute], now, ["V"] * len(now), likeness)
        families.age(60, likeness)
    return len(families.established())


def _positions(record: Record, labels: str) -> Positions:
    beats_s = record.beats_s[np.isin(record.labels, list(labels))]
    return np.rint(beats_s * ECG_RATE_HZ).astype(np.intp)
