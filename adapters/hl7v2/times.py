"""HL7 timestamps, the zone of those that state none, and times for monitors that send none."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from wardbeat.adapters.common.decoded import Decoded
from wardbeat.engine import WardbeatError

# Mindray writes milliseconds with no dot before them.
_TIMESTAMP = re.compile(
    r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(?:[.,]?(\d{1,9}))?)?)?)?"
    r" ?(Z|[+-]\d\d(?::?[0-5]\d)?)?",
    re.ASCII,
)
_YEARS = range(1900, 3000)
_JITTER = timedelta(seconds=3)
_MAX_CHANNELS = 50_000


@dataclass
class TimeParser:
    """Reads the timestamps of one message, as times with a fixed offset from UTC."""

    zone: tzinfo | None
    """None stands for the zone of this machine."""
    latest: datetime | None = None
    """The time last read from this feed."""
    assumed_zone: bool = False

    def read(self, text: str, field: str) -> datetime | None:
        if not text:
            return None
        try:
            time = _parse(text)
            self.latest = time if time.tzinfo else self._place(time)
        except (ValueError, OSError):
            raise WardbeatError(
                f"{field} is not a time. Write it as YYYYMMDDHHMMSS.SSS+ZZZZ."
            ) from None
        return self.latest

    def peek(self, text: str) -> datetime | None:
        """A time that only helps to judge others. It moves nothing, and a bad one is none."""
        try:
            return replace(self).read(text, "")
        except WardbeatError:
            return None

    def _place(self, wall_time: datetime) -> datetime:
        """When daylight saving ends, an hour comes twice: take the one that continues the feed."""
        self.assumed_zone = self.zone is None
        readings = [
            datetime.fromtimestamp(wall_time.replace(tzinfo=self.zone, fold=fold).timestamp(), UTC)
            for fold in (0, 1)
        ]
        now = datetime.now(UTC)
        nearest = min(
            readings, key=lambda time: min(abs(time - now), abs(time - (self.latest or now)))
        )
        return wall_time.replace(tzinfo=timezone(wall_time - nearest.replace(tzinfo=None)))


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


def stated_zone(text: str) -> tzinfo | None:
    try:
        return _parse(text).tzinfo
    except ValueError:
        return None


def write_time(time: datetime) -> str:
    """Round to the 0.1 ms that HL7 allows."""
    if (time.utcoffset() or timedelta()) % timedelta(minutes=1):
        time = time.astimezone(UTC)
    time += timedelta(microseconds=50)
    return time.strftime(f"%Y%m%d%H%M%S.{time.microsecond // 100:04d}%z")


@lru_cache(maxsize=256)
def _parse(text: str) -> datetime:
    match = _TIMESTAMP.fullmatch(text)
    if not match or int(match[1]) not in _YEARS:
        raise ValueError("not a timestamp")
    year, month, day, hour, minute, second, fraction, offset = match.groups()
    clock = f"{hour or '00'}:{minute or '00'}:{second or '00'}.{fraction or '0'}"
    return datetime.fromisoformat(f"{year}-{month}-{day}T{clock}{offset or ''}")
