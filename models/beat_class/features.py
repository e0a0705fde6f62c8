"""Describing each beat against the patient's own usual beat and rhythm.

Shapes enter only as energies and correlations, so gain and polarity cannot matter.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import butter

from wardbeat.engine import ECG_RATE_HZ, Beat, Samples
from wardbeat.models.qrs.filters import Filter

WINDOW_S = 3.0
WAIT_S = 1.5
"""How long a beat waits for the next one."""

# The band that every monitor and patch passes.
_band_pass = Filter(*butter(2, [1.2, 32], "bandpass", fs=ECG_RATE_HZ))

_OFFSETS_MS = np.arange(-320, 400, 8)
_EDGES_MS = (-320, -240, -176, -120, -72, -40, -16, 16, 40, 72, 112, 176, 272, 400)
_QRS = slice(*np.searchsorted(_OFFSETS_MS, [-80, 112]))
_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3, -5, 5])
_TAPS = _SHIFTS[:, None] + _OFFSETS_MS * ECG_RATE_HZ // 1000 + 2
_SEGMENTS = len(_EDGES_MS) - 1
_POOL = np.stack([(a <= _OFFSETS_MS) & (b > _OFFSETS_MS) for a, b in pairwise(_EDGES_MS)], axis=1)
_POOL = (_POOL / _POOL.sum(axis=0)).astype(np.float32)

_TEMPLATE_BEATS = 16
_REMEMBERED_BEATS = 96
_LIKENESS = np.array([[8], [50]], np.float32)
"""How fast a remembered beat stops counting as kin: loosely, and strictly."""
_LONGEST_RR_S = 3.0

LEAD_FEATURES = 12 * _SEGMENTS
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
        leads, kin = self._shapes.compare(shifted, weight, (timing[1], odds))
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
        self._template = np.zeros((leads, len(_OFFSETS_MS)), np.float32)
        self._previous = self._template.copy()
        self._usual_misfit = np.zeros((leads, 2, _SEGMENTS), np.float32)
        self._usual_odds = 0.0
        self._learned = 0.0
        self._seen = 0
        self._complexes = np.zeros((_REMEMBERED_BEATS, self._template[:, _QRS].size), np.float32)
        self._traits = np.zeros((_REMEMBERED_BEATS, 4), np.float32)

    def compare(
        self, shifted: Samples, weight: float, traits: tuple[float, float]
    ) -> tuple[Samples, list[float]]:
        """Describe a beat, given by lead, shift and sample, then learn from it by `weight`."""
        if not self._seen:
            self._template += shifted[:, 0]
        template = self._template
        usual = template[:, _QRS]
        power = (usual * usual).sum(axis=1, keepdims=True) + 1e-3
        fit = (shifted[:, :, _QRS] @ (usual / power)[:, :, None]).sum(axis=0)
        beat = shifted[:, fit.argmax()]

        waves = np.empty((len(beat), 2, 5, len(_OFFSETS_MS)), np.float32)
        plain = waves[:, 0]
        plain[:, 0], plain[:, 1], plain[:, 2] = beat, template, beat - template
        plain[:, 3], plain[:, 4] = beat + template, beat - self._previous
        np.subtract(plain[..., 2:], plain[..., :-2], out=waves[:, 1, :, 1:-1])
        waves[:, 1, :, 0] = waves[:, 1, :, -1] = 0
        energies = np.log((waves * waves) @ _POOL / power[..., None, None] + 3e-6)
        misfit = energies[:, :, 2]
        leads = np.concatenate((energies, self._usual_misfit[:, :, None]), axis=2)
        kin = self._kin(beat[:, _QRS] / np.sqrt(power), usual / np.sqrt(power), traits)
        context = [*kin, self._usual_odds, 1 / (1 + self._learned)]

        self._learned = min(self._learned + weight, _TEMPLATE_BEATS)
        rate = weight / self._learned
        self._usual_misfit += max(rate, 1 / self._seen) * (misfit - self._usual_misfit)
        self._usual_odds += rate * (traits[1] - self._usual_odds)
        # A burst of noise in one lead must not drag its template along.
        surprise = (misfit - self._usual_misfit).sum(axis=(1, 2)) / (4 * _SEGMENTS)
        template += rate * np.exp(-np.maximum(surprise, 0))[:, None] * plain[:, 2]
        self._previous = beat
        return leads.reshape(len(beat), -1), context

    def _kin(self, qrs: Samples, usual: Samples, traits: tuple[float, float]) -> list[float]:
        """How many remembered beats look like this one, and what they were like."""
        shape, usual = qrs.ravel(), usual.ravel()
        shape = shape / (math.sqrt(shape @ shape) + 1e-6)
        correlation = float(shape @ usual) / (math.sqrt(usual @ usual) + 1e-6)
        unlikeness = math.log(1.003 - correlation) / 3 + 1
        slot = self._seen % _REMEMBERED_BEATS
        self._complexes[slot], self._traits[slot] = shape, (1, *traits, unlikeness)
        self._seen += 1
        sums = np.exp(_LIKENESS * (self._complexes @ shape - 1)) @ self._traits
        features = [unlikeness, 1 / math.sqrt(min(self._seen, _REMEMBERED_BEATS))]
        for count, *totals in sums.tolist():
            count += 1e-3
            features.append(math.log(count / min(self._seen, _REMEMBERED_BEATS)) / 2)
            features += [total / count for total in totals]
        return features


def _log(rr_s: float) -> float:
    """Intervals on a scale where a plainly premature beat is about one short."""
    return 3 * math.log(rr_s / 0.75)
