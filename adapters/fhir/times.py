"""FHIR's dateTime, and when an Observation's signal begins."""

from datetime import datetime, tzinfo

from wardbeat.engine import WardbeatError

from .elements import Observation

_YEARS = range(1901, 2200)


class DateTimeParser:
    """Reads the times of one Observation, and notes in `warnings` what it had to assume."""

    def __init__(self, zone: tzinfo | None, warnings: list[str]) -> None:
        self._zone = zone
        self._warnings = warnings

    def span(self, observation: Observation) -> tuple[datetime | None, float | None]:
        """The start, and the length in seconds if it is stated."""
        period = observation.effective_period
        stated = observation.effective_date_time or observation.effective_instant or period.start
        start, end = self.read(stated), self.read(period.end)
        if stated and not start:
            self._warnings.append("The Observation has a date but no time of day.")
        if not (start and end):
            return start, None
        if end < start:
            self._warnings.append("effectivePeriod ends before it starts: its ends were swapped.")
        return min(start, end), abs(end - start).total_seconds() or None

    def read(self, text: str | None) -> datetime | None:
        """None for a bare date, which places no sample."""
        if not text or len(text) <= len("2000-01-01"):
            return None
        try:
            time = datetime.fromisoformat(text.strip())
        except ValueError:
            time = None
        if time is None or time.year not in _YEARS:
            raise WardbeatError(
                "A time in the Observation cannot be read. Write it as 2024-05-01T12:00:00-05:00."
            )
        if time.tzinfo:
            return time
        if self._zone is None:
            self._warnings.append(
                "A time has no time zone, so this machine's was taken. Set timezone to choose."
            )
        # A fixed offset, since sums in a named zone go by the wall clock.
        placed = time.replace(tzinfo=self._zone) if self._zone else time.astimezone()
        return datetime.fromisoformat(placed.isoformat())
