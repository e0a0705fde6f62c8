"""Model-labelled rhythms for records that have none marked.

Only a few annotated patients have AF in two leads. Without more, the network learns those people.
"""

from dataclasses import replace

import numpy as np

from wardbeat.engine import ECG_RATE_HZ
from wardbeat.models.common.training.corpus import Record
from wardbeat.models.common.training.detectors import analyse

_UNSURE = (
    "noise",
    "lead_off",
    "ventricular_fibrillation",
    "ventricular_run",
    "ventricular_tachycardia",
    "sustained_ventricular_tachycardia",
)
_CLEAR_OF_AF_S = 10


def model_labelled(record: Record, until_s: int) -> Record:
    """AFIB where the default detectors find it, and CONDUCTED where they find nothing grave."""
    ecg = record.ecg[:2, : until_s * ECG_RATE_HZ]
    episodes = analyse("01"[: len(ecg)], ecg, "noise_quality", "vf_vt", "pvc", "af").episodes
    middles_s = np.arange(ecg.shape[1] // ECG_RATE_HZ) + 0.5
    fibrillating, near, unsure = np.zeros((3, len(middles_s)), bool)
    for episode in episodes:
        kind = episode.kind.name
        outside_s = np.maximum(episode.start_s - middles_s, middles_s - (episode.end_s or np.inf))
        if kind == "atrial_fibrillation":
            fibrillating |= outside_s < 0
            near |= outside_s < _CLEAR_OF_AF_S
        elif kind in _UNSURE:
            unsure |= outside_s < 1
    names = np.select([unsure, fibrillating, near], ["", "AFIB", ""], "CONDUCTED").tolist()
    marks = [(name, float(second), second + 1.0) for second, name in enumerate(names)]
    return replace(record, rhythms=(*marks, ("", len(names), np.inf)))
