"""Real rhythms from the day-long databases that have beats but no signal.

The databases with signal hold few runs of atrial beats, and little sinus arrhythmia.
"""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from wardbeat.models.common.training.corpus import Record, records
from wardbeat.models.common.training.strips import BeatSequence

SECONDS = 60
_RR_RANGE_S = (0.26, 3.5)
_UNEVEN = 0.15


def real_sequences(rng: Generator, data: Path) -> list[BeatSequence]:
    """From each patient as many as the root of what they have, so that none outweighs the rest."""
    sequences = []
    for database in ("ltafdb", "nsrdb"):
        for record in records(data, database):
            ectopic, normal = record.labels == "S", record.labels == "N"
            uneven = np.abs(np.diff(np.log(np.diff(record.beats_s) + 1e-3))) > _UNEVEN
            for chosen, weight in (
                (ectopic[2:], 0.5),
                (ectopic[2:] & ectopic[1:-1] & ectopic[:-2], 1.0),
                (uneven & normal[2:] & normal[1:-1] & normal[:-2], 0.25),
            ):
                times_s = record.beats_s[2:][chosen]
                times_s = times_s[~record.during(times_s, "AFIB")]
                for time_s in rng.permutation(times_s)[: round(weight * len(times_s) ** 0.5)]:
                    if sequence := _around(record, time_s - rng.uniform(0.3, 0.9) * SECONDS):
                        sequences.append(sequence)
    return sequences


def _around(record: Record, start_s: float) -> BeatSequence | None:
    inside = slice(*np.searchsorted(record.beats_s, [start_s, start_s + SECONDS]))
    times_s, labels = record.beats_s[inside], record.labels[inside]
    rr_s = np.diff(times_s)
    usable = (
        len(rr_s) > SECONDS / 3
        and _RR_RANGE_S[0] < rr_s.min() <= rr_s.max() < _RR_RANGE_S[1]
        and set(labels) <= {"N", "S", "V"}
        and not record.during(times_s, "AFIB").any()
    )
    return (times_s - start_s, labels) if usable else None
