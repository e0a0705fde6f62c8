"""Beats for the training records that have none annotated."""

from dataclasses import replace

import numpy as np

from wardbeat.engine import ECG_RATE_HZ
from wardbeat.models import qrs
from wardbeat.models.training.corpus import Record


def with_found_beats(record: Record) -> Record:
    """The record with the QRS model's beats, errors and all, as a ward would have them."""
    tracker, window = qrs.QrsTracker(), round(qrs.WINDOW_S * ECG_RATE_HZ)
    leads = tuple(map(str, range(len(record.ecg))))
    padded = np.pad(record.ecg, ((0, 0), (window, 0)), constant_values=np.nan)
    found = []
    for end_s in range(1, record.ecg.shape[1] // ECG_RATE_HZ + 1):
        found += tracker.advance(leads, padded[:, end_s * ECG_RATE_HZ :][:, :window], end_s)
    return replace(
        record,
        beats_s=np.array([each.time_s for each in found]),
        labels=np.array(["V" if each.ventricular > 0.5 else "N" for each in found], "U1"),
    )
