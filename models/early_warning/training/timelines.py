"""The beats of the training records, and what their annotators marked."""

import re
import sys
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ
from wardbeat.models.common.training.cache import cached
from wardbeat.models.common.training.corpus import Record, records
from wardbeat.models.common.training.detectors import analyse

from .. import Floats
from ..symbols import ecg_levels


class Timeline(NamedTuple):
    database: str
    patient: str
    fold: int
    duration_s: float
    beats_s: Floats
    rr_s: Floats
    """NaN where it is unknown."""
    labels: NDArray[np.str_]
    rhythms: tuple[tuple[str, float, float], ...]
    ecg_levels: Floats
    """Of the first lead. Empty where there is no signal."""


def timelines(data: Path, database: str, cache: Path) -> list[Timeline]:
    """A database's train split. Reading it takes minutes, so it is kept until its files change."""
    files = sorted((file.name, file.stat().st_size) for file in (data / database).glob("*"))

    def read() -> list[Timeline]:
        print(f"Reading {database}", file=sys.stderr)
        return [
            _timeline(record, data)
            for record in records(data, database, "ari" if database == "sddb" else "atr")
            if record.row.get("label") != "continuation-with-af"
        ]

    return cached(cache / f"{database}-{zlib.crc32(repr(files).encode()):08x}.pickle", read)


def _timeline(record: Record, data: Path) -> Timeline:
    if len(record.beats_s):
        beats = record.beats_s, np.diff(record.beats_s, prepend=np.nan), record.labels
    else:
        beats = _detected_beats(record)
    duration_s = record.ecg.shape[1] / ECG_RATE_HZ or float(record.beats_s[-1])
    rhythms = record.rhythms
    if record.row.get("label") == "just-before-af":
        rhythms += (("AFIB", duration_s, np.inf),)
    header = (data / record.database / f"{record.name}.hea").read_text("latin-1")
    if onset := re.search(r"vfon: *(\d+):(\d+):(\d+)", header):
        hours, minutes, seconds = map(int, onset.groups())
        rhythms += (("VF", 3600 * hours + 60 * minutes + seconds, np.inf),)
    patient = f"{record.database}/{record.row.get('subject') or record.name}"
    levels = _first_lead_levels(record)
    return Timeline(record.database, patient, record.fold, duration_s, *beats, rhythms, levels)


def _first_lead_levels(record: Record) -> Floats:
    if not record.leads:
        return np.zeros(0)
    whole_seconds = record.ecg[0, : record.ecg.shape[1] // ECG_RATE_HZ * ECG_RATE_HZ]
    return ecg_levels(np.nan_to_num(whole_seconds).astype(float))


def _detected_beats(record: Record) -> tuple[Floats, Floats, NDArray[np.str_]]:
    """As a ward would have them, errors and all."""
    beats = analyse(record.leads, record.ecg, "pvc").beats
    return (
        np.array([beat.time_s for beat in beats]),
        np.array([beat.rr_s if beat.reliable else None for beat in beats], float),
        np.array([beat.label for beat in beats], "U1"),
    )
