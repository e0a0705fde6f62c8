"""Comparing the shape of each beat with the patient's usual one, and with the last beats.

Templates enter only as energies and correlations, so gain and polarity cannot matter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, Samples, batch_sequences

# Around the QRS: the samples that are read, and the segments over which energy is pooled.
_OFFSETS_MS = np.arange(-320, 400, 8)
_EDGES_MS = (-320, -240, -176, -120, -72, -40, -16, 16, 40, 72, 112, 176, 272, 400)
_QRS = slice(*np.searchsorted(_OFFSETS_MS, [-80, 112]))
_SHIFTS = np.array([0, -1, 1, -2, 2, -3, 3, -5, 5])
_SHIFTED = _SHIFTS[:, None] + _OFFSETS_MS * ECG_RATE_HZ // 1000 + 2
AROUND = np.arange(_SHIFTED.min(), _SHIFTED.max() + 1)
"""The samples of a beat that may be read, counted from its QRS."""
_TAPS = _SHIFTED - AROUND[0]
_POOL = np.stack([(a <= _OFFSETS_MS) & (b > _OFFSETS_MS) for a, b in pairwise(_EDGES_MS)], axis=1)
_POOL = (_POOL / _POOL.sum(axis=0)).astype(np.float32)


def _smoothed_slope(width: float) -> Samples:
    """The matrix of a Gaussian's derivative, with the signal mirrored at its ends."""
    reach = round(4 * width)
    offsets = np.arange(-reach, reach + 1)
    bell = np.exp(-0.5 * (offsets / width) ** 2)
    kernel = -2 * offsets / width * bell / bell.sum()
    impulses = np.pad(np.eye(len(_OFFSETS_MS)), ((0, 0), (reach, reach)), "symmetric")
    return np.array([np.convolve(row, kernel, "valid") for row in impulses], np.float32)


# A beat is seen as it is, as its smoothed slope, which suits P waves, and as its sharp slope.
_VIEWS = np.hstack([np.eye(len(_OFFSETS_MS), dtype=np.float32), *map(_smoothed_slope, (2.2, 0.7))])
_WAVE, _POOLED = _VIEWS.shape[1], 3 * _POOL.shape[1]
# Sums of the beat, the template and the beat before. The first is the misfit.
_CONTRASTS = np.array([(1, -1, 0), (1, 1, 0), (1, 0, 0), (0, 1, 0), (1, 0, -1)], np.float32)

_TEMPLATE_BEATS = 16
_FIRST_BEATS = 8
_EPOCH_BEATS = 8
"""A settled template takes up what it has learned this often, so that beats can share calls."""
_REMEMBERED_BEATS = 96
_LIKENESS = np.array([[8], [50]], np.float32)
"""How fast a remembered beat stops counting as similar: loosely, and strictly."""

LEAD_FEATURES = (len(_CONTRASTS) + 1) * _POOLED


@dataclass(slots=True, eq=False)
class BeatWaveform:
    """One beat's shape. `compare` fills in its `features` and `similar`."""

    stream: "Templates"
    number: int
    segment: Samples
    rate: float
    """How far the template should move towards it."""
    early: float
    odds: float
    similar: list[float]
    features: Samples = field(init=False)
    """A row of `LEAD_FEATURES` for each lead."""

    @property
    def lead_count(self) -> int:
        return len(self.segment)

    @property
    def ends_epoch(self) -> bool:
        return self.number <= _TEMPLATE_BEATS or self.number % _EPOCH_BEATS == 0

    def follows(self, before: "BeatWaveform") -> bool:
        return not before.ends_epoch


class Templates:
    """A template of the usual beat in each lead, and the QRS of the last beats of any kind."""

    def __init__(self, leads: int) -> None:
        self.state = np.zeros((3, leads, _WAVE + _POOLED), np.float32)
        """The template in use, the one being learned, and the last beat: a wave and its misfit."""
        self._usual_odds = self._learned = 0.0
        self._seen = 0
        self._complexes = np.zeros((_REMEMBERED_BEATS, self.state[0, :, _QRS].size), np.float32)
        self._traits = np.zeros((_REMEMBERED_BEATS, 4), np.float32)

    def add(self, segment: Samples, weight: float, early: float, odds: float) -> BeatWaveform:
        """Take the samples `AROUND` a beat, to be learned from by `weight`."""
        if not self._seen:
            self.state[:2, :, :_WAVE] = segment[:, _TAPS[0]] @ _VIEWS
        self._seen += 1
        known = [self._usual_odds, 1 / (1 + self._learned)]
        self._learned = min(self._learned + weight, _TEMPLATE_BEATS)
        rate = weight / self._learned if weight else 0.0
        self._usual_odds += rate * (odds - self._usual_odds)
        return BeatWaveform(self, self._seen, segment, rate, early, odds, known)

    def similar(self, beat: BeatWaveform, shape: Samples, correlation: float) -> list[float]:
        """How many remembered beats look like this one, and what they were like."""
        unlikeness = math.log(1.003 - correlation) / 3 + 1
        slot = (beat.number - 1) % _REMEMBERED_BEATS
        self._complexes[slot], self._traits[slot] = shape, (1, beat.early, beat.odds, unlikeness)
        remembered = min(beat.number, _REMEMBERED_BEATS)
        sums = np.exp(_LIKENESS * (self._complexes.dot(shape) - 1)).dot(self._traits)
        features = [unlikeness, remembered**-0.5]
        for count, early, odds, unlike in sums.tolist():
            count += 1e-3
            features += (
                math.log(count / remembered) / 2,
                early / count,
                odds / count,
                unlike / count,
            )
        return features


def compare(waveforms: Sequence[BeatWaveform]) -> None:
    """Each stream's beats must be in order. Arrays here run by stream, beat and lead."""
    for block in batch_sequences(waveforms):
        flat = [beat for run in block for beat in run]
        states = np.array([run[0].stream.state for run in block])
        template = states[:, :1, :, :_WAVE]
        scale = (np.vecdot(template[..., _QRS], template[..., _QRS]) + 1e-3)[..., None] ** -0.5
        usual = template[..., _QRS] * scale
        waves = _aligned(np.array([[beat.segment for beat in run] for run in block]), usual * scale)

        trio = np.empty((*waves.shape[:3], 3, _WAVE), np.float32)
        trio[..., 0, :], trio[..., 1, :] = waves, template
        trio[:, 0, :, 2], trio[:, 1:, :, 2] = states[:, 2, :, :_WAVE], waves[:, :-1]
        trio *= scale[..., None]
        squares = np.square(_CONTRASTS @ trio).reshape(*waves.shape[:3], -1, len(_OFFSETS_MS))
        energies = np.log(squares @ _POOL + 3e-6).reshape(*waves.shape[:3], -1)
        usual_misfit = states[:, :1, :, _WAVE:].repeat(len(block[0]), axis=1)
        features = np.concatenate([energies, usual_misfit], axis=3)

        shapes = _unit(trio[..., 0, _QRS].reshape(*waves.shape[:2], -1))
        correlations = np.vecdot(shapes, _unit(usual.reshape(len(block), 1, -1))).ravel().tolist()
        features, shapes = (each.reshape(len(flat), *each.shape[2:]) for each in (features, shapes))
        for beat, own, shape, correlation in zip(flat, features, shapes, correlations, strict=True):
            beat.features, beat.similar = (
                own,
                beat.stream.similar(beat, shape, correlation) + beat.similar,
            )
        _learn(block, states, np.concatenate([waves, energies[..., :_POOLED]], axis=3))


def _aligned(segments: Samples, usual: Samples) -> Samples:
    """Each beat in every view, at the shift where its QRS best fits the usual one."""
    fits = np.vecdot(segments.take(_TAPS[:, _QRS], axis=3), usual[..., None, :])
    taps = _TAPS[fits.sum(axis=2).argmax(axis=2)][:, :, None]
    return np.asarray(np.take_along_axis(segments, taps, axis=3) @ _VIEWS)


def _unit(vectors: Samples) -> Samples:
    return np.asarray(vectors / (np.sqrt(np.vecdot(vectors, vectors)) + 1e-6)[..., None])


def _learn(block: list[list[BeatWaveform]], states: Samples, seen: Samples) -> None:
    by_beat = np.array([[(beat.rate, beat.number) for beat in run] for run in block], np.float32)
    rate, number = by_beat[..., 0, None, None], by_beat[..., 1, None, None]
    # A burst of noise in one lead must not drag its template along.
    excess = (seen[..., _WAVE:] - states[:, :1, :, _WAVE:]).sum(axis=3, keepdims=True)
    calm = np.exp(np.maximum(excess, 0) * (number > _FIRST_BEATS) / (-2 * _POOLED))
    rates = np.empty_like(seen)
    rates[..., :_WAVE], rates[..., _WAVE:] = rate * calm, np.maximum(rate, 1 / number)
    learning = states[:, 1]
    for beat in range(seen.shape[1]):
        learning += rates[:, beat] * (seen[:, beat] - learning)
    states[:, 2] = seen[:, -1]
    for run, state in zip(block, states, strict=True):
        if run[-1].ends_epoch:
            state[0] = state[1]
        run[0].stream.state = state
