"""How well a node reaches the journal's servers, so that one which is cut off can stand back."""

import math

from ..core.health_reports import Reach

_GAP_S = 2
_LASTING_S = 5


class Reachability:
    """Told of each answer, which comes about once a second. Times are on a monotonic clock.

    An outage for all makes no node look better than another: each stops being steady well before
    any is lost, and has time to come back before any is steady again.
    """

    def __init__(self) -> None:
        self._answered_s = self._unbroken_since_s = -math.inf

    def note_answer(self, now_s: float) -> None:
        if now_s - self._answered_s > _GAP_S:
            self._unbroken_since_s = now_s
        self._answered_s = now_s

    def reach(self, now_s: float) -> Reach:
        silent_s = now_s - self._answered_s
        if silent_s > _LASTING_S:
            return "lost"
        is_steady = silent_s <= _GAP_S and now_s - self._unbroken_since_s > _LASTING_S
        return "steady" if is_steady else "unsteady"
