"""An arrival: the ECG of one message, with who sent it and when it came."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ..core.messages import Channel, Waveform
from .lead_buffer import JITTER_S
from .stream import LONGEST_GAP_S, REORDER_WINDOW_S


class Sender(NamedTuple):
    source: str
    name: str | None
    continuous: bool


Route: TypeAlias = tuple[Sender, str | None]
"""A sender, and the connection that it uses."""


@dataclass(frozen=True, slots=True, eq=False)
class Arrival:
    """The ECG of one waveform, with at most one piece of each lead."""

    number: int
    """Its place among the arrivals at its bed."""
    sender: Sender
    waveform: Waveform
    ecg: list[Channel]
    received_s: float
    stamp_s: float
    """When its first lead starts, by the sender's clock."""
    duration_s: float
    last: bool

    @property
    def lead(self) -> Channel:
        return self.ecg[0]

    @property
    def connection(self) -> str | None:
        return self.waveform.connection

    @property
    def route(self) -> Route:
        return self.sender, self.connection

    @property
    def slack_s(self) -> float:
        """How far from the end of the last piece it may start, and simply continue it."""
        return min(JITTER_S, self.duration_s / 2)


def split_by_turn(ecg: list[Channel]) -> Iterator[list[Channel]]:
    """Every lead's first piece, then every lead's second, and so on."""
    if ecg and len({channel.name for channel in ecg}) == len(ecg):
        yield ecg
        return
    turns: dict[int, list[Channel]] = {}
    counts: Counter[str] = Counter()
    for channel in sorted(ecg, key=lambda channel: channel.start):
        turns.setdefault(counts[channel.name], []).append(channel)
        counts[channel.name] += 1
    yield from turns.values()


def simultaneous(ecg: list[Channel], near_epoch_s: float, continuous: bool) -> list[Channel]:
    """Without the leads that are dated far from the one that is nearest to this time."""
    if all(channel.start == ecg[0].start for channel in ecg[1:]):
        return ecg
    nearest = min(ecg, key=lambda channel: abs(channel.start.timestamp() - near_epoch_s))
    # The leads of a strip may have been recorded one after another.
    limit_s = nearest.duration_s + (REORDER_WINDOW_S if continuous else LONGEST_GAP_S)
    kept = [each for each in ecg if abs((each.start - nearest.start).total_seconds()) <= limit_s]
    return sorted(kept, key=lambda channel: channel.start)
