"""Makes model.onnx: `wardbeat train irregular_pulse --data DATA --out OUT`.

It learns from the annotated beats of the train splits of ltafdb and mitdb, and needs wardbeat's
train extra.
"""

import csv
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray
from skl2onnx import to_onnx
from skl2onnx.common.data_types import FloatTensorType
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .features import INTERVALS, irregularity

_BEAT_SYMBOLS = list("NLRejBAaJSnVErF/fQ")
_WINDOWS_PER_RECORD = 300


def fit(data: Path, seed: int) -> bytes:
    rng = np.random.default_rng(seed)
    examples = []
    for database in (data / "ltafdb", data / "mitdb"):
        with (database / "RECORDS.csv").open(newline="") as file:
            names = [row["record"] for row in csv.DictReader(file) if row["split"] == "train"]
        examples += [_examples(database / name, rng) for name in names]
    features, labels = map(np.concatenate, zip(*examples, strict=True))
    network = MLPClassifier((16,), alpha=0.01, early_stopping=True, random_state=seed)
    pipeline = make_pipeline(StandardScaler(), network).fit(features, labels)
    inputs = [("irregularity", FloatTensorType([None, features.shape[1]]))]
    model = to_onnx(
        pipeline, name="irregular", initial_types=inputs, options={"zipmap": False}, target_opset=17
    )
    return model.SerializeToString()


def _examples(
    record: Path, rng: np.random.Generator
) -> tuple[NDArray[np.float32], NDArray[np.int_]]:
    """Random windows of intervals, and whether the middle of each is marked as fibrillation."""
    marks = wfdb.rdann(str(record), "atr")
    rhythm, rhythms = "", []
    for note in marks.aux_note:
        rhythm = note if note.startswith("(") else rhythm
        rhythms.append(rhythm)
    is_beat = np.isin(marks.symbol, _BEAT_SYMBOLS)
    rr_s = np.diff(marks.sample[is_beat]).clip(min=1) / marks.fs
    fibrillating = np.char.startswith(rhythms, "(AFIB")[is_beat]
    firsts = rng.integers(len(rr_s) - INTERVALS, size=_WINDOWS_PER_RECORD)
    windows = rr_s[firsts[:, None] + np.arange(INTERVALS)]
    return irregularity(windows), fibrillating[firsts + INTERVALS // 2].astype(int)
