"""The train splits of annotated databases, at the engine's rate, in fixed folds by patient."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy.signal import resample_poly

from wardbeat.engine import ECG_RATE_HZ, Samples, WardbeatError

from ..filters import bridged

FOLDS = 4

_SYMBOLS = {"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
_AAMI = {symbol: label for label, symbols in _SYMBOLS.items() for symbol in symbols}
_FIBRILLATION = {"VF", "VFIB", "VFL"}
_MV_PER_UNIT = {"uv": 1e-3, "v": 1e3}


@dataclass(frozen=True, eq=False)
class Record:
    """Times are seconds from the first sample."""

    database: str
    name: str
    fold: int
    row: dict[str, str]
    """Its line of RECORDS.csv."""
    leads: tuple[str, ...]
    ecg: Samples
    """A row for each lead, in mV at `ECG_RATE_HZ`, NaN where missing. May have no rows."""
    beats_s: NDArray[np.float64]
    labels: NDArray[np.str_]
    """The AAMI class of each beat."""
    rhythms: tuple[tuple[str, float, float], ...]
    """Name, start and end. Ventricular flutter and fibrillation are always named VF."""

    def during(self, times_s: NDArray[np.float64], *rhythms: str) -> NDArray[np.bool_]:
        """Which of these times fall in one of these rhythms."""
        inside = np.zeros(len(times_s), bool)
        for name, start_s, end_s in self.rhythms:
            if name in rhythms:
                inside |= (times_s >= start_s) & (times_s < end_s)
        return inside


def records(data: Path, database: str, annotator: str = "atr") -> Iterator[Record]:
    """Each record of a database's train split. Patients are dealt to the folds in turn."""
    index = data / database / "RECORDS.csv"
    if not index.is_file():
        raise WardbeatError(f"There is no {index}. Give --data a folder that holds {database}.")
    with index.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["split"] == "train"]
    patients: dict[str, int] = {}
    for row in rows:
        patient = row.get("subject") or row["record"].split("_")[0]
        fold = patients.setdefault(patient, len(patients)) % FOLDS
        path = data / database / row["record"]
        leads, ecg = read_ecg(path)
        yield Record(database, path.name, fold, row, leads, ecg, *_annotations(path, annotator))


def read_ecg(path: Path) -> tuple[tuple[str, ...], Samples]:
    """Names and samples of a WFDB record's voltage channels, if it has a signal file."""
    header = wfdb.rdheader(str(path))
    if not header.n_sig or not (path.parent / header.file_name[0]).is_file():
        return (), np.zeros((0, 0), np.float32)
    channels = [index for index, unit in enumerate(header.units) if unit != "g"]
    record = wfdb.rdrecord(str(path), channels=channels)
    scale = [[_MV_PER_UNIT.get(unit.lower(), 1.0)] for unit in record.units]
    return tuple(record.sig_name), resample(record.p_signal.T * scale, record.fs, ECG_RATE_HZ)


def resample(samples: Samples, from_hz: float, to_hz: float) -> Samples:
    """Change the rate of each row, keeping its gaps where they are."""
    ratio = Fraction(to_hz / from_hz).limit_denominator(1000)
    missing = np.isnan(samples)
    filled = bridged(np.array(samples, np.float32))
    # The filter's ripple would turn an offset into a tone.
    offset = filled.mean(axis=1, keepdims=True)
    result: Samples = offset + resample_poly(
        filled - offset, ratio.numerator, ratio.denominator, axis=1, padtype="edge"
    )
    if missing.any():
        source = np.arange(result.shape[1]) * ratio.denominator // ratio.numerator
        result[missing[:, source]] = np.nan
    return result


def _annotations(
    path: Path, annotator: str
) -> tuple[NDArray[np.float64], NDArray[np.str_], tuple[tuple[str, float, float], ...]]:
    if not path.with_suffix(f".{annotator}").is_file():
        return np.zeros(0), np.zeros(0, "U1"), ()
    marks = wfdb.rdann(str(path), annotator)
    times_s = marks.sample / marks.fs
    changes: list[tuple[str, float]] = []
    for time_s, symbol, note in zip(times_s, marks.symbol, marks.aux_note, strict=True):
        if symbol in "[]":
            changes.append(("VF" if symbol == "[" else "", time_s))
        elif note.startswith("("):
            name = note.strip("(\0 ")
            changes.append(("VF" if name in _FIBRILLATION else name, time_s))
    ends_s = [*(time_s for _, time_s in changes), np.inf][1:]
    rhythms = tuple(
        (name, start_s, end_s) for (name, start_s), end_s in zip(changes, ends_s, strict=True)
    )
    labels = np.array([_AAMI.get(symbol, "") for symbol in marks.symbol], "U1")
    return times_s[labels != ""], labels[labels != ""], rhythms
