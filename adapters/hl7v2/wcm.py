"""IHE waveforms (WCM): an OBX row of samples for each channel, and rows of attributes under it."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property, lru_cache
from itertools import takewhile
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.adapters.common.labels import MAX_LABEL_LENGTH, Label
from wardbeat.engine import WardbeatError

from .channels import RawChannel, whole_if_near
from .message import Segment
from .samples import parse_samples
from .times import TimeParser
from .units import Scale, parse_number, row_scale

Meaning: TypeAlias = Literal["rate", "period", "resolution", "invalid"]

# Names come first, because senders number these as they please.
_MEANINGS: dict[str, Meaning] = {
    "MDC_ATTR_SAMP_RATE": "rate",
    "MDC_ATTR_SAMPLE_RATE": "rate",
    "68320": "rate",
    "MDC_ATTR_TIME_PD_SAMP": "period",
    "67981": "period",
    "MDC_ATTR_NU_MSMT_RES": "resolution",
    "MDC_ATTR_SA_MSMT_RES": "resolution",
    "67945": "resolution",
    "196660": "invalid",
    "262196": "invalid",
    "197376": "invalid",
    "197378": "invalid",
}
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "\N{MICRO SIGN}s": 1e-6}
_MAX_SHARED_ATTRIBUTES = 256


class _Attribute(NamedTuple):
    path: str
    row: Segment
    leading: bool
    """Whether it comes before every waveform."""


class WcmChannel(RawChannel):
    order_start: datetime | None = None

    def __init__(self, row: Segment, path: str, times: TimeParser) -> None:
        self.path = path
        self.attribute_rows: list[Segment] = []
        """Its own first, then those that it shares."""
        self._row, self._times = row, times
        self.label, self._rate_in_name = _label(row.values(3))

    def counts(self) -> NDArray[np.float64]:
        separator = self._row.delimiters.component
        counts = parse_samples(self._row.raw(5), separator, self.signal().name)
        for row in self._attributes.get("invalid", ()):
            first, last = row.values(5)[:2]
            if (lowest := parse_number(first)) is None:
                continue
            if last and (highest := parse_number(last)) is not None:
                counts[(counts >= lowest) & (counts <= highest)] = np.nan
            else:
                counts[counts == lowest] = np.nan
        return counts

    def scale(self) -> Scale:
        if not (rows := self._attributes.get("resolution")):
            return row_scale(self._row)
        resolution, scale = self._number(rows[0], "resolution"), row_scale(rows[0])
        if resolution == 0:
            return Scale()
        factor, unit = scale if scale.unit else row_scale(self._row)
        return Scale(resolution * factor, unit)

    def rate_hz(self) -> float | None:
        if rows := self._attributes.get("rate"):
            return self._number(rows[0], "sampling rate")
        if rows := self._attributes.get("period"):
            period = self._number(rows[0], "sample period")
            # With no unit, only one of seconds and milliseconds gives a rate that exists.
            unit_s = _SECONDS.get(row_scale(rows[0]).unit.lower(), 1.0 if period < 0.1 else 1e-3)
            return whole_if_near(1 / (period * unit_s), 2e-4) if period > 1e-9 else 0.0
        return parse_number(self._rate_in_name)

    def start(self) -> datetime | None:
        return self._times.read(self._row.get(14), "OBX-14") or self.order_start

    @cached_property
    def _attributes(self) -> dict[Meaning, list[Segment]]:
        attributes: dict[Meaning, list[Segment]] = {}
        for row in self.attribute_rows:
            if (meaning := _meaning(row.values(3))) and row.raw(5):
                attributes.setdefault(meaning, []).append(row)
        return attributes

    def _number(self, row: Segment, what: str) -> float:
        number = parse_number(row.get(5))
        if number is None:
            raise WardbeatError(
                f"The {what} of channel {self.signal().name} is not a number. Correct its OBX-5."
            )
        return number


def wcm_channels(order: Segment, rows: list[Segment], times: TimeParser) -> list[WcmChannel]:
    """The channels under one OBR, each with its own attributes and those that it shares."""
    channels: list[WcmChannel] = []
    loose: list[_Attribute] = []
    for row in rows:
        # With a final dot, what lies under a path begins with it.
        path = f"{text}." if (text := row.raw(4)[:MAX_LABEL_LENGTH]) else ""
        if row.raw(2) == "NA":
            channels.append(WcmChannel(row, path, times))
        # Where either has no path, an attribute belongs to the waveform before it.
        elif channels and (not path or path.startswith(channels[-1].path)):
            channels[-1].attribute_rows.append(row)
        elif _meaning(row.values(3)):
            loose.append(_Attribute(path, row, leading=not channels))
    if channels:
        _share(loose, channels)
        start, end = times.read(order.get(7), "OBR-7"), times.read(order.get(8), "OBR-8")
        duration_s = (end - start).total_seconds() if start and end and end > start else None
        for channel in channels:
            channel.duration_s, channel.order_start = duration_s, start
    return channels


def _share(loose: list[_Attribute], channels: list[WcmChannel]) -> None:
    """Give out the attributes that do not follow their waveform."""
    shared = []
    for attribute in loose:
        owners = (each for each in channels if each.path and attribute.path.startswith(each.path))
        if owner := next(owners, None):
            owner.attribute_rows.append(attribute.row)
        else:
            shared.append(attribute)
    if len(shared) > _MAX_SHARED_ATTRIBUTES:
        raise WardbeatError("Too many attribute rows belong to no waveform. Check their OBX-4.")
    for channel in channels if shared else ():
        channel.attribute_rows += _nearest_first(shared, channel)


def _nearest_first(shared: list[_Attribute], channel: WcmChannel) -> Iterator[Segment]:
    """The attributes that cover a channel, by how much of its path they have in common."""

    def depth(attribute: _Attribute) -> int:
        pairs = zip(attribute.path.split(".")[:-1], channel.path.split("."), strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

    for attribute in sorted(shared, key=depth, reverse=True):
        scope = list(takewhile(lambda part: part != "0", attribute.path.split(".")[:-2]))
        if attribute.leading or depth(attribute) >= len(scope):
            yield attribute.row


@lru_cache(maxsize=1024)
def _label(identifier: tuple[str, ...]) -> tuple[Label, str]:
    code, text, system, local_name = (part[:MAX_LABEL_LENGTH] for part in identifier[:4])
    # Vital Recorder writes the rate after the name.
    text, _, rate = text.partition("@")
    return Label(code, text, system, local_name), rate


@lru_cache(maxsize=1024)
def _meaning(identifier: tuple[str, ...]) -> Meaning | None:
    code, name = identifier[0].upper(), identifier[1].upper()
    if name.startswith("MDC_EVT_"):
        return "invalid"
    return _MEANINGS.get(name if name.startswith("MDC_") else code)
