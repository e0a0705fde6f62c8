"""The real recordings: their beats, their marked P waves, and the rhythms that they may hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from wardbeat.models.af.training.labels import with_found_beats
from wardbeat.models.af.training.tachograms import hides_fibrillation
from wardbeat.models.common.training.corpus import Record, records

from .. import Rhythm

DATABASES = (
    *("ludb", "qtdb", "chapman", "cinc2017"),
    *("mitdb", "svdb", "afpdb", "vfdb", "exercise"),
)
_FEWEST_BEATS = 4

_OTHER, _FIBRILLATION, _FLUTTER = (Rhythm.OTHER,), (Rhythm.FIBRILLATION,), (Rhythm.FLUTTER,)
_NO_BLOCK = (*_OTHER, *_FIBRILLATION, *_FLUTTER)
_STRIPS = {
    "N": _OTHER,
    "A": _FIBRILLATION,
    "O": tuple(each for each in Rhythm if each is not Rhythm.FIBRILLATION),
    "~": _OTHER,
}
_MARKS = {
    "AFIB": _FIBRILLATION,
    # The little flutter that is marked is hard to tell from the fibrillation around it.
    "AFL": (*_FIBRILLATION, *_FLUTTER),
    **dict.fromkeys(("VF", "VT", "NOISE", "ASYS", "P", "HGEA"), _NO_BLOCK),
}


@dataclass(frozen=True, eq=False)
class Recording:
    record: Record
    group: str
    """Recordings of a group share its part of each batch."""
    rhythms: tuple[Rhythm, ...]
    """It holds one of these, wherever its own marks say no more."""
    p_waves_s: NDArray[np.float64]
    """A row for each marked P wave: its onset, peak and end."""
    sinus: bool
    """Each beat follows a P wave at a normal distance."""

    def allowed(self, times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        """By rhythm and time, whether it may be the true one."""
        allowed = np.zeros((len(Rhythm), len(times_s)), bool)
        allowed[list(self.rhythms)] = True
        for mark, start_s, end_s in self.record.rhythms:
            if mark in _MARKS and start_s < times_s[-1] and end_s > times_s[0]:
                during = (times_s >= start_s) & (times_s < end_s)
                allowed[:, during] = [[each in _MARKS[mark]] for each in Rhythm]
        return allowed


def read_recordings(data: Path) -> Iterator[Recording]:
    for database in DATABASES:
        for record in records(data, database):
            if database not in ("mitdb", "svdb"):
                record = with_found_beats(record)
            if len(record.beats_s) >= _FEWEST_BEATS:
                yield _labelled(record, data / database / record.name)


def _labelled(record: Record, path: Path) -> Recording:
    group, sinus, p_waves_s = record.database, False, np.zeros((0, 3))
    rhythms: tuple[Rhythm, ...] = _OTHER
    if group == "cinc2017":
        label = record.row["label"]
        group, rhythms, sinus = f"hand-held {label}", _STRIPS[label], label == "N"
    elif group in ("chapman", "ludb"):
        notes = record.row.get("diagnoses") or " ".join(wfdb.rdheader(str(path)).comments)
        if "AFL" in notes or "Atrial flutter" in notes:
            group, rhythms = "resting flutter", _FLUTTER
        elif "AFIB" in notes or "Atrial fibrillation" in notes:
            group, rhythms = "resting AF", _FIBRILLATION
        elif "pacing" in notes:
            group, rhythms = "resting", tuple(Rhythm)
        else:
            group, sinus = "resting", "AVB" not in notes and "AV block" not in notes
            if record.database == "ludb":
                group, p_waves_s = "marked", _p_waves_s(path, "ii")
    elif group == "qtdb":
        p_waves_s = _p_waves_s(path, "q1c")
        group, rhythms = ("marked", _OTHER) if len(p_waves_s) else ("resting", _NO_BLOCK)
    elif group in ("svdb", "afpdb", "vfdb"):
        unmarked_af = record.row.get("label") == "continuation-with-af" or group == "vfdb"
        if unmarked_af or hides_fibrillation(record):
            rhythms = _NO_BLOCK
    return Recording(record, group, rhythms, p_waves_s, sinus)


def _p_waves_s(path: Path, annotator: str) -> NDArray[np.float64]:
    marks = wfdb.rdann(str(path), annotator)
    symbols, times_s = "".join(marks.symbol), marks.sample / marks.fs
    starts = [at for at in range(len(symbols)) if symbols.startswith("(p)", at)]
    return np.array([times_s[at : at + 3] for at in starts]).reshape(-1, 3)
