"""One stretch of signal out of many Observations."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from wardbeat.adapters.common.decoded import Decoded, DecodedChannel
from wardbeat.adapters.common.stray_leads import refuse_stray_leads


def join(readings: list[Decoded], sent: datetime | None = None) -> list[Decoded]:
    """Put together the leads and consecutive pieces that separate Observations hold.

    Only those of one known patient or bed are joined. What is left over follows in time order.
    """
    by_subject: dict[object, list[Decoded]] = {}
    for reading in readings:
        is_known = reading.patient is not None or reading.location.is_bed
        is_whole = bool(reading.channels) and not reading.problems()
        key = (reading.patient, reading.location) if is_known and is_whole else id(reading)
        by_subject.setdefault(key, []).append(reading)
    joined = []
    for readings_of_one in by_subject.values():
        alike = _without_strays(readings_of_one, sent)
        runs: list[_ContiguousReadings] = []
        for reading in sorted(alike, key=_start_s):
            if not (runs and all(map(runs[-1].is_continued_by, reading.channels))):
                runs.append(_ContiguousReadings())
            runs[-1].add(reading)
        joined += [run.whole() for run in runs]
    return joined


def _without_strays(readings: list[Decoded], sent: datetime | None) -> list[Decoded]:
    # Separate strips may well be of different leads and days.
    live = [reading for reading in readings if reading.continuous]
    for group in (live, *([each] for each in readings if not each.continuous)):
        refuse_stray_leads(group, lambda: sent)
    kept = [reading for reading in readings if reading.channels] or readings
    kept[0].warnings += [
        w for each in readings if kept[0].channels and not each.channels for w in each.warnings
    ]
    return kept


class _ContiguousReadings:
    """Readings in which each channel goes on without a gap or an overlap."""

    def __init__(self) -> None:
        self._readings: list[Decoded] = []
        self._pieces: dict[tuple[str, str | None], list[DecodedChannel]] = {}
        self._counts: dict[tuple[str, str | None], int] = {}

    def add(self, reading: Decoded) -> None:
        self._readings.append(reading)
        for channel in reading.channels:
            key = (channel.kind, channel.name)
            self._pieces.setdefault(key, []).append(channel)
            self._counts[key] = self._counts.get(key, 0) + channel.samples.size

    def whole(self) -> Decoded:
        if len(self._readings) == 1:
            return self._readings[0]
        return replace(
            self._readings[0],
            channels=[
                replace(pieces[0], samples=np.concatenate([piece.samples for piece in pieces]))
                for pieces in self._pieces.values()
            ],
            continuous=any(reading.continuous for reading in self._readings),
            warnings=list(dict.fromkeys(w for each in self._readings for w in each.warnings)),
        )

    def is_continued_by(self, channel: DecodedChannel) -> bool:
        key = (channel.kind, channel.name)
        first = self._pieces[key][0] if key in self._pieces else self._readings[0].channels[0]
        if not (first.start and channel.start and channel.rate_hz):
            return False
        if key not in self._pieces:  # another lead of the same moment
            return abs(channel.start - first.start) < timedelta(seconds=1)
        gap = (channel.start - first.start).total_seconds() * channel.rate_hz - self._counts[key]
        return (first.rate_hz, first.unit) == (channel.rate_hz, channel.unit) and abs(gap) <= 0.5


def _start_s(reading: Decoded) -> float:
    return min((c.start.timestamp() for c in reading.channels if c.start), default=0.0)
