"""Refusing a lead that is dated far from the rest of its message."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from .decoded import Decoded, stretches

_WARNING = (
    "Channel {name} is dated {start}, over 5 minutes from the other leads of its message, so it "
    "was refused while they are analysed. Check the time that the sender gives each channel."
)


def refuse_stray_leads(readings: Sequence[Decoded], sent: Callable[[], datetime | None]) -> None:
    """Of one bed's leads in one message, keep those nearest to when it was sent, or else to now.

    A lead that also has signal among those is no stray: the message holds several stretches.
    """
    found = stretches([channel for reading in readings for channel in reading.channels])
    with_ecg = [each for each in found if any(channel.kind == "ecg" for channel in each)]
    if len(found) < 2 or not with_ecg:
        return
    sent_s = (sent() or datetime.now(UTC)).timestamp()
    kept = min(with_ecg, key=lambda each: min(abs(channel.span_s[1] - sent_s) for channel in each))
    leads = {(channel.kind, channel.name) for channel in kept}
    strays = [each for stretch in found for each in stretch if (each.kind, each.name) not in leads]
    for reading in readings:
        for channel in [each for each in reading.channels if each in strays]:
            reading.channels.remove(channel)
            start = channel.start and channel.start.isoformat(timespec="seconds")
            reading.warnings.append(_WARNING.format(name=channel.name or "ECG", start=start))
