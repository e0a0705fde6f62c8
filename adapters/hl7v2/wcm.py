"""IHE waveforms (WCM): an OBX row of samples for each channel, and rows of attributes under it."""

from collections.abc import Iterator
from datetime import datetime
from itertools import takewhile
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import WardbeatError

from .channels import StatedChannel, whole_if_near
from .labels import MAX_LABEL_LENGTH, Label
from .message import Segment
from .samples import parse_samples
from .times import Clock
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
    meaning: Meaning
    path: list[str]
    row: Segment


class WcmChannel(StatedChannel):
    def __init__(self, row: Segment, order: Segment, clock: Clock) -> None:
        self.path = _path(row)
        self.attributes: dict[Meaning, list[Segment]] = {}
        self._row, self._order, self._clock = row, order, clock
        code, text, system, local = (row.get(3, part)[:MAX_LABEL_LENGTH] for part in (1, 2, 3, 4))
        # Vital Recorder writes the rate after the name.
        text, _, self._rate_in_name = text.partition("@")
        self.label = Label(code, text, system, local)

    def counts(self) -> NDArray[np.float64]:
        separator = self._row.delimiters.component
        counts = parse_samples(self._row.raw(5), separator, self._shown)
        for row in self.attributes.get("invalid", ()):
            lowest, highest = parse_number(row.get(5)), parse_number(row.get(5, 2))
            if lowest is not None and highest is not None and row.get(2) == "NR":
                counts[(counts >= lowest) & (counts <= highest)] = np.nan
            elif lowest is not None:
                counts[counts == lowest] = np.nan
        return counts

    def scale(self) -> Scale:
        if not (rows := self.attributes.get("resolution")):
            return row_scale(self._row)
        resolution, scale = self._number(rows[0], "resolution"), row_scale(rows[0])
        if resolution == 0:
            return Scale()
        factor, unit = scale if scale.unit else row_scale(self._row)
        return Scale(resolution * factor, unit)

    def rate_hz(self) -> float | None:
        if rows := self.attributes.get("rate"):
            return self._number(rows[0], "sampling rate")
        if rows := self.attributes.get("period"):
            period = self._number(rows[0], "sample period")
            # With no unit, only one of seconds and milliseconds gives a rate that exists.
            unit_s = _SECONDS.get(row_scale(rows[0]).unit.lower(), 1.0 if period < 0.1 else 1e-3)
            return whole_if_near(1 / (period * unit_s), 2e-4) if period > 1e-9 else 0.0
        return parse_number(self._rate_in_name)

    def start(self) -> datetime | None:
        own = self._clock.read(self._row.get(14), "OBX-14")
        return own or self._clock.read(self._order.get(7), "OBR-7")

    @property
    def _shown(self) -> str:
        return self.signal().name

    def _number(self, row: Segment, what: str) -> float:
        number = parse_number(row.get(5))
        if number is None:
            raise WardbeatError(
                f"The {what} of channel {self._shown} is not a number. Correct OBX-5 of that row."
            )
        return number


def wcm_channels(order: Segment, rows: list[Segment], clock: Clock) -> list[WcmChannel]:
    """The channels under one OBR, each with its own attributes and those that it shares."""
    channels: list[WcmChannel] = []
    loose: list[tuple[_Attribute, bool]] = []
    for row in rows:
        if row.get(2).upper() == "NA":
            channels.append(WcmChannel(row, order, clock))
        elif (meaning := _meaning(row)) and row.get(5):
            attribute = _Attribute(meaning, _path(row), row)
            if channels and _owns(channels[-1], attribute):
                channels[-1].attributes.setdefault(meaning, []).append(row)
            else:
                loose.append((attribute, not channels))
    if channels:
        _share(loose, channels)
        start, end = clock.read(order.get(7), "OBR-7"), clock.read(order.get(8), "OBR-8")
        for channel in channels:
            if start and end and end > start:
                channel.duration_s = (end - start).total_seconds()
    return channels


def _share(loose: list[tuple[_Attribute, bool]], channels: list[WcmChannel]) -> None:
    """Give out the attributes that do not follow their waveform. The nearest in the tree wins."""
    shared = []
    for attribute, leading in loose:
        if attribute.path and (owners := [each for each in channels if _under(each, attribute)]):
            owners[0].attributes.setdefault(attribute.meaning, []).append(attribute.row)
        else:
            shared.append((attribute, leading))
    if len(shared) > _MAX_SHARED_ATTRIBUTES:
        raise WardbeatError("Too many attribute rows belong to no waveform. Check their OBX-4.")
    for channel in channels if shared else ():
        for attribute in _nearest_first(shared, channel):
            channel.attributes.setdefault(attribute.meaning, []).append(attribute.row)


def _nearest_first(
    shared: list[tuple[_Attribute, bool]], channel: WcmChannel
) -> Iterator[_Attribute]:
    def depth(attribute: _Attribute) -> int:
        pairs = zip(attribute.path, channel.path, strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

    for attribute, leading in sorted(shared, key=lambda each: -depth(each[0])):
        scope = list(takewhile(lambda part: part != "0", attribute.path[:-1]))
        if leading or depth(attribute) >= len(scope):
            yield attribute


def _owns(channel: WcmChannel, attribute: _Attribute) -> bool:
    return not attribute.path or not channel.path or _under(channel, attribute)


def _under(channel: WcmChannel, attribute: _Attribute) -> bool:
    return bool(channel.path) and attribute.path[: len(channel.path)] == channel.path


def _meaning(row: Segment) -> Meaning | None:
    name = row.get(3, 2).upper()
    if name.startswith("MDC_EVT_"):
        return "invalid"
    if name.startswith("MDC_"):
        return _MEANINGS.get(name)
    return _MEANINGS.get(row.get(3).upper())


def _path(row: Segment) -> list[str]:
    text = row.get(4)
    return text.split(".", 16) if text else []
