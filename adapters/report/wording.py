"""Times and numbers, as the report writes them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from wardbeat.adapters.common.text import elapsed

NOTHING = "\N{EN DASH}"


@dataclass(frozen=True)
class TimeFormat:
    """The time of day if the recording's start is known, and else the time since its start."""

    start: datetime | None
    duration_s: float

    def at(self, time_s: float) -> str:
        if self.start is None:
            return elapsed(int(time_s))
        time = self._after(self.start, time_s)
        if self.start.date() == self._after(self.start, self.duration_s).date():
            return f"{time:%H:%M:%S}"
        return f"{time.day} {time:%b %H:%M:%S}"

    def ticks_s(self, step_s: int) -> list[float]:
        """The moments within the recording at which the clock shows a round time."""
        start = self.start
        phase_s = start.hour * 3600 + start.minute * 60 + start.second if start else 0
        return list(range(-phase_s % step_s, int(self.duration_s) + 1, step_s))

    @staticmethod
    def _after(start: datetime, time_s: float) -> datetime:
        return (start.astimezone(UTC) + timedelta(seconds=int(time_s))).astimezone(start.tzinfo)


def length(duration_s: float) -> str:
    if duration_s < 59.95:
        return f"{round(duration_s, 1):g} s"
    minutes, seconds = divmod(round(duration_s), 60)
    if minutes < 60:
        return f"{minutes} min {seconds} s" if seconds else f"{minutes} min"
    hours, minutes = divmod(round(duration_s / 60), 60)
    return f"{hours} h {minutes} min" if minutes else f"{hours} h"


def percent(part: float | None, whole: float) -> str:
    """Neither a little nor nearly all is rounded away."""
    if part is None or not whole:
        return NOTHING
    share = round(100 * part / whole, 6)
    if 0 < share < 0.1:
        return "<0.1%"
    return ">99.9%" if 99.9 < share < 100 else f"{round(share, 1):g}%"


def whole_number(value: float | None) -> str:
    return NOTHING if value is None else f"{value:.0f}"


def plain(value: str | float | bool) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
