"""Marked beats, changed into those of other patients, rates and devices.

The databases hold few long QT intervals and almost none at a fast rate, so these are made: a beat
is taken apart, its ST-T is stretched, and it is repeated at a new interval. Biphasic and notched
T waves are rare too, and are made from plain ones.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from wardbeat.engine import Samples
from wardbeat.models.common.training import augment

from .. import SPAN_S
from .annotated import AnnotatedBeats

Floats = NDArray[np.float64]

_SHARES = {"ludb": 0.62, "qtdb": 0.38}
_LEAD_II_WEIGHT = 3
_P_WAVE_S = 0.24
"""Before the QRS onset."""
_LEAST_LOBE_MV = 0.07
"""Splitting a flatter T wave would teach the network to read noise."""
_GAINS = np.linspace(0.3, 2.5, 23)


class Example(NamedTuple):
    pair: Samples
    boundaries_s: Floats
    next_beat_s: float
    together: bool
    paced: bool
    fold: int


def draw(
    annotated: list[AnnotatedBeats], noise: augment.Noise, rng: Generator, count: int
) -> list[Example]:
    """Each patient of a database is as likely as any other."""
    by_record = defaultdict(list)
    for each in annotated:
        by_record[each.record].append(each)
    patients = Counter(record.database for record in by_record)
    weights = np.array([_LEAD_II_WEIGHT if each.leads == ("ii",) else 1.0 for each in annotated])
    totals: Counter[object] = Counter()
    for each, weight in zip(annotated, weights, strict=True):
        totals[each.record] += weight
    for row, each in enumerate(annotated):
        database = each.record.database
        weights[row] *= _SHARES[database] / patients[database] / totals[each.record]
    boundaries_s = {each: each.boundaries_s for each in annotated}
    examples = []
    for row in rng.choice(len(annotated), count, p=weights / weights.sum()):
        example = _view(rng, annotated[row], by_record[annotated[row].record], boundaries_s)
        rebuilt_share = 0.5
        if rng.random() < 0.35:
            example, rebuilt_share = _with_two_lobes(rng, example), 0.8
        roomy = example.next_beat_s - np.ptp(example.boundaries_s) > _P_WAVE_S + 0.05
        example = (_rebuilt if roomy and rng.random() < rebuilt_share else _rescaled)(rng, example)
        if rng.random() < 0.04:
            example = _with_spike(rng, example)
        examples.append(example._replace(pair=_on_another_device(rng, noise, example.pair)))
    return examples


def _view(
    rng: Generator,
    annotated: AnnotatedBeats,
    similar: list[AnnotatedBeats],
    boundaries_s: dict[AnnotatedBeats, Floats],
) -> Example:
    """One lead or two."""
    beat, marks_s, together = annotated.median, boundaries_s[annotated], len(annotated.leads) > 1
    if together:
        beat = augment.mix_leads(rng, beat, 2) if rng.random() < 0.3 else beat
        beat = beat[[rng.integers(2)]] if rng.random() < 0.15 else beat
    elif rng.random() < 0.25:
        other = similar[rng.integers(len(similar))]
        other_s = boundaries_s[other]
        lag_s = np.mean(other_s[:2] - marks_s[:2])
        beat = np.vstack([beat, _at(other.median, SPAN_S + lag_s)])
        marks_s = (marks_s + other_s - lag_s) / 2
    return Example(
        beat, marks_s, annotated.next_beat_s, together, annotated.paced, annotated.record.fold
    )


def _with_two_lobes(rng: Generator, example: Example) -> Example:
    """An earlier copy of the T wave is taken from it, or added to it. It ends where it did."""
    _, end_s, t_end_s = example.boundaries_s
    inside = (end_s < SPAN_S) & (t_end_s > SPAN_S)
    if inside.sum() < 20:
        return example
    pair, times = example.pair.copy(), np.linspace(0, 1, inside.sum())
    for lead in pair:
        st_t = lead[inside]
        wave = st_t - np.interp(times, [0, 1], st_t[[0, -1]])
        wider = np.interp(1 - (1 - times) / rng.uniform(1, 1.9), times, wave)
        peak = np.abs(wider * times).argmax()
        if abs(wider[peak]) < _LEAST_LOBE_MV:
            continue
        rising = np.clip(times / times[max(peak, 1)], 0, 1)
        late, early = wider * rising ** rng.uniform(0.7, 4, (2, 1))
        early = np.interp(times / rng.uniform(0.55, 0.9), times, early)
        if rng.random() < 0.75:
            upright = np.sign(wider[peak]) * (late - _GAINS[:, np.newaxis] * early)
            ratios = -upright.min(axis=1) / (upright.max(axis=1) + 1e-4)
            # A second lobe far smaller than the first is marked as a U wave.
            gain = -_GAINS[np.abs(ratios - rng.uniform(0.3, 2)).argmin()]
        else:
            gain = rng.uniform(0.5, 1.3)
        lead[inside] += rng.uniform(0.7, 1.5) * (late + gain * early) - wave
    return example._replace(pair=pair)


def _rescaled(rng: Generator, example: Example) -> Example:
    scale, shift_s = np.exp(rng.normal(0, 0.09)), _shift_s(rng, example.boundaries_s)
    return example._replace(
        pair=_at(example.pair, SPAN_S / scale - shift_s),
        boundaries_s=(example.boundaries_s + shift_s) * scale,
        next_beat_s=example.next_beat_s * scale,
    )


def _rebuilt(rng: Generator, example: Example) -> Example:
    onset_s, end_s, t_end_s = example.boundaries_s
    beat = example.pair - _at(example.pair, np.array([onset_s]))
    quiet_s = min(onset_s + example.next_beat_s - _P_WAVE_S, SPAN_S[-1] - 0.1)
    atria = beat * np.interp(
        SPAN_S - onset_s, [-_P_WAVE_S - 0.04, -_P_WAVE_S, 0, 1e-3], [0, 1, 1, 0]
    )
    gain = np.exp(rng.normal(0, 0.4))
    ventricles = _at(beat, np.minimum(SPAN_S, quiet_s)) * np.interp(
        SPAN_S, [onset_s, onset_s + 1e-3, end_s, end_s + 0.05, quiet_s, quiet_s + 0.1],
        [0, 1, 1, gain, gain, 0],
    )  # fmt: skip

    rr_s = np.exp(rng.uniform(np.log(0.4), np.log(1.7)))
    qt_s = min(rng.uniform(0.33, 0.7) * rr_s ** (1 / 3), rr_s - 0.05, 0.8)
    qrs_s = (end_s - onset_s) * np.clip(np.exp(rng.normal(0.05, 0.18)), 0.8, 1.5)
    st_t_s = t_end_s - end_s
    stretch = np.clip((qt_s - qrs_s) / st_t_s, 0.6, 2.0)
    # Drugs widen the T wave, but low calcium and some genes lengthen only the ST segment.
    t_stretch = stretch ** rng.uniform(0.2, 1) if stretch > 1 else stretch
    moved_s = onset_s + np.array([0, qrs_s, qrs_s + stretch * st_t_s])
    rr_s = max(rr_s, moved_s[2] - onset_s + 0.05)
    old_s = [onset_s, end_s, t_end_s - 0.75 * st_t_s, t_end_s + 1]
    new_s = [*moved_s[:2], moved_s[2] - 0.75 * st_t_s * t_stretch, moved_s[2] + t_stretch]

    shift_s = _shift_s(rng, moved_s)
    times_s = SPAN_S - shift_s - rr_s * np.arange(-1, 3)[:, np.newaxis]
    waves = _at(ventricles, np.interp(times_s, new_s, old_s))
    p_waves = _at(atria, onset_s + (times_s - onset_s) * rng.uniform(0.85, 1.3))
    p_waves *= np.exp(rng.normal(0, 0.4))
    if rng.random() < 0.08:
        # Bigeminy: the next beat is wide, of another size, and has no P wave.
        wide_s = onset_s + (times_s[2] - onset_s) / rng.uniform(1.3, 1.8)
        waves[:, 2] = _at(ventricles, wide_s) * rng.uniform(-2, 2, (len(beat), 1))
        waves[:, [0, 3]] = p_waves[:, 2:] = 0
    pair = (waves + p_waves).sum(axis=1)
    return example._replace(pair=pair, boundaries_s=moved_s + shift_s, next_beat_s=rr_s)


def _with_spike(rng: Generator, example: Example) -> Example:
    """Few patients are paced, so others are given a pacemaker's spike too."""
    at = np.searchsorted(SPAN_S, example.boundaries_s[0] - rng.uniform(0, 0.03))
    pair = example.pair.copy()
    heights = np.ptp(pair, axis=1, keepdims=True) * rng.choice([-1, 1], (len(pair), 1))
    spike = np.array([rng.uniform(-0.2, 0.5), 1, rng.uniform(-0.5, 0.5)])
    pair[:, at : at + 3] += heights * spike * 0.15 * 10 ** rng.random()
    return example._replace(pair=pair, paced=True)


def _on_another_device(rng: Generator, noise: augment.Noise, beat: Samples) -> Samples:
    height = np.ptp(beat, axis=1, keepdims=True)
    if rng.random() < 0.15:
        beat = augment.monitor_filter(rng, beat)
    if rng.random() < 0.5:
        kind = augment.NOISE_KINDS[rng.integers(3)]
        beat = beat + noise.draw(rng, kind, *beat.shape) * height * 0.002 * 10 ** rng.random()
    if rng.random() < 0.3:
        beat = augment.mains_and_hiss(rng, beat, 0.008 * float(height.min()))
    return np.asarray((beat * rng.choice([-1, 1], (len(beat), 1)))[[0, -1]], np.float32)


def _shift_s(rng: Generator, boundaries_s: Floats) -> float:
    """A beat may be timed anywhere in the middle of its QRS complex."""
    onset_s, end_s, _ = boundaries_s
    return float(-onset_s - (end_s - onset_s) * rng.uniform(0.15, 0.8))


def _at(beat: Samples | Floats, times_s: Floats) -> Samples:
    return np.array([np.interp(times_s, SPAN_S, lead) for lead in beat], np.float32)
