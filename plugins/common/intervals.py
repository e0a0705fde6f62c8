"""The interval before each beat, wherever no beat could have gone unseen in it."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from wardbeat.engine import QUALITY, VENTRICULAR_RHYTHM, Beat, Beats, Step

from . import gaps

_USUAL_INTERVALS = 30
_REMEMBERED_S = 32
"""No beat is handed over later than this."""


class Timing(NamedTuple):
    rr_s: float | None
    after_unreadable: bool
    """Noise or VF has come since the beat before."""
    in_unreadable: bool


class RrIntervals:
    """Call `follow` in every step, and then `add` for each of its beats."""

    def __init__(self) -> None:
        self._last_s: float | None = None
        self._recent_s: deque[float] = deque(maxlen=_USUAL_INTERVALS)
        self._unreadable: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_S)

    def follow(self, step: Step) -> None:
        quality, rhythm = step.get(QUALITY), step.get(VENTRICULAR_RHYTHM)
        # VT can look like noise, yet its beats are the heart's rate.
        is_noisy = quality and not any(quality.usable) and not (rhythm and rhythm.tachycardia)
        if is_noisy or (rhythm and rhythm.fibrillation):
            self._unreadable.append((step.start_s, step.end_s))

    def add(self, step: Step, time_s: float) -> Timing:
        last_s, self._last_s = self._last_s, time_s
        while self._unreadable and self._unreadable[0][1] < (last_s or -math.inf):
            self._unreadable.popleft()
        after = inside = False
        for start_s, end_s in self._unreadable:
            after |= start_s < time_s
            inside |= start_s <= time_s < end_s
        if after or last_s is None:
            return Timing(None, after, inside)
        rr_s, hiding = time_s - last_s, gaps.could_hide_a_beat(step, last_s, time_s)
        whole = not hiding or rr_s < gaps.longest_single_s(self._recent_s)
        self._recent_s.append(rr_s)
        return Timing(rr_s if whole else None, after, inside)


class BeatCompleter:
    """Works out `rr_s` and `reliable` for a provider that gives only times, and perhaps labels.

    One that says more is taken at its word, and so is a lone beat without an interval.
    """

    def __init__(self) -> None:
        self._intervals: RrIntervals | None = None

    def complete(self, step: Step, beats: Beats) -> Beats:
        if self._intervals:
            self._intervals.follow(step)
        elif not any(map(_is_bare, beats.new)):
            return beats
        return Beats(tuple(self._completed(step, beat) for beat in beats.new), beats.until_s)

    def _completed(self, step: Step, beat: Beat) -> Beat:
        if not _is_bare(beat):
            self._intervals = None
            return beat
        self._intervals = self._intervals or RrIntervals()
        timing = self._intervals.add(step, beat.time_s)
        damaged = timing.in_unreadable or gaps.touch(step, beat.time_s)
        return replace(beat, rr_s=timing.rr_s, reliable=beat.reliable and not damaged)


def _is_bare(beat: Beat) -> bool:
    return beat.rr_s is None and beat.scores is None and beat.probabilities is None
