"""Median beats of the train splits, with the boundaries that cardiologists marked on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.median_beat import Positions, aligned, cut, typical, without_baseline
from wardbeat.models.common.training.cache import cached
from wardbeat.models.common.training.corpus import Record, records

from .. import SPAN

_STRETCH_S = 20
_FEWEST_BEATS = 3
_PACED_IN_QTDB = ("sel102", "sel104")
"""Excerpts of paced MIT-BIH records. The QT Database marks their beats as normal."""


@dataclass(frozen=True, eq=False)
class AnnotatedBeats:
    """Like beats from a few seconds of one record."""

    record: Record
    leads: tuple[str, ...]
    beats: Samples
    median: Samples
    marks_s: NDArray[np.float64]
    """A row for each beat: its QRS onset, QRS end and T end."""
    next_beat_s: float
    paced: bool
    fibrillating: bool

    @property
    def boundaries_s(self) -> NDArray[np.float64]:
        return np.asarray(typical(self.marks_s.astype(np.float32)), float)


def read_annotated(data: Path, out: Path) -> list[AnnotatedBeats]:
    """Reading takes a minute, so the result is kept in `out` for the next run."""
    return cached(out / "qt-marked.pickle", lambda: _read(data))


def _read(data: Path) -> list[AnnotatedBeats]:
    """LUDB is marked in each lead by itself, and the QT Database in both leads together."""
    annotated: list[AnnotatedBeats] = []
    for record in records(data, "ludb"):
        path = data / "ludb" / record.name
        diagnoses = " ".join(wfdb.rdheader(str(path)).comments)
        paced, fibrillating = "pacing" in diagnoses, "Rhythm: Atrial f" in diagnoses
        for row, lead in enumerate(record.leads):
            annotated += _stretches(record, [row], _marks_s(path, lead), paced, fibrillating)
    for record in records(data, "qtdb"):
        marks_s = _marks_s(data / "qtdb" / record.name, "q1c")
        annotated += _stretches(record, [0, 1], marks_s, record.name in _PACED_IN_QTDB, False)
    return annotated


def _marks_s(path: Path, annotator: str) -> NDArray[np.float64]:
    """A row for each beat: its peak, QRS onset, QRS end and T end, or NaN."""
    marks = wfdb.rdann(str(path), annotator)
    symbols, times_s = [*marks.symbol, ""], marks.sample / marks.fs
    rows = []
    for at, symbol in enumerate(marks.symbol):
        if symbol not in "()ptu":
            whole = symbol == "N" and symbols[at - 1] + symbols[at + 1] == "()"
            edges_s = times_s[[at - 1, at + 1]] if whole else (np.nan, np.nan)
            rows.append([times_s[at], *edges_s, np.nan])
        elif symbol == "t" and symbols[at + 1] == ")" and rows and times_s[at] < rows[-1][0] + 0.9:
            rows[-1][3] = times_s[at + 1]
    return np.array(rows).reshape(-1, 4)


def _stretches(
    record: Record, rows: list[int], marks_s: NDArray[np.float64], paced: bool, fibrillating: bool
) -> Iterator[AnnotatedBeats]:
    intervals_s = np.diff(marks_s[:, 0], append=np.inf)
    whole = ~np.isnan(marks_s).any(axis=1)
    stretch = (marks_s[:, 0] - marks_s[:1, 0]) // _STRETCH_S
    for number in np.unique(stretch):
        chosen = whole & (stretch == number)
        # Late in a QT Database record, only single beats are marked.
        if (chosen & (intervals_s < 2.5)).sum() < _FEWEST_BEATS:
            continue
        peaks: Positions = np.rint(marks_s[chosen, 0] * ECG_RATE_HZ).astype(np.intp)
        ecg = without_baseline(record.ecg[rows], peaks)
        at = aligned(ecg, peaks)
        if len(at) >= _FEWEST_BEATS:
            kept = np.abs(peaks - at[:, np.newaxis]).argmin(axis=1)
            beats = cut(ecg, at, SPAN)
            yield AnnotatedBeats(
                record,
                tuple(record.leads[row] for row in rows),
                beats,
                typical(beats),
                marks_s[chosen][kept, 1:] - at[:, np.newaxis] / ECG_RATE_HZ,
                float(np.median(intervals_s[chosen & (intervals_s < 2.5)])),
                paced,
                fibrillating,
            )
