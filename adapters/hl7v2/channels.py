"""From a channel as a message states it to one in mV, g or mmHg, whatever the layout."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wardbeat.adapters.common.decoded import ChannelKind, Decoded, DecodedChannel
from wardbeat.adapters.common.labels import Label, SignalType, identify
from wardbeat.adapters.common.pulses import PULSE_KINDS
from wardbeat.adapters.common.signals import (
    amplitude_warning,
    gs_per,
    lead_name,
    millivolts_per,
    mmhg_per,
)
from wardbeat.engine import WardbeatError

from .settings import ChannelSettings, ReaderSettings
from .units import Scale, parse_scale

_NO_SETTINGS = ChannelSettings()
_PLAUSIBLE_PEAK_MV = (0.004, 30.0)
_LARGEST_VALUE = 1e9
_UNITS = {
    "ecg": (millivolts_per, "mV"),
    "accelerometer": (gs_per, "g"),
    "pressure": (mmhg_per, "mmHg"),
}
_PULSE_HINT = (
    'Have the sender state it, or set its rate_hz, its scale or kind = "other" under channels.'
)


class RawChannel(ABC):
    """What a message says of a channel, read only when asked, since most are never analysed."""

    label: Label
    duration_s: float | None = None
    """The span that the message claims to cover."""

    @abstractmethod
    def counts(self) -> NDArray[np.float64]:
        """The samples as sent, with NaN for the invalid ones."""

    @abstractmethod
    def scale(self) -> Scale: ...

    @abstractmethod
    def rate_hz(self) -> float | None: ...

    @abstractmethod
    def start(self) -> datetime | None: ...

    def baseline(self) -> float:
        return 0.0

    def signal(self) -> SignalType:
        return identify(self.label)


def add_channels(
    decoded: Decoded, stated: Iterable[RawChannel], settings: ReaderSettings, others: bool
) -> None:
    """Decode channels into `decoded`: ECG, acceleration and pulse, and the rest if `others`."""
    doubts = []
    for channel in stated:
        label = channel.label
        own = settings.channels.get(label.text) or settings.channels.get(label.code, _NO_SETTINGS)
        kind, name, warning = _classify(channel, own)
        if warning:
            hint = f'Set channels."{label.code or label.text}" = {{ kind = "ecg", name = "II" }}'
            warning = f'{warning} {hint} with the right lead, or kind = "other".'
            decoded.warnings.append(warning)
            if kind is None:
                doubts.append(warning)
        if kind and kind != "other" and (of_kind := settings.channels.get(kind)):
            own = of_kind.model_copy(update=own.model_dump(exclude_unset=True))
        if kind in ("ecg", "accelerometer"):
            _add(decoded, _decode(channel, kind, name, own, decoded.warnings))
        elif kind in PULSE_KINDS and own.kind != "other":
            try:
                pulse = _decode(channel, kind, name, own, [])
            except WardbeatError as error:
                decoded.warnings.append(f"Channel {name} is not analysed. {error}")
            else:
                pulse.check_pulse(decoded.warnings, _PULSE_HINT, settings.untimed == "arrival")
                _add(decoded, pulse)
        elif others:
            try:
                decoded.channels.append(_decode(channel, "other", name, own, []))
            except WardbeatError as error:
                decoded.warnings.append(f"{error} That channel is not analysed in any case.")
    # To acknowledge this would leave a bed unwatched while its feed looks well.
    if doubts and not any(each.kind == "ecg" for each in decoded.channels):
        decoded.refusal = doubts[0]


def _classify(channel: RawChannel, own: ChannelSettings) -> SignalType:
    signal = channel.signal()
    if own.name in ("X", "Y", "Z") and own.kind is None:
        return SignalType("accelerometer", own.name)
    if own.kind or own.name:
        name = (lead_name(own.name) or own.name) if own.name else signal.name
        return SignalType(own.kind or "ecg", name)
    if signal.kind is None and not signal.warning:
        unit = channel.scale().unit
        if not unit or millivolts_per(unit):
            return signal._replace(warning=f"Channel {signal.name} is unknown, and may be ECG.")
    return signal


def _decode(
    channel: RawChannel, kind: ChannelKind, name: str, own: ChannelSettings, warnings: list[str]
) -> DecodedChannel:
    counts = channel.counts()
    if own.invalid:
        counts = np.where(np.isin(counts, own.invalid), np.nan, counts)
    scale = parse_scale(own.scale) if own.scale else channel.scale()
    factor, unit = _conversion(scale, kind)
    baseline = channel.baseline()
    offsets = counts - baseline if baseline else counts
    peak = float(np.fmax.reduce(np.abs(offsets), initial=0)) * abs(factor)
    if not peak < _LARGEST_VALUE:
        raise WardbeatError(
            f"Channel {name} has absurdly large samples. Check OBX-5 and its scale."
        )
    samples = (offsets * factor).astype(np.float32)
    suspect = kind == "ecg" and unit and not _PLAUSIBLE_PEAK_MV[0] <= peak <= _PLAUSIBLE_PEAK_MV[1]
    if suspect and (warning := amplitude_warning(name, samples, scale.unit)):
        warnings.append(f'{warning} If so, set channels.ecg.scale, such as "1 uV".')
    rate_hz = _rate_hz(
        own.rate_hz or channel.rate_hz(), len(samples), channel, kind, name, warnings
    )
    return DecodedChannel(kind, name or None, rate_hz, unit, channel.start(), samples)


@lru_cache(maxsize=256)
def _conversion(scale: Scale, kind: ChannelKind) -> tuple[float, str | None]:
    if kind not in _UNITS:
        return scale.factor, scale.unit or None
    convert, unit = _UNITS[kind]
    per = convert(scale.unit)
    return (scale.factor * per, unit) if per else (1.0, None)


def _rate_hz(
    stated_hz: float | None,
    count: int,
    channel: RawChannel,
    kind: ChannelKind,
    name: str,
    warnings: list[str],
) -> float | None:
    span_s = channel.duration_s
    if stated_hz is None:
        return _rate_over(span_s, count) if span_s and count else None
    if not 0 < stated_hz < 1e6:
        raise WardbeatError(
            f"Channel {name} has a sampling rate of {stated_hz:g} Hz, which cannot be. "
            f"Have the sender correct it, or set channels.{kind}.rate_hz."
        )
    if span_s and count and abs(count - span_s * stated_hz) > max(1.5, 0.002 * stated_hz):
        warnings.append(
            f"A channel has {count} samples, but the interval from OBR-7 to OBR-8 holds "
            f"{span_s * stated_hz:.0f} at {stated_hz:g} Hz. The stated rate is used."
        )
    return stated_hz


def _rate_over(span_s: float, count: int) -> float:
    # Capsule ends its interval 1 ms early.
    for length_s in (span_s, span_s + 0.001):
        if (rate_hz := whole_if_near(count / length_s, 1e-9)).is_integer():
            return rate_hz
    return whole_if_near(count / span_s, 0.001 / span_s)


def whole_if_near(rate_hz: float, tolerance: float) -> float:
    """Undo the rounding of a period or an interval, which would make the signal drift."""
    whole_hz = round(rate_hz, 0)
    return whole_hz if abs(whole_hz - rate_hz) <= tolerance * rate_hz else rate_hz


def _add(decoded: Decoded, channel: DecodedChannel) -> None:
    """Keep simultaneous channels of one name apart, or the second would pass for a resend."""
    taken = {each.name for each in decoded.channels if each.start == channel.start}
    if channel.name in taken:
        names = (f"{channel.name} {number}" for number in range(2, len(taken) + 2))
        channel = replace(channel, name=next(name for name in names if name not in taken))
    decoded.channels.append(channel)
