"""Old signal that arrives in any order beside a live feed, gathered until it can be analysed."""

from collections import defaultdict

from .arrival import Arrival
from .stream import REORDER_WINDOW_S

_MOST_S = 300
"""More would hold up the live beds while it is analysed."""
_SHORTEST_S = 4
"""Nothing can be found in less."""
_QUIET_S = (2, 30)
_QUIET_INTERVALS = 3


class Backfill:
    def __init__(self) -> None:
        self._arrivals: list[Arrival] = []
        self._signal_s = self._received_s = self._interval_s = 0.0

    def __bool__(self) -> bool:
        return bool(self._arrivals)

    @property
    def is_full(self) -> bool:
        return self._signal_s >= _MOST_S

    @property
    def end_stamp_s(self) -> float:
        return max(each.stamp_s + each.duration_s for each in self._arrivals)

    def add(self, arrival: Arrival) -> None:
        if self._arrivals:
            self._interval_s = max(self._interval_s, arrival.received_s - self._received_s)
        self._arrivals.append(arrival)
        self._signal_s += arrival.duration_s
        self._received_s = max(self._received_s, arrival.received_s)

    def has_ended(self, now_s: float) -> bool:
        """Whether its sender has been quiet for a few of its own intervals."""
        least_s, most_s = _QUIET_S
        quiet_s = min(max(_QUIET_INTERVALS * self._interval_s, least_s), most_s)
        too_short = self._signal_s < _SHORTEST_S
        return now_s - self._received_s > (most_s if too_short else quiet_s)

    def is_keeping_up(self, now_s: float, for_s: float) -> bool:
        """Whether newer and newer signal has been coming for this long."""
        first, last = self._arrivals[0], self._arrivals[-1]
        return now_s - first.received_s > for_s and last.stamp_s - first.stamp_s > for_s / 2

    def take_runs(self) -> list[list[Arrival]]:
        """Empty it, into stretches of one sender and patient that are each in order."""
        runs: defaultdict[object, list[list[Arrival]]] = defaultdict(list)
        for arrival in sorted(self._arrivals, key=lambda arrival: arrival.stamp_s):
            own = runs[arrival.sender, arrival.waveform.patient]
            last = own[-1][-1] if own else None
            if last and arrival.stamp_s - last.stamp_s - last.duration_s <= REORDER_WINDOW_S:
                own[-1].append(arrival)
            else:
                own.append([arrival])
        self._arrivals, self._signal_s, self._interval_s = [], 0.0, 0.0
        return [
            run
            for own in runs.values()
            for run in own
            if run[-1].stamp_s + run[-1].duration_s - run[0].stamp_s >= _SHORTEST_S
        ]
