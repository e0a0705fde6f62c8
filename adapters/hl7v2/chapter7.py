"""Waveforms in the layout of HL7 v2 chapter 7: rows of definitions (CHN), time (TIM) and data."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wardbeat.adapters.common.labels import MAX_LABEL_LENGTH, Label, SignalType, identify, names_ecg
from wardbeat.adapters.common.pulses import PULSE_KINDS
from wardbeat.engine import WardbeatError

from .channels import RawChannel
from .message import Segment
from .samples import MAX_SAMPLES, parse_samples
from .times import TimeParser
from .units import Scale, parse_number, parse_scale

_MAX_DEFINITIONS = 256
# The component and subcomponent of each number in a definition.
_NUMBERS = {
    "sensitivity": (3, 1),
    "correction": (4, 1),
    "baseline": (4, 2),
    "skew_s": (4, 3),
    "rate_hz": (5, 1),
}


class _Definition(NamedTuple):
    number: str = ""
    name: str = ""
    source: str = ""
    sensitivity: float = 1.0
    unit: str = ""
    correction: float = 1.0
    baseline: float = 0.0
    skew_s: float = 0.0
    rate_hz: float | None = None


@dataclass
class Chapter7Channel(RawChannel):
    definition: _Definition
    row: Segment
    values: str
    """The samples, between component separators."""
    epoch: datetime | None
    earlier: int
    """How many samples have come since the epoch."""

    def __post_init__(self) -> None:
        self.label = Label(self.definition.number, self.definition.name or self.definition.source)

    def signal(self) -> SignalType:
        for text in (self.definition.name, self.definition.source):
            if (signal := identify(Label("", text))).kind:
                return signal
        name = self.label.text or self.label.code
        whole = identify(Label("", self.row.get(3)[:MAX_LABEL_LENGTH]))
        if whole.kind == "ecg" or names_ecg(self.row.get(3, 2)):
            return SignalType("ecg", name)
        return SignalType("other" if whole.kind in ("other", *PULSE_KINDS) else None, name)

    def counts(self) -> NDArray[np.float64]:
        return parse_samples(self.values, self.row.delimiters.component, self.signal().name)

    def baseline(self) -> float:
        return self.definition.baseline

    def scale(self) -> Scale:
        factor, unit = parse_scale(self.definition.unit)
        factor *= self.definition.sensitivity * self.definition.correction
        return Scale(factor, unit) if factor else Scale()

    def rate_hz(self) -> float | None:
        return self.definition.rate_hz

    def start(self) -> datetime | None:
        rate_hz = self.definition.rate_hz
        if self.epoch is None or (self.earlier and not rate_hz):
            return None
        offset_s = self.definition.skew_s + (self.earlier / rate_hz if rate_hz else 0)
        if not abs(offset_s) < 1e6:
            raise WardbeatError("A channel's time skew or rate is absurd. Correct the CHN row.")
        return self.epoch + timedelta(seconds=offset_s)


def chapter7_channels(
    order: Segment, rows: list[Segment], times: TimeParser
) -> Iterator[Chapter7Channel]:
    """Rows with equal OBX-4 form a group. A group with no CHN or TIM carries on from the last."""
    definitions: dict[str | None, list[_Definition]] = {}
    epochs: dict[str | None, tuple[datetime | None, dict[str, int]]] = {
        None: (times.read(order.get(7), "OBR-7"), {})
    }
    for row in rows:
        group, value_type = row.get(4), row.raw(2)
        if value_type == "CD":
            definitions[group] = definitions[None] = _definitions(row)
            if group not in epochs:
                epochs[None] = (epochs[None][0], {})
        elif row.part(row.raw(3), 1, 2) == "TIM":
            epochs[group] = epochs[None] = (times.read(row.get(5), "The TIM row"), {})
        elif value_type in ("NA", "MA"):
            defined = definitions.get(group) or definitions.get(None, [])
            epoch, counts = epochs.get(group, epochs[None])
            for definition, values in zip(defined, _columns(row, len(defined)), strict=False):
                earlier = counts.get(definition.number, 0)
                yield Chapter7Channel(definition, row, values, epoch, earlier)
                if values:
                    counts[definition.number] = earlier + values.count(row.delimiters.component) + 1


def _definitions(row: Segment) -> list[_Definition]:
    """What a channel's definition omits is as for the channel before it."""
    texts = row.raw(5).split(row.delimiters.repetition, _MAX_DEFINITIONS)
    if len(texts) > _MAX_DEFINITIONS:
        raise WardbeatError(f"A CHN row defines over {_MAX_DEFINITIONS} channels. Send fewer.")
    definitions = [_Definition()]
    for position, text in enumerate(texts, 1):
        stated: dict[str, Any] = {
            "number": row.part(text, 1)[:MAX_LABEL_LENGTH] or str(position),
            "name": row.part(text, 1, 2)[:MAX_LABEL_LENGTH],
            "source": row.part(text, 2)[:MAX_LABEL_LENGTH],
            "unit": row.part(text, 3, 2) or definitions[-1].unit,
        }
        for name, place in _NUMBERS.items():
            if value := row.part(text, *place):
                stated[name] = parse_number(value)
                if stated[name] is None:
                    raise WardbeatError(
                        f"The {name.partition('_')[0]} of channel {position} is not a number. "
                        "Correct the CHN row."
                    )
        definitions.append(definitions[-1]._replace(**stated))
    return definitions[1:]


def _columns(row: Segment, defined: int) -> list[str]:
    """The samples of each channel. NA repeats by channel, and MA by instant."""
    component, repetition = row.delimiters.component, row.delimiters.repetition
    text = row.raw(5)
    if row.get(2) == "NA":
        columns = text.split(repetition, defined)
    elif (text.count(repetition) + 1) * defined > MAX_SAMPLES:
        raise WardbeatError(f"A WAV row has over {MAX_SAMPLES:,} samples. Send shorter messages.")
    else:
        instants = [instant.split(component, defined) for instant in text.split(repetition)]
        columns = [
            component.join(instant[index] if index < len(instant) else "" for instant in instants)
            for index in range(max(map(len, instants)))
        ]
    if len(columns) > defined:
        raise WardbeatError(
            f"A WAV row has more channels than the {defined} that a CHN row defines before it. "
            "Have the sender define every channel in every message."
        )
    return columns
