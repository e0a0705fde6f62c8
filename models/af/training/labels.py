"""The training records' beats, and which lie in fibrillation by their marks or their intervals."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import wfdb
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from wardbeat.models import qrs
from wardbeat.models.common.training.corpus import Record

from .. import HINDSIGHT_BEATS, STATE_SIZE
from .networks import IntervalNetwork
from .tachograms import hides_fibrillation, network_input, tachogram

_SURE = 2.0
"""Log odds beyond which the interval network may label a beat for the atrial one."""
_RESTING_REPEATS, _RESTING_LOG_ODDS = 3, -3.0


class Labelled(NamedTuple):
    """A record with, for each of its beats, the label and the interval network's opinion."""

    record: Record
    fibrillating: NDArray[np.float64]
    """One, zero, or NaN for unknown."""
    log_odds: NDArray[np.float32]


def with_found_beats(record: Record) -> Record:
    """The record with the QRS model's beats, errors and all, as a ward would have them."""
    found = [each for second in qrs.find_in_strip(record.ecg) for each in second]
    return replace(
        record,
        beats_s=np.array([each.time_s for each in found]),
        labels=np.array(["V" if each.ventricular > 0.5 else "N" for each in found], "U1"),
    )


def known_rhythm(record: Record) -> NDArray[np.bool_] | None:
    """Whether each beat is in fibrillation, for a record whose publishers say so."""
    label = record.row.get("label")
    if record.database == "cinc2017":
        return np.full(len(record.beats_s), label == "A")
    unlabelled = record.database == "cinc2015" or label == "continuation-with-af"
    marked = record.database in ("mitdb", "exercise")
    if unlabelled or (not marked and hides_fibrillation(record)):
        return None
    return record.during(record.beats_s, "AFIB")


def label(record: Record, intervals: IntervalNetwork) -> Labelled:
    log_odds = _log_odds(record, intervals)
    fibrillating = np.full(len(log_odds), np.nan)
    if record.database == "vfdb":
        # Its marks of a normal rhythm cover some stretches that look like fibrillation.
        fibrillating[record.during(record.beats_s, "N", "BI", "B") & (log_odds < -_SURE)] = 0
        fibrillating[record.during(record.beats_s, "AFIB")] = 1
    elif (known := known_rhythm(record)) is not None:
        fibrillating[:] = known
    else:
        fibrillating[minimum_filter1d(log_odds, 30) > _SURE] = 1
        # An even rhythm in intensive care is as likely paced or ventricular as from the sinus node.
        if record.row.get("verdict") != "true":
            fibrillating[maximum_filter1d(log_odds, 30) < -2 * _SURE] = 0
    return Labelled(record, fibrillating, log_odds)


def label_resting(record: Record, data: Path) -> Labelled:
    """Ten seconds with a diagnosis in the header. So few beats are repeated, to fill an example."""
    diagnoses = " ".join(wfdb.rdheader(str(data / record.database / record.name)).comments)
    fibrillating = np.nan if "flutter" in diagnoses else float("Atrial fibrillation" in diagnoses)
    beats_s = np.tile(record.beats_s, _RESTING_REPEATS)
    return Labelled(
        replace(record, beats_s=beats_s, labels=np.tile(record.labels, _RESTING_REPEATS)),
        np.full(len(beats_s), fibrillating),
        np.full(len(beats_s), _RESTING_LOG_ODDS, np.float32),
    )


def _log_odds(record: Record, intervals: IntervalNetwork) -> NDArray[np.float32]:
    beats = tachogram(record)
    inputs = torch.from_numpy(network_input(beats, np.zeros(len(beats), bool)))
    with torch.no_grad():
        now, hindsight = intervals(inputs[None], torch.zeros(2, 1, STATE_SIZE))[0][0].numpy().T
    return np.append(hindsight[HINDSIGHT_BEATS - 1 :], now[[-1] * HINDSIGHT_BEATS])
