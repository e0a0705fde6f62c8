"""Times for monitors that send none."""

from datetime import UTC, datetime, timedelta

from wardbeat.adapters.common.decoded import Decoded

_JITTER = timedelta(seconds=3)
_MAX_CHANNELS = 50_000


class ArrivalClock:
    """Lays blocks end to end, so that the network's jitter tears no gaps into the signal."""

    def __init__(self) -> None:
        self._ends: dict[object, datetime] = {}

    def stamp(self, decoded: Decoded) -> None:
        if len(self._ends) > _MAX_CHANNELS:
            self._ends.clear()
        now = datetime.now(UTC)
        for channel in decoded.channels:
            if channel.start is None and channel.rate_hz and channel.rate_hz >= 1:
                key = (decoded.location, decoded.patient, channel.name)
                duration = timedelta(seconds=channel.duration_s)
                end = self._ends.get(key)
                by_arrival = now - duration
                channel.start = end if end and by_arrival < end + _JITTER else by_arrival
                self._ends[key] = channel.start + duration
