"""Beats for the training records that have none annotated."""

from dataclasses import replace

import numpy as np

from wardbeat.models import qrs
from wardbeat.models.common.training.corpus import Record


def with_found_beats(record: Record) -> Record:
    """The record with the QRS model's beats, errors and all, as a ward would have them."""
    found = [each for second in qrs.find_in_strip(record.ecg) for each in second]
    return replace(
        record,
        beats_s=np.array([each.time_s for each in found]),
        labels=np.array(["V" if each.ventricular > 0.5 else "N" for each in found], "U1"),
    )
