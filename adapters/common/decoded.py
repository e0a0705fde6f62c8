"""What a message decodes to: the common ground of the HL7 v2 and FHIR readers and `inspect`."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, TypeAlias

from wardbeat.engine import (
    Channel,
    Location,
    Patient,
    PatientEvent,
    Samples,
    WardbeatError,
    Waveform,
)

from .pulses import PULSE_KINDS, pulse_fault

ChannelKind: TypeAlias = Literal["ecg", "accelerometer", "pleth", "pressure", "other"]

_ESSENTIAL = ("ecg", "accelerometer")
"""A fault in one of these refuses its message."""
_FAR_S = 300


@dataclass(frozen=True)
class Hints:
    """What to do about each thing that a message may lack, in the terms of its format."""

    rate: str = "Have the sender state it."
    scale: str = "Have the sender state the unit."
    time: str = "Have the sender state when the first sample was taken."
    identity: str = "Have the sender name either."


@dataclass(eq=False)
class DecodedChannel:
    """Like a `Channel`, but of any kind, and with None for what the message leaves open."""

    kind: ChannelKind
    name: str | None
    rate_hz: float | None
    unit: str | None
    start: datetime | None
    samples: Samples

    @property
    def duration_s(self) -> float:
        return self.samples.size / self.rate_hz if self.rate_hz else 0.0

    @property
    def span_s(self) -> tuple[float, float]:
        start_s = self.start.timestamp() if self.start else 0.0
        return start_s, start_s + self.duration_s

    def check_pulse(self, warnings: list[str], hint: str, may_be_untimed: bool = False) -> None:
        """Make a pleth or pressure that cannot be used a channel of no kind, and say why."""
        if self.kind not in PULSE_KINDS or not self.samples.size:
            return
        untimed = None if self.start or may_be_untimed else "it has no start time"
        if fault := pulse_fault(self.kind, self.rate_hz, self.unit) or untimed:
            warnings.append(f"Channel {self.name} is not analysed, as {fault}. {hint}")
            self.kind = "other"


def stretches(channels: list[DecodedChannel]) -> list[list[DecodedChannel]]:
    """The dated ECG and acceleration, in groups that lie over five minutes apart."""
    dated = [
        each for each in channels if each.kind in _ESSENTIAL and each.start and each.samples.size
    ]
    if all(each.start == dated[0].start for each in dated):
        return [dated]
    number_of, number, end_s = {}, -1, -math.inf
    for channel in sorted(dated, key=lambda channel: channel.span_s):
        number += channel.span_s[0] > end_s + _FAR_S
        number_of[channel], end_s = number, max(end_s, channel.span_s[1])
    groups: list[list[DecodedChannel]] = [[] for _ in range(number + 1)]
    for channel in dated:
        groups[number_of[channel]].append(channel)
    return groups


@dataclass
class Decoded:
    patient: Patient | None = None
    location: Location = field(default_factory=Location)
    channels: list[DecodedChannel] = field(default_factory=list)
    events: list[PatientEvent] = field(default_factory=list)
    continuous: bool = True
    warnings: list[str] = field(default_factory=list)
    hints: Hints = Hints()
    refusal: str | None = None
    """A reader's own reason, with a hint, why this may be shown but not analysed."""
    sender: str | None = None

    @property
    def analysable(self) -> list[DecodedChannel]:
        """The ECG and acceleration."""
        return [each for each in self.channels if each.kind in _ESSENTIAL and each.samples.size]

    def contents(self, connection: str | None = None) -> list[Waveform | PatientEvent]:
        """What the engine takes of this: the events, and any ECG, acceleration and pulse.

        Raise `WardbeatError`, with every cause and hint, where analysis would need a guess.
        """
        if problems := self.problems():
            raise WardbeatError(" ".join(problems))
        groups = [
            [
                Channel(each.kind, each.name or "ECG", each.rate_hz, each.start, each.samples)
                for each in stretch
                if each.kind != "other" and each.rate_hz and each.start
            ]
            for stretch in stretches(self.channels)
        ]
        for pulse in self._pulses():
            nearest = min(groups, key=lambda g: abs(g[0].start - pulse.start) if g else 0)
            nearest.append(pulse)
        details = self.location, self.patient, self.continuous, False, self.sender, connection
        return [*self.events, *(Waveform(tuple(group), *details) for group in groups if group)]

    def _pulses(self) -> Iterator[Channel]:
        for each in self.channels if self.patient or self.location.is_bed else ():
            if each.kind in PULSE_KINDS and each.rate_hz and each.start and each.samples.size:
                with suppress(WardbeatError):  # Its date is absurd.
                    yield Channel(
                        each.kind, each.name or each.kind, each.rate_hz, each.start, each.samples
                    )

    def problems(self) -> list[str]:
        wanted = self.analysable
        rateless = [each for each in wanted if not each.rate_hz]
        unscaled = [each for each in wanted if each.unit != ("mV" if each.kind == "ecg" else "g")]
        untimed = [each for each in wanted if each.start is None]
        problems = [self.refusal] if self.refusal else []
        for channels, lack, hint in (
            (rateless, "sampling rate", self.hints.rate),
            (unscaled, "known unit or scale", self.hints.scale),
            (untimed, "start time", self.hints.time),
        ):
            if channels:
                names = ", ".join(dict.fromkeys(each.name or "ECG" for each in channels))
                problems.append(f"There is no {lack} for channel {names}. {hint}")
        if wanted and self.patient is None and not self.location.is_bed:
            problems.append(f"The message names neither a patient nor a bed. {self.hints.identity}")
        return problems
