"""Describing each beat against the patient's own usual beat and rhythm."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wardbeat.engine import ECG_RATE_HZ, Beat, Beats, Samples, batch_leads
from wardbeat.models.common.filters import SlopeFilter, butterworth_band

from .shapes import AROUND, Shapes, Sighting, compare

WINDOW_S = 3.0
WAIT_S = 1.5
"""How long a beat waits for the next one."""
BEAT_FEATURES = 29

# The band that every monitor and patch passes.
_band_pass = SlopeFilter(lambda delay: butterworth_band(delay, 1.2, 32))
_LONGEST_RR_S = 3.0


class Description(NamedTuple):
    beat: Beat
    before: list[float]
    """Its timing, and what the QRS model made of it."""
    sighting: Sighting
    after: list[float]
    """The interval that follows it."""

    @property
    def is_early(self) -> bool:
        """By a tenth of the usual interval or more."""
        return self.before[1] < _log(0.9) - _log(1.0)

    @property
    def context(self) -> list[float]:
        """`BEAT_FEATURES` numbers on its timing, and on earlier beats of its shape."""
        return self.before + self.sighting.kin + self.after


class Second(NamedTuple):
    """The `WINDOW_S` before `end_s`, and the QRS model's new beats."""

    describer: "Describer"
    leads: tuple[str, ...]
    ecg: Samples
    end_s: float
    beats: Beats
    final: bool = False
    gap_between: Callable[[float, float], bool] = lambda start_s, end_s: False
    """Whether missing samples could hide a beat between two others."""


class Described(NamedTuple):
    done: list[Description]
    until_s: float
    """Every beat before this time has now been handed over."""


def describe_all(seconds: Sequence[Second]) -> list[Described]:
    """Each stream's seconds must be in order."""
    signals = batch_leads(_band_pass, [second.ecg for second in seconds])
    sightings: list[Sighting] = []
    described = [
        second.describer.advance(second, signal, sightings)
        for second, signal in zip(seconds, signals, strict=True)
    ]
    compare(sightings)
    return described


class Describer:
    """Turns one stream's beats into descriptions, each once the next beat is known."""

    def __init__(self) -> None:
        self._leads: tuple[str, ...] = ()
        self._shapes = Shapes(0)
        self._intervals: deque[float] = deque(maxlen=40)
        self._steps: deque[float] = deque(maxlen=16)
        self._last_s = -math.inf
        self._waiting: Description | None = None

    def advance(self, second: Second, signal: Samples, sightings: list[Sighting]) -> Described:
        """The new beats' shapes are added to `sightings`, to be compared all at once."""
        if second.leads != self._leads:
            self._leads, self._shapes = second.leads, Shapes(len(second.leads))
        done, until_s = [], second.beats.until_s
        for beat in second.beats.new:
            unknown = beat.rr_s is None and second.gap_between(self._last_s, beat.time_s)
            done += self._settle(None if unknown else beat.time_s)
            centre = round((beat.time_s - second.end_s + WINDOW_S) * ECG_RATE_HZ)
            segment = signal.take(centre + AROUND, axis=1, mode="clip")
            self._waiting = self._describe(beat, segment, unknown)
            sightings.append(self._waiting.sighting)
        if self._waiting and until_s - self._waiting.beat.time_s >= WAIT_S:
            done += self._settle(None if second.gap_between(self._last_s, until_s) else until_s)
        if second.final:
            done += self._settle(None)
        return Described(
            done, min(until_s, self._waiting.beat.time_s) if self._waiting else until_s
        )

    def _settle(self, next_s: float | None) -> list[Description]:
        """Hand over the waiting beat. With no `next_s`, the next is taken to come on time."""
        waiting, self._waiting = self._waiting, None
        if waiting is None:
            return []
        interval, early = waiting.before[:2]
        usual = interval - early
        following = usual if next_s is None else _log(min(next_s - waiting.beat.time_s, WAIT_S))
        waiting.after.extend((following, following - usual, following - interval))
        return [waiting]

    def _describe(self, beat: Beat, segment: Samples, after_gap: bool) -> Description:
        confidence, ventricular, noise = beat.features
        timing = self._timing(beat.time_s, after_gap)
        early = min(timing[1], 0.0)
        # Only what looks conducted, comes on time and is clean should teach the template.
        weight = (1.02 - ventricular) ** 2 * math.exp(2 * early) * confidence * (1.1 - noise)
        odds = math.log((ventricular + 0.01) / (1.01 - ventricular)) / 3
        sighting = self._shapes.sight(segment, weight, timing[1], odds)
        return Description(beat, [*timing, 4 * (1 - confidence), odds, 3 * noise], sighting, [])

    def _timing(self, time_s: float, after_gap: bool) -> list[float]:
        """The interval against several ideas of the usual one, and how steady the rhythm is."""
        rr_s, self._last_s = time_s - self._last_s, time_s
        earlier = list(self._intervals) or [_log(min(rr_s, 1.0))]
        unknown = after_gap or rr_s > _LONGEST_RR_S
        interval = earlier[-1] if unknown else _log(rr_s)
        steps = sorted(self._steps) or [0.1]
        if not unknown:
            if self._intervals:
                self._steps.append(abs(interval - earlier[-1]))
            self._intervals.append(interval)
        recent, long = sorted(earlier[-8:]), sorted(earlier)
        return [
            interval,
            interval - recent[len(recent) // 2],
            interval - earlier[-1],
            interval - earlier[-2:][0],
            interval - recent[-1],
            interval - long[len(long) // 4],
            interval - long[len(long) // 2],
            interval - long[len(long) * 7 // 8],
            math.log(steps[len(steps) // 4] + 0.02) / 2 + 1,
            math.log(steps[len(steps) * 3 // 4] + 0.02) / 2 + 1,
            float(unknown),
        ]


def _log(rr_s: float) -> float:
    """Intervals on a scale where a plainly premature beat is about one short."""
    return 3 * math.log(rr_s / 0.75)
