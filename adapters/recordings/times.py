"""What the readers agree on about time."""

from datetime import datetime, tzinfo

# A longer break is a wrong clock or a second recording, and would take hours to step through.
LONGEST_GAP_S = 24 * 3600


def zoned(time: datetime | None, zone: tzinfo | None) -> datetime | None:
    """Put a naive time in `zone`, or else in this machine's. A year such as 1 means "unknown"."""
    if time is None or not 1900 < time.year < 2200:
        return None
    if time.tzinfo:
        return time
    return time.replace(tzinfo=zone) if zone else time.astimezone()
