"""Evidence of atrial fibrillation from the intervals between beats. See CARD.md."""

import math
from collections import deque
from pathlib import Path

import numpy as np

from wardbeat.models.runtime import session

INTERVALS_MODEL = Path(__file__).with_name("intervals.onnx")

CONTEXT_BEATS = 24
"""Each interval is compared with this many before it."""
HINDSIGHT_BEATS = 12
"""A beat is judged once more when this many have followed it."""
STATE_SIZE = 48
RR_RANGE_S = (0.2, 3.0)


class IntervalReader:
    """Runs the recurrent network over one patient's beats."""

    def __init__(self) -> None:
        # Zeros stand for intervals of a second, marked as following a gap.
        self._context = deque([(0.0, 0.0, 1.0)] * CONTEXT_BEATS, maxlen=CONTEXT_BEATS)
        self._state = np.zeros((1, 1, STATE_SIZE), np.float32)

    def read(self, beats: list[tuple[float, bool, bool]]) -> list[list[float]]:
        """Take each beat's interval, whether it is ventricular and whether it follows a gap.

        Return for each the log odds of fibrillation now, and `HINDSIGHT_BEATS` earlier.
        """
        shortest_s, longest_s = RR_RANGE_S
        rows = [
            (math.log(min(max(rr_s, shortest_s), longest_s)), ventricular, after_gap)
            for rr_s, ventricular, after_gap in beats
        ]
        inputs = {"beats": np.array([[*self._context, *rows]], np.float32), "state": self._state}
        log_odds, self._state = session(INTERVALS_MODEL).run(None, inputs)
        self._context.extend(rows)
        return list(log_odds[0].tolist())
