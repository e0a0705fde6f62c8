"""Labelled stretches of ECG for the beat models: cut from records, or spliced from their beats.

The databases hold few long tachycardias and no ventricular standstill, so those are spliced.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from wardbeat.engine import ECG_RATE_HZ, Samples

from .corpus import Record, records

UNCLASSED = "?"
"""The label of a beat whose database does not tell the classes apart."""

_BEFORE, _AFTER = 75, 200
"""Samples of a spliced beat either side of its QRS."""
_BLOCKED, _FIBRILLATING = "P", "A"
"""In a sequence: a P wave with no QRS, and a normal QRS with no P wave."""

BeatSequence: TypeAlias = tuple[NDArray[np.float64], NDArray[np.str_]]
"""The times and labels of a rhythm's beats."""


@dataclass(frozen=True, eq=False)
class LabelledStrip:
    ecg: Samples
    beats_s: NDArray[np.float64]
    labels: NDArray[np.str_]
    unmarked: tuple[tuple[float, float], ...] = ()
    """Stretches in which beats were not annotated."""


def beat_records(data: Path, database: str) -> list[Record]:
    """A database's records, without the classes that it gives by default and not by judgement."""
    found = list(records(data, database, "ii" if database == "ludb" else "atr"))
    if database == "cudb":
        return [replace(r, labels=np.full(len(r.labels), UNCLASSED)) for r in found]
    if database == "ludb":
        return [_resting(record) for record in found if len(record.beats_s) > 3]
    return found


def _resting(record: Record) -> Record:
    """Only beats that come on time are surely normal. The first and last beats are unmarked."""
    rr_s = np.diff(record.beats_s, prepend=record.beats_s[0])
    labels = np.where(rr_s > 0.9 * np.median(rr_s[1:]), "N", UNCLASSED)
    edges = ("unmarked", 0, record.beats_s[0] - 0.2), ("unmarked", record.beats_s[-1] + 0.3, np.inf)
    return replace(record, labels=labels, rhythms=edges)


def cut(rng: Generator, record: Record, seconds: float, speed: float = 1.0) -> LabelledStrip:
    """A random stretch, often around an ectopic beat, played at this speed."""
    spare_s = max(record.ecg.shape[1] / ECG_RATE_HZ - seconds * speed, 0)
    start_s = rng.uniform(0, spare_s)
    ectopic_s = record.beats_s[(record.labels == "V") | (record.labels == "S")]
    if len(ectopic_s) and rng.random() < 0.4:
        start_s = float(np.clip(rng.choice(ectopic_s) - rng.uniform(0, seconds), 0, spare_s))
    positions = start_s * ECG_RATE_HZ + np.arange(round(seconds * ECG_RATE_HZ)) * speed
    beats_s = (record.beats_s - start_s) / speed
    inside = (beats_s >= 0) & (beats_s < seconds)
    unmarked = tuple(
        ((from_s - start_s) / speed, (to_s - start_s) / speed)
        for name, from_s, to_s in record.rhythms
        if name in ("VF", "unmarked")
    )
    return LabelledStrip(
        _read(record.ecg, positions), beats_s[inside], record.labels[inside], unmarked
    )


def splice(
    rng: Generator,
    record: Record,
    seconds: float,
    standstill: bool = True,
    sequence: BeatSequence | None = None,
) -> LabelledStrip:
    """The patient's own beats in a synthetic rhythm, or in the `sequence` of someone else's."""
    before_s = np.diff(record.beats_s, prepend=0)
    after_s = np.diff(record.beats_s, append=np.inf)
    conducted = (record.labels == "N") | (record.labels == "Q")
    normal = np.flatnonzero(conducted & (before_s > 0.6) & (after_s > 0.55))
    ventricular = np.flatnonzero((record.labels == "V") & (before_s > 0.36) & (after_s > 0.6))
    if len(normal) < 3:
        return cut(rng, record, seconds)
    # Beats from close together in time, so that they share a posture and an electrode contact.
    anchor = rng.choice(ventricular if len(ventricular) else normal)
    normal = normal[np.argsort(np.abs(normal - anchor))[:30]]
    runs = ["S", _FIBRILLATING, *"VV" * bool(len(ventricular)), *_BLOCKED * 3 * standstill]
    times_s, labels = sequence or _synthetic_sequence(rng, seconds, runs)
    if not len(ventricular):
        labels = np.where(labels == "V", "S", labels)
    # An ectopic focus gives a P wave of its own, which may be much like the sinus node's.
    focus = (rng.uniform(-1, 1.3, (len(record.ecg), 1)), rng.integers(-6, 12)) if sequence else None
    sources = np.where(labels == "V", anchor, rng.choice(normal, len(labels)))
    ecg = np.zeros((len(record.ecg), round(seconds * ECG_RATE_HZ)), np.float32)
    following_s = np.diff(times_s, append=np.inf)
    # The complexes of VT are often broader and smoother than the same patient's single ones.
    breadth = 1 + 0.6 * rng.random() ** 2
    for time_s, label, source, rr_s in zip(times_s, labels, sources, following_s, strict=True):
        wave = _wave(record, source, label, rr_s) * rng.normal(1, 0.06)
        if label == "V":
            wave = _read(wave, _BEFORE + (np.arange(wave.shape[1]) - _BEFORE) / breadth)
            wave = gaussian_filter1d(wave, 8 * (breadth - 0.99)) * breadth
        elif label == _BLOCKED:
            wave *= 1 + 4 * (breadth - 1)
        elif label == "S" and focus:
            wave += focus[0] * np.roll(_wave(record, source, _BLOCKED, rr_s), focus[1], axis=1)
        first = round(time_s * ECG_RATE_HZ) - _BEFORE
        wave = wave[:, max(-first, 0) : ecg.shape[1] - first]
        ecg[:, max(first, 0) :][:, : wave.shape[1]] += wave
    ecg += np.ptp(ecg, axis=1, keepdims=True) * _baseline_noise(rng, ecg.shape)
    labels = np.where((labels == "N") | (labels == _FIBRILLATING), record.labels[sources], labels)
    return LabelledStrip(ecg, times_s[labels != _BLOCKED], labels[labels != _BLOCKED])


def _synthetic_sequence(rng: Generator, seconds: float, runs: list[str]) -> BeatSequence:
    """Times and labels of stretches of sinus rhythm in turn with runs of another kind."""
    sinus_s = 0.45 * 4 ** (rng.random() ** 1.5)
    intervals_s, labels = [rng.uniform(0, 0.5)], ["N"]
    in_run = rng.random() < 0.25
    while sum(intervals_s) < seconds:
        label = str(rng.choice(runs)) if in_run else "N"
        rr_s = {
            "N": sinus_s,
            "S": max(min(sinus_s, 1.2) * rng.uniform(0.4, 0.75), 0.27),
            "V": rng.uniform(0.26, 0.6),
            _BLOCKED: rng.uniform(0.5, 1.0),
            _FIBRILLATING: rng.uniform(0.38, 0.9),
        }[label]
        count = max(round(seconds * rng.uniform(0.2, 1) ** 2 / rr_s), 2)
        stretch_s = rr_s * rng.normal(1, rng.uniform(0.005, 0.04), count)
        if label == "N":
            breathing = np.sin(np.arange(count) * rr_s * rng.uniform(0.8, 2))
            stretch_s *= 1 + 0.2 * min(rr_s, 1) ** 2 * rng.random() ** 2 * breathing
            stretch_s[0] *= rng.uniform(1, 1.4)
        elif label == _FIBRILLATING:
            stretch_s = 0.27 + rng.gamma(3, (rr_s - 0.27) / 3, count)
        intervals_s.extend(stretch_s)
        labels.extend(label * count)
        in_run = not in_run
    times_s = np.cumsum(intervals_s)
    return times_s[times_s < seconds], np.array(labels)[times_s < seconds]


def _wave(record: Record, beat: int, label: str, following_s: float) -> Samples:
    """One beat, faded in and out, with its T wave fitted to the rate."""
    offsets_s = np.arange(-_BEFORE, _AFTER) / ECG_RATE_HZ
    squeeze = np.clip(np.sqrt(0.75 / following_s), 1, 1.7)
    source_s = offsets_s + np.maximum(offsets_s - 0.06, 0) * (squeeze - 1)
    wave = _read(record.ecg, (record.beats_s[beat] + source_s) * ECG_RATE_HZ)
    corners_s = {
        "V": (-0.14, -0.08, 0.38, 0.48),
        "S": (-0.14, -0.07, 0.38, 0.48),
        _FIBRILLATING: (-0.14, -0.07, 0.38, 0.48),
        _BLOCKED: (-0.3, -0.25, -0.11, -0.07),
    }.get(label, (-0.3, -0.24, 0.38, 0.48))
    ends = np.searchsorted(source_s, [corners_s[0] + 0.03, corners_s[3] - 0.02])
    for lead in wave:
        lead -= np.interp(source_s, source_s[ends], lead[ends])
    return np.asarray(wave * np.interp(source_s, corners_s, [0, 1, 1, 0]))


def _baseline_noise(rng: Generator, shape: tuple[int, ...]) -> Samples:
    """A faint restless baseline, without which a splice would give itself away."""
    level = 0.0003 * 10 ** rng.random()
    return np.asarray(lfilter([level], [1, -0.95], rng.normal(size=shape)), np.float32)


def _read(ecg: Samples, positions: NDArray[np.float64]) -> Samples:
    """Samples at fractional positions, with the ends held and gaps as zero."""
    before, share = positions.astype(int), (positions % 1).astype(np.float32)
    low, high = ecg.take(before, axis=1, mode="clip"), ecg.take(before + 1, axis=1, mode="clip")
    return np.asarray(np.nan_to_num(low + share * (high - low)))
