"""The technical alert that the analysis is behind the feeds."""

from itertools import count

from ..core.kinds import ANALYSIS_DELAYED
from ..core.messages import Location
from ..patients.attribution import Claim
from ..store.partitions import Partition
from .pending import PendingFinding, technical_alert

_CAUGHT_UP_S = 2


class LagAlert:
    """One for all the beds of a partition, since one for each would add to the overload."""

    def __init__(self, partition: Partition, after_s: float) -> None:
        # Under a key of this partition's, a recovery finds the alert and ends it.
        self._key = next(filter(partition.holds, (f"engine {number}" for number in count())))
        self._after_s = after_s
        self._open: PendingFinding | None = None

    def review(self, lag_s: float, now_s: float) -> list[PendingFinding]:
        if self._open and lag_s < min(_CAUGHT_UP_S, self._after_s):
            closed, self._open = self._open.ended(now_s), None
            return [closed]
        if self._open or lag_s < self._after_s:
            return []
        cause = f"Signal waits {lag_s:.0f} s for analysis, so alerts may come that late."
        nobody = Claim(Location(), None)
        self._open = technical_alert(
            ANALYSIS_DELAYED, "wardbeat", self._key, nobody, now_s, cause=cause
        )
        return [self._open]
