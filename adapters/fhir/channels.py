"""The channels of one Observation."""

from collections import Counter
from dataclasses import replace

import numpy as np

from wardbeat.adapters.common.decoded import ChannelKind, DecodedChannel
from wardbeat.adapters.common.pulses import PULSE_KINDS, names_other_pressure
from wardbeat.adapters.common.signals import (
    UNKNOWN_LEAD,
    amplitude_warning,
    gs_per,
    millivolts_per,
    mmhg_per,
)
from wardbeat.engine import WardbeatError

from . import systems
from .elements import Concept, Observation, SampledData
from .naming import kind_of, label_of, names_of, signals_in
from .sampled import MAX_CHANNELS, read_samples
from .settings import ChannelSettings, ReaderSettings
from .times import DateTimeParser

_HIGHEST_RATE_HZ = 4000
_LOWEST_RATE_HZ = {"ecg": 50, "accelerometer": 1, "pleth": 20, "pressure": 20}
_PULSE_HINT = 'Have the sender state it, or set its unit or kind = "other" under channels.'
_TOO_MANY = f"The Observation has over {MAX_CHANNELS} channels. Send fewer in each."


class ChannelReader:
    def __init__(
        self, observation: Observation, settings: ReaderSettings, warnings: list[str]
    ) -> None:
        self._observation = observation
        self._settings = settings
        self._warnings = warnings
        self.times = DateTimeParser(settings.timezone, warnings)
        self.start, self._length_s = self.times.span(observation)

    def read(self) -> list[DecodedChannel]:
        pieces: dict[tuple[object, ...], list[DecodedChannel]] = {}
        for part in (self._observation, *self._observation.component):
            if part.value_sampled_data:
                for channel in self._read_part(part.code, part.value_sampled_data):
                    # Leads that we cannot name are still told apart by their codes.
                    code = part.code.model_dump_json() if channel.name == UNKNOWN_LEAD else None
                    key = (channel.name, code, channel.rate_hz, channel.unit, channel.start)
                    pieces.setdefault(key, []).append(channel)
                if len(pieces) > MAX_CHANNELS:
                    raise WardbeatError(_TOO_MANY)
        channels = [channel for alike in pieces.values() for channel in self._arrange(alike)]
        if len(channels) > MAX_CHANNELS:
            raise WardbeatError(_TOO_MANY)
        counts = Counter((channel.kind, channel.name) for channel in channels)
        for number, channel in enumerate(channels, 1):
            if counts[channel.kind, channel.name] > 1 and channel.kind == "ecg":
                channel.name = f"{channel.name} {number}"
            self._compare_with_period(channel)
        return channels

    def _read_part(self, code: Concept, sampled: SampledData) -> list[DecodedChannel]:
        stated_unit = sampled.origin.code or sampled.origin.unit
        chosen = self._settings_for(code)
        kind = chosen.kind or self._kind(code, chosen.unit or stated_unit)
        of_kind = self._settings.channels.get(kind, ChannelSettings())
        unit = chosen.unit or of_kind.unit or stated_unit
        if kind not in PULSE_KINDS:
            return self._decode(code, sampled, kind, unit, chosen)
        if sampled.dimensions > 1:
            self._warnings.append(
                f"Channel {label_of(code)} is not analysed, as it has several dimensions. "
                "Send each pleth or pressure as a component of its own."
            )
        if sampled.dimensions > 1 or (chosen.kind or of_kind.kind) == "other":
            kind = "other"
        try:
            channels = self._decode(code, sampled, kind, unit, chosen)
        except WardbeatError as error:
            self._warnings.append(f"Channel {label_of(code)} is not analysed. {error}")
            return []
        for channel in channels:
            channel.check_pulse(self._warnings, _PULSE_HINT)
        return channels

    def _decode(
        self,
        code: Concept,
        sampled: SampledData,
        kind: ChannelKind,
        written_unit: str | None,
        chosen: ChannelSettings,
    ) -> list[DecodedChannel]:
        scale, unit = _conversion(kind, written_unit)
        rows, spacing_s = read_samples(sampled, scale)
        rate_hz = self._rate_hz(kind, sampled, spacing_s)
        own_starts = (e for e in sampled.extension if e.url == systems.STRIP_START_EXTENSION)
        start = next((self.times.read(e.value_date_time) for e in own_starts), self.start)
        if sampled.code_map:
            self._warnings.append("Samples given as codes of a codeMap are taken as missing.")
        channels = []
        for name, row in zip(self._names(code, kind, len(rows), chosen), rows, strict=True):
            channels.append(DecodedChannel(kind, name, rate_hz, unit, start, row))
            in_millivolts = kind == "ecg" and unit == "mV"
            if in_millivolts and (odd := amplitude_warning(name, row, written_unit or "")):
                self._warnings.append(f"{odd} If so, set channels.ecg.unit.")
        return channels

    def _settings_for(self, code: Concept) -> ChannelSettings:
        known = self._settings.channels
        keys = (key for key in code.codes + code.labels if key in known)
        return next((known[key] for key in keys), ChannelSettings())

    def _kind(self, code: Concept, unit: str | None) -> ChannelKind:
        signals = signals_in(code)
        self._warnings += [signal.warning for signal in signals if signal.warning]
        if kind := kind_of(signals):
            is_not_arterial = kind == "pressure" and any(map(names_other_pressure, code.labels))
            return "other" if is_not_arterial else kind
        # A component such as "Channel 1" is what its Observation is, if the unit agrees.
        whole = kind_of(signals_in(self._observation.code))
        if not signals and whole and _conversion(whole, unit)[1] in ("mV", "g"):
            return "other" if whole in PULSE_KINDS else whole
        key = next(iter(code.codes), label_of(code))[:80]
        self._warnings.append(
            f"Channel {label_of(code)} is of no known kind, and is not analysed. "
            f'If it is ECG, set channels."{key}".kind = "ecg".'
        )
        return "other"

    def _names(
        self, code: Concept, kind: ChannelKind, count: int, chosen: ChannelSettings
    ) -> list[str]:
        if chosen.name and count == 1:
            return [chosen.name]
        names = names_of(signals_in(code), kind)
        if count == 1 and kind != "accelerometer":
            return names[:1] or [UNKNOWN_LEAD if kind == "ecg" else label_of(code)]
        if len(names) == count and kind != "other":
            return names
        if kind == "accelerometer":
            if count != 3:
                raise WardbeatError(
                    f"Accelerometer channel {label_of(code)} names no axis. Send three "
                    f'dimensions, or set channels."{label_of(code)}".name to X, Y or Z.'
                )
            return ["X", "Y", "Z"]
        if kind == "ecg":
            self._warnings.append(f"The code does not name each of the {count} interleaved leads.")
        stem = UNKNOWN_LEAD if kind == "ecg" else label_of(code)
        return [f"{stem} {number}" for number in range(1, count + 1)]

    def _rate_hz(
        self, kind: ChannelKind, sampled: SampledData, spacing_s: float | None
    ) -> float | None:
        if spacing_s is None:
            return None
        rate_hz = 1 / spacing_s
        too_fast = sampled.period is not None and kind != "other" and rate_hz > _HIGHEST_RATE_HZ
        if too_fast and _LOWEST_RATE_HZ[kind] <= rate_hz / 1000 <= _HIGHEST_RATE_HZ:
            self._warnings.append(
                "SampledData.period is plainly in seconds, and was read so. FHIR asks for ms."
            )
            rate_hz /= 1000
        return float(f"{rate_hz:.12g}")

    def _arrange(self, alike: list[DecodedChannel]) -> list[DecodedChannel]:
        """Components with one name follow each other, unless each fills the period by itself."""
        first = alike[0]
        if len(alike) == 1 or all(self._fills_period(piece) for piece in alike):
            return alike
        whole = replace(first, samples=np.concatenate([piece.samples for piece in alike]))
        equal = len({piece.samples.size for piece in alike}) == 1
        if first.name == UNKNOWN_LEAD and equal and not self._fills_period(whole):
            raise WardbeatError(
                "Several components name no lead, so they may be leads side by side or pieces of "
                "one. Send an effectivePeriod, or give each lead a code of its own."
            )
        return [whole]

    def _fills_period(self, channel: DecodedChannel) -> bool:
        if not (self._length_s and channel.rate_hz):
            return False
        slack_s = 1.5 / channel.rate_hz + 0.02 * self._length_s
        return abs(channel.duration_s - self._length_s) <= slack_s

    def _compare_with_period(self, channel: DecodedChannel) -> None:
        stated = self._length_s and channel.rate_hz and channel.start == self.start
        if stated and not self._fills_period(channel):
            self._warnings.append(
                f"The {channel.samples.size} samples of {channel.name} at {channel.rate_hz:g} Hz "
                f"do not fill the effectivePeriod of {self._length_s:g} s. The rate was trusted."
            )


def _conversion(kind: ChannelKind, unit: str | None) -> tuple[float, str | None]:
    """The factor to the unit of analysis, and that unit; what has none stays as it is."""
    if kind == "ecg" and (scale := millivolts_per(unit or "")):
        return scale, "mV"
    if kind == "accelerometer" and (scale := gs_per(unit or "")):
        return scale, "g"
    if kind == "pressure" and (scale := mmhg_per(unit or "")):
        return scale, "mmHg"
    return 1.0, unit
