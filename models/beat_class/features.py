"""Describing each beat against the patient's own usual beat and rhythm.

Shapes enter only as energies and correlations, so gain and polarity cannot matter.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter

from wardbeat.engine import ECG_RATE_HZ, Beat, Samples
from wardbeat.models.qrs.filters import Filter

WINDOW_S = 3.0
WAIT_S = 1.5
"""How long a beat waits for the next one."""

# The band that every monitor and patch passes.
_band_pass = Filter(*butter(2, [1.2, 32], "bandpass", fs=ECG_RATE_HZ))

# Around the QRS: the samples that are read, and the segments over which energy is pooled.
_OFFSETS_MS = np.arange(-320, 400, 8)
_EDGES_MS = (-320, -240, -176, -120, -72, -40, -16, 16, 40, 72, 112, 176, 272, 400)
_QRS = slice(*np.searchsorted(_OFFSETS_MS, [-80, 112]))
_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3, -5, 5])
_TAPS = _SHIFTS[:, None] + _OFFSETS_MS * ECG_RATE_HZ // 1000 + 2
_POOL = np.stack([(a <= _OFFSETS_MS) & (b > _OFFSETS_MS) for a, b in pairwise(_EDGES_MS)], axis=1)
_POOL = (_POOL / _POOL.sum(axis=0)).astype(np.float32)

# A beat is seen as it is, as its smoothed slope, which suits P waves, and as its sharp slope.
_SAME = np.eye(len(_OFFSETS_MS), dtype=np.float32)
_VIEWS = np.hstack(
    [_SAME, *(gaussian_filter1d(_SAME, width, order=1) * 2 * width for width in (2.2, 0.7))]
)
_POOLED = 3 * _POOL.shape[1]
# Sums of the beat, the template and the beat before. The first is the misfit.
_CONTRASTS = np.array([(1, -1, 0), (1, 1, 0), (1, 0, 0), (0, 1, 0), (1, 0, -1)], np.float32)

_TEMPLATE_BEATS = 16
_FIRST_BEATS = 8
_REMEMBERED_BEATS = 96
_LIKENESS = np.array([[8], [50]], np.float32)
"""How fast a remembered beat stops counting as kin: loosely, and strictly."""
_LONGEST_RR_S = 3.0

LEAD_FEATURES = (len(_CONTRASTS) + 1) * _POOLED
BEAT_FEATURES = 29


class Description(NamedTuple):
    beat: Beat
    leads: Samples
    """A row of `LEAD_FEATURES` for each lead."""
    context: list[float]
    """`BEAT_FEATURES` numbers on its timing, and on earlier beats of its shape."""


class Describer:
    """Turns one stream's beats into descriptions, each once the next beat is known."""

    def __init__(self) -> None:
        self._leads: tuple[str, ...] = ()
        self._shapes = Shapes(0)
        self._intervals: deque[float] = deque(maxlen=40)
        self._last_s = -math.inf
        self._waiting: Description | None = None

    @property
    def waiting_s(self) -> float:
        """The time of the beat that has not been handed over yet."""
        return self._waiting.beat.time_s if self._waiting else math.inf

    def advance(
        self,
        leads: tuple[str, ...],
        ecg: Samples,
        end_s: float,
        beats: Iterable[Beat],
        until_s: float,
    ) -> list[Description]:
        """Take the `WINDOW_S` before `end_s`, and the QRS model's new beats up to `until_s`."""
        if leads != self._leads:
            self._leads, self._shapes = leads, Shapes(len(leads))
        done, signal = [], None
        for beat in beats:
            done += self.settle(beat.time_s)
            signal = _band_pass(ecg) if signal is None else signal
            centre = round((beat.time_s - end_s + WINDOW_S) * ECG_RATE_HZ)
            self._waiting = self._describe(beat, signal.take(centre + _TAPS, axis=1, mode="clip"))
        if until_s - self.waiting_s >= WAIT_S:
            done += self.settle(until_s)
        return done

    def settle(self, next_s: float | None = None) -> list[Description]:
        """Hand over the waiting beat. With no `next_s`, the next is taken to come on time."""
        waiting, self._waiting = self._waiting, None
        if waiting is None:
            return []
        interval, early = waiting.context[:2]
        usual = interval - early
        following = usual if next_s is None else _log(min(next_s - waiting.beat.time_s, WAIT_S))
        waiting.context.extend((following, following - usual, following - interval))
        return [waiting]

    def _describe(self, beat: Beat, shifted: Samples) -> Description:
        confidence, ventricular, noise = beat.features
        timing = self._timing(beat.time_s)
        early = min(timing[1], 0.0)
        # Only what looks conducted, comes on time and is clean should teach the template.
        weight = (1.02 - ventricular) ** 2 * math.exp(2 * early) * confidence * (1.1 - noise)
        odds = math.log((ventricular + 0.01) / (1.01 - ventricular)) / 3
        leads, kin = self._shapes.compare(shifted, weight, timing[1], odds)
        return Description(beat, leads, [*timing, 4 * (1 - confidence), odds, 3 * noise, *kin])

    def _timing(self, time_s: float) -> list[float]:
        """The interval against several ideas of the usual one, and how steady the rhythm is."""
        rr_s, self._last_s = time_s - self._last_s, time_s
        earlier = list(self._intervals) or [_log(min(rr_s, 1.0))]
        unknown = rr_s > _LONGEST_RR_S
        interval = earlier[-1] if unknown else _log(rr_s)
        if not unknown:
            self._intervals.append(interval)
        recent, long = sorted(earlier[-8:]), sorted(earlier)
        steps = sorted([abs(a - b) for a, b in pairwise(earlier[-17:])]) or [0.1]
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


class Shapes:
    """A template of the usual beat in each lead, and the QRS of the last beats of any kind."""

    def __init__(self, leads: int) -> None:
        self._waves = np.zeros((leads, 3, _VIEWS.shape[1]), np.float32)
        """Each lead's latest beat, template and beat before, in every view."""
        self._usual_misfit = np.zeros((leads, _POOLED), np.float32)
        self._usual_odds = 0.0
        self._learned = 0.0
        self._seen = 0
        self._complexes = np.zeros((_REMEMBERED_BEATS, self._waves[:, 0, _QRS].size), np.float32)
        self._traits = np.zeros((_REMEMBERED_BEATS, 4), np.float32)

    def compare(
        self, shifted: Samples, weight: float, early: float, odds: float
    ) -> tuple[Samples, list[float]]:
        """Describe a beat, given by lead, shift and sample, then learn from it by `weight`."""
        waves, leads = self._waves, len(shifted)
        if not self._seen:
            waves[:, 1] = shifted[:, 0] @ _VIEWS
        usual = waves[:, 1, _QRS]
        scale = (np.vecdot(usual, usual)[:, None] + 1e-3) ** -0.5
        usual = usual * scale
        shift = np.einsum("lst,lt->s", shifted[:, :, _QRS], usual * scale).argmax()
        waves[:, 2] = waves[:, 0]
        waves[:, 0] = shifted[:, shift] @ _VIEWS

        contrasts = _CONTRASTS @ waves
        squares = np.square(contrasts * scale[:, None]).reshape(-1, len(_OFFSETS_MS))
        energies = np.log(squares @ _POOL + 3e-6).reshape(leads, -1)
        features = np.concatenate((energies, self._usual_misfit), axis=1)
        kin = self._kin((waves[:, 0, _QRS] * scale).ravel(), usual.ravel(), early, odds)
        context = [*kin, self._usual_odds, 1 / (1 + self._learned)]

        self._learned = min(self._learned + weight, _TEMPLATE_BEATS)
        rate = weight / self._learned
        self._usual_odds += rate * (odds - self._usual_odds)
        excess = energies[:, :_POOLED] - self._usual_misfit
        self._usual_misfit += max(rate, 1 / self._seen) * excess
        for lead, total in enumerate(excess.sum(axis=1).tolist()):
            # A burst of noise in one lead must not drag its template along.
            calm = math.exp(-max(total / (2 * _POOLED), 0)) if self._seen > _FIRST_BEATS else 1
            waves[lead, 1] += rate * calm * contrasts[lead, 0]
        return features, context

    def _kin(self, shape: Samples, usual: Samples, early: float, odds: float) -> list[float]:
        """How many remembered beats look like this one, and what they were like."""
        shape /= math.sqrt(shape.dot(shape)) + 1e-6
        correlation = float(shape.dot(usual)) / (math.sqrt(usual.dot(usual)) + 1e-6)
        unlikeness = math.log(1.003 - correlation) / 3 + 1
        slot = self._seen % _REMEMBERED_BEATS
        self._complexes[slot], self._traits[slot] = shape, (1, early, odds, unlikeness)
        self._seen += 1
        remembered = min(self._seen, _REMEMBERED_BEATS)
        sums = np.exp(_LIKENESS * (self._complexes.dot(shape) - 1)).dot(self._traits)
        features = [unlikeness, remembered**-0.5]
        for count, *totals in sums.tolist():
            features.append(math.log((count + 1e-3) / remembered) / 2)
            features += [total / (count + 1e-3) for total in totals]
        return features


def _log(rr_s: float) -> float:
    """Intervals on a scale where a plainly premature beat is about one short."""
    return 3 * math.log(rr_s / 0.75)
