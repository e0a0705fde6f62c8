"""Labelled windows from the train splits, and batches of them as a ward might send them.

A label is the set of rhythms that a window may be. Many annotations say no more than "not VT".
"""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.training.augment import NOISE_KINDS, Noise
from wardbeat.models.common.training.corpus import FOLDS, Record, read_ecg, records

from .. import LENGTH, WINDOW_S, Rhythm, filtered, rhythm_of_beats, scaled
from .teacher import model_labelled

FRAMES = 40
"""Parts of a window. In training the networks also say which hold a beat, and which a V beat."""

_SAMPLES = WINDOW_S * ECG_RATE_HZ
_MOST_OF_A_KIND = 160
"""Windows of one label from one record."""
_SPACING_S = {"cinc2015": 3, "cinc2017": 5, "afpdb": 3}
_EDGE_S = 0.12
_STRIPS_OF_A_KIND = 500
_WITH_BEATS = ("mitdb", "svdb")
_ANY = frozenset(Rhythm)
_CONDUCTED = frozenset({Rhythm.SINUS, Rhythm.PVC, Rhythm.BIGEMINY})
_MARKED = {
    "VT": {Rhythm.VT},
    "VF": {Rhythm.VT},
    "AFIB": {Rhythm.AF},
    "B": {Rhythm.BIGEMINY, Rhythm.PVC},
    "CONDUCTED": _CONDUCTED,
    "N": _CONDUCTED | {Rhythm.NOISE},
    **dict.fromkeys(("BI", "NOD", "SVTA"), _CONDUCTED | {Rhythm.AF}),
}
_STRIPS = {"A": {Rhythm.AF}, "N": {Rhythm.SINUS}, "O": _CONDUCTED}
_SHARES = {Rhythm.SINUS: 5, Rhythm.VT: 2, Rhythm.AF: 3.5, Rhythm.BIGEMINY: 1.5, Rhythm.PVC: 4}
_UNSURE_SHARE = 4.5
_NOISY_DB, _CLEAN_DB = 3, 10
"""In the best lead. Between these a window may be called either noise or its rhythm."""


class Windows(NamedTuple):
    """A row for each window."""

    ecg: Samples
    """Two filtered leads. A record with one has it twice."""
    allowed: NDArray[np.bool_]
    """A column for each rhythm."""
    beats: Samples
    """Beats and V beats in each frame, or -1 where none are annotated."""
    fold: NDArray[np.int64]
    weight: Samples
    """Less for the windows of a record that has many of their kind."""
    two_leads: NDArray[np.bool_]

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.int64]) -> "Windows":
        return Windows._make(column[chosen] for column in self)


def collect(data: Path, rng: Generator) -> Windows:
    marked = (records(data, name) for name in ("mitdb", "svdb", "vfdb", "cudb"))
    every = chain(*marked, _unmarked(data), _strips(data))
    parts = [part for record in every for part in _cut(record, rng)]
    return Windows._make(map(np.concatenate, zip(*parts, strict=True)))


def _unmarked(data: Path) -> Iterator[Record]:
    for record in records(data, "afpdb"):
        until_s = 300 if record.row["label"] == "continuation-with-af" else 100
        yield model_labelled(replace(record, ecg=record.ecg[:, : until_s * ECG_RATE_HZ]), until_s)
    for record in records(data, "cinc2015"):
        # A true alarm's rhythm comes in the last seconds, at a time that nobody marked.
        yield model_labelled(record, 40 if record.row["verdict"] == "true" else 60)


def _strips(data: Path) -> Iterator[Record]:
    """The databases with two leads have few patients in AF, and the hand-held strips many."""
    with (data / "cinc2017" / "RECORDS.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["split"] == "train"]
    for label in _STRIPS:
        for index, row in enumerate([r for r in rows if r["label"] == label][:_STRIPS_OF_A_KIND]):
            leads, ecg = read_ecg(data / "cinc2017" / row["record"])
            no_beats = np.zeros(0), np.zeros(0, "U1"), ()
            yield Record("cinc2017", row["record"], index % FOLDS, row, leads, ecg, *no_beats)


def _cut(record: Record, rng: Generator) -> Iterator[Windows]:
    """Windows from all over a record, played a little faster or slower, in groups by label."""
    duration_s = record.ecg.shape[1] / ECG_RATE_HZ
    groups: dict[frozenset[Rhythm], list[tuple[float, float]]] = defaultdict(list)
    for _ in range(round(duration_s / _SPACING_S.get(record.database, 1.2))):
        length_s = WINDOW_S * rng.uniform(0.85, 1.2)
        start_s = rng.uniform(0, duration_s - length_s)
        if allowed := _label(record, start_s, start_s + length_s):
            groups[allowed].append((start_s, length_s))
    for allowed, spans in groups.items():
        starts_s, lengths_s = np.array(spans[:_MOST_OF_A_KIND]).T[:, :, None]
        at = (starts_s + lengths_s * np.arange(_SAMPLES) / _SAMPLES) * ECG_RATE_HZ
        before, share = at.astype(int), (at % 1).astype(np.float32)
        leads = record.ecg[[0, min(1, len(record.ecg) - 1)]]
        low, high = leads[:, before], leads.take(before + 1, axis=1, mode="clip")
        beats = np.full((len(at), 2, FRAMES), -1, np.float32)
        if record.database in _WITH_BEATS and not record.during(starts_s[:, 0], "VF").any():
            edges_s = starts_s + lengths_s * np.linspace(0, 1, FRAMES + 1)
            for row, times_s in enumerate((record.beats_s, record.beats_s[record.labels == "V"])):
                beats[:, row] = np.diff(np.searchsorted(times_s, edges_s)) > 0
        yield Windows(
            filtered((low + share * (high - low)).swapaxes(0, 1)),
            np.tile([rhythm in allowed for rhythm in Rhythm], (len(at), 1)),
            beats,
            np.full(len(at), record.fold),
            np.full(len(at), len(at) ** -0.3, np.float32),
            np.full(len(at), len(record.ecg) > 1),
        )


def _label(record: Record, start_s: float, end_s: float) -> frozenset[Rhythm]:
    """Empty for a window that teaches nothing."""
    if record.database == "cinc2017":
        return frozenset(_STRIPS[record.row["label"]])
    marked = {name for name, from_s, to_s in record.rhythms if from_s < end_s and to_s > start_s}
    if record.database not in _WITH_BEATS or "VF" in marked:
        known = frozenset(_MARKED.get(marked.pop(), ()) if len(marked) == 1 else ())
        refuted = record.row.get("verdict") == "false" and "Ventricular" in record.row["alarm"]
        return _ANY - {Rhythm.VT} if refuted and not known else known
    if "AFL" in marked or ("AFIB" in marked and marked - {"AFIB", "VT", "T", "B"}):
        return frozenset()
    allowed = set()
    # A beat on the very edge may count or not.
    for margin_s in (-_EDGE_S, _EDGE_S):
        inside = slice(*np.searchsorted(record.beats_s, [start_s - margin_s, end_s + margin_s]))
        times_s, labels = record.beats_s[inside].tolist(), record.labels[inside].tolist()
        allowed.add(rhythm_of_beats(times_s, [each == "V" for each in labels], "AFIB" in marked))
        if "F" in labels and allowed == {Rhythm.SINUS}:
            allowed.add(Rhythm.PVC)
    return frozenset(allowed)


def noise_windows(data: Path, rng: Generator, count: int = 3000) -> Samples:
    """Two filtered leads of recorded noise, at unit power on average."""
    noise = Noise(data)
    kinds = rng.choice(NOISE_KINDS, count, p=(0.1, 0.55, 0.35))
    return filtered(np.stack([noise.draw(rng, kind, 2, _SAMPLES) for kind in kinds]))


def with_noise(windows: Windows, noise: Samples, snr_db: NDArray[np.float64]) -> Windows:
    """Mix noise in at a ratio for each window and lead, as WFDB's nst defines it, and relabel."""
    heights = np.sort(np.ptp(windows.ecg.reshape(*windows.ecg.shape[:2], 4, -1), axis=3))[:, :, 2]
    added = noise * (heights / np.sqrt(8) / 10 ** (snr_db / 20))[:, :, None].astype(np.float32)
    # Recorded noise comes in bursts, so the ratio in this window is not the nominal one.
    best_db = (snr_db - 20 * np.log10(noise.std(axis=2))).max(axis=1)
    allowed, beats = windows.allowed.copy(), windows.beats.copy()
    allowed[best_db < _NOISY_DB] = False
    allowed[best_db < _CLEAN_DB, Rhythm.NOISE] = True
    beats[best_db < _NOISY_DB] = -1
    return windows._replace(ecg=windows.ecg + added, allowed=allowed, beats=beats)


class Sampler:
    """Draws each rhythm as often as its share says, in one lead or two."""

    def __init__(self, windows: Windows, noise: Samples, rng: Generator) -> None:
        self._windows, self._noise, self._rng = windows, noise, rng
        groups = np.where(windows.allowed.sum(axis=1) == 1, windows.allowed.argmax(axis=1), -1)
        odds = np.zeros(len(groups))
        for group, share in [*_SHARES.items(), (-1, _UNSURE_SHARE)]:
            weights = windows.weight * (groups == group)
            odds += share * weights / weights.sum()
        self._odds = np.cumsum(odds)

    def batch(self, size: int) -> Windows:
        """Ready for a network."""
        rng, leads = self._rng, int(self._rng.integers(1, 3))
        windows = self._windows.where(self._odds.searchsorted(rng.random(size) * self._odds[-1]))
        angles = rng.uniform(0, 2 * np.pi, (size, leads, 1))
        # Half are leads as recorded, in either polarity. The rest lie along new axes.
        angles[::2] = np.round(angles[::2] / (np.pi / 2)) * np.pi / 2
        angles[~windows.two_leads] = np.pi * rng.integers(2)
        ecg = np.cos(angles) * windows.ecg[:, :1] + np.sin(angles) * windows.ecg[:, 1:]
        snr_db = rng.uniform(-8, 40, (size, 1)) + rng.normal(0, 4, (size, leads))
        snr_db[rng.random(size) < 0.03] = -40
        # One bad lead must not spoil a good one.
        snr_db[:, 1:][rng.random(size) < 0.15] = rng.uniform(-20, 5)
        noise = self._noise[rng.integers(len(self._noise), size=size), :leads]
        hiss = rng.random(size) < 0.05
        noise[hiss] = rng.normal(size=(hiss.sum(), leads, LENGTH))
        windows = with_noise(windows._replace(ecg=ecg.astype(np.float32)), noise, snr_db)
        return windows._replace(ecg=scaled(windows.ecg))
