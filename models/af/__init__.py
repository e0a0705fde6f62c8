"""Evidence of atrial fibrillation in beat intervals and in atrial waves. See CARD.md."""

import math
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import OnnxModel, Samples, weights_fingerprint
from wardbeat.models.common import window

INTERVALS_MODEL = OnnxModel(Path(__file__).with_name("intervals.onnx"))
ATRIA_MODEL = OnnxModel(Path(__file__).with_name("atria.onnx"))
FINGERPRINT = weights_fingerprint(INTERVALS_MODEL.path, ATRIA_MODEL.path)

CONTEXT_BEATS = 24
"""Each interval is compared with this many before it."""
HINDSIGHT_BEATS = 12
"""A beat is judged once more when this many have followed it."""
STATE_SIZE = 48
RR_RANGE_S = (0.2, 3.0)

SEGMENT = np.arange(-50, 14)
"""Samples around a beat at `window.RATE_HZ`: from 400 ms before it to the end of its QRS."""
FEWEST_SEGMENTS, MOST_SEGMENTS = 5, 12


class Interval(NamedTuple):
    end_s: float
    rr_s: float
    ventricular: bool = False
    """Of the beat at its end."""
    after_gap: bool = False
    """The interval before it is unknown."""


class IntervalClassifier:
    """Runs the recurrent network over one patient's beats."""

    def __init__(self) -> None:
        # Zeros stand for intervals of a second, marked as following a gap.
        self._context = deque([(0.0, 0.0, 1.0)] * CONTEXT_BEATS, maxlen=CONTEXT_BEATS)
        self._state = np.zeros((2, 1, STATE_SIZE), np.float32)

    def read(self, intervals: list[Interval]) -> list[list[float]]:
        """For each, the log odds of fibrillation at its end and `HINDSIGHT_BEATS` earlier."""
        shortest_s, longest_s = RR_RANGE_S
        rows = [
            (math.log(min(max(rr_s, shortest_s), longest_s)), ventricular, after_gap)
            for _, rr_s, ventricular, after_gap in intervals
        ]
        inputs = {"beats": np.array([[*self._context, *rows]], np.float32), "state": self._state}
        log_odds, self._state = INTERVALS_MODEL.run(inputs)
        self._context.extend(rows)
        return list(log_odds[0].tolist())


def atrial_log_odds(ecg: Samples, beats_s: NDArray[np.float64]) -> float:
    """Log odds of fibrillation from the waves before these beats, timed from the ECG's start."""
    filtered = window.band_pass(ecg)
    at = np.rint(beats_s * window.RATE_HZ).astype(int)
    segments = filtered.take(at[:, None] + SEGMENT, axis=1, mode="clip")
    (by_lead,) = ATRIA_MODEL.run({"segments": segments})
    return float(by_lead.mean())
