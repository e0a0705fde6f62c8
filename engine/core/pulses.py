"""The pulses that were found in pleth and arterial pressure, and how to ask about them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from .messages import PulseKind


class Pulse(NamedTuple):
    """One upstroke. It follows its QRS complex by up to 1.3 s, as monitors delay their pleth."""

    time_s: float
    """Of its steepest part."""
    good: bool
    """It is surely a heartbeat's. A poor one may be a weak beat or an artifact."""
    strength: float = 1.0
    """The steepness of its upstroke, where 1 is this channel's usual."""


@dataclass(frozen=True, slots=True)
class PulseTrain:
    """One channel's pulses from `start_s` to `end_s`, in order."""

    kind: PulseKind
    name: str
    start_s: float
    end_s: float
    """The channel is known up to here. It trails the step, and further if the signal is late."""
    pulses: tuple[Pulse, ...] = ()
    unreadable_s: tuple[tuple[float, float], ...] = ()
    """From and to when a pulse could not have shown: signal missing, stuck or implausible."""

    def between(self, start_s: float, end_s: float) -> "PulseTrain":
        """The part between two times. It ends before `end_s` if no more is known yet."""
        end_s = max(min(end_s, self.end_s), start_s)
        pulses = tuple(each for each in self.pulses if start_s <= each.time_s <= end_s)
        unreadable_s = tuple(
            (max(from_s, start_s), min(to_s, end_s))
            for from_s, to_s in ((start_s, self.start_s), *self.unreadable_s)
            if max(from_s, start_s) < min(to_s, end_s)
        )
        return PulseTrain(self.kind, self.name, start_s, end_s, pulses, unreadable_s)

    @property
    def good_s(self) -> tuple[float, ...]:
        """The times of the good pulses."""
        return tuple(each.time_s for each in self.pulses if each.good)

    @property
    def is_readable(self) -> bool:
        """Whether the signal was there and plausible throughout. It may have been noisy."""
        return self.start_s < self.end_s and not self.unreadable_s

    @property
    def is_clean(self) -> bool:
        """Whether it was readable throughout, with no poor pulse. It may have no pulse at all."""
        return self.is_readable and all(each.good for each in self.pulses)

    @property
    def longest_gap_s(self) -> float:
        """The longest time without a good pulse, counting from the start and up to the end."""
        return max(b - a for a, b in pairwise((self.start_s, *self.good_s, self.end_s)))

    @property
    def rate_per_min(self) -> float | None:
        """From the first good pulse to the last, so too low if any is poor. None without two."""
        good_s = self.good_s
        return 60 * (len(good_s) - 1) / (good_s[-1] - good_s[0]) if len(good_s) > 1 else None


@dataclass(frozen=True, slots=True)
class Pulses:
    """About the last 30 s of each channel. Each step judges them anew, with what has come since."""

    channels: tuple[PulseTrain, ...] = ()
    """Empty where the bed has no pleth or pressure."""

    def best(self, start_s: float, end_s: float) -> PulseTrain | None:
        """The part between two times of the channel with most good pulses there, if there is one.

        Among equals it is a clean one, then one that is known furthest, and then a pressure.
        """
        return max(
            (each.between(start_s, end_s) for each in self.channels),
            key=lambda each: (len(each.good_s), each.is_clean, each.end_s, each.kind == "pressure"),
            default=None,
        )
