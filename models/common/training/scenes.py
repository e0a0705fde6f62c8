"""Sixteen-second scenes of one lead, with the rhythm and the noise known at every sample."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from wardbeat.engine import ECG_RATE_HZ, Samples

from . import augment, synthetic
from .corpus import Record, records
from .per_second import Labels
from .synthetic import Wave

LENGTH = 16 * ECG_RATE_HZ

ORGANISED, VT, VF, UNREADABLE = (1 << index for index in range(4))
"""A bit for each class, in the order of the VF network's outputs."""
ANY = ORGANISED | VT | VF | UNREADABLE

_DATABASES = ("mitdb", "svdb", "vfdb", "cudb", "cinc2015", "cinc2017", "ludb", "afpdb", "exercise")
# Much of what vfdb calls VT is polymorphic or plain fibrillation.
_RHYTHMS = {"VF": VF, "VT": VT | VF, "ASYS": ORGANISED | UNREADABLE, "NOISE": ANY & ~VF}

Clip = tuple[Wave, Labels]


@dataclass(frozen=True, eq=False)
class Scene:
    ecg: Samples
    """One row."""
    rhythm: Labels
    snr_db: Wave
    """Of the noise that was added, as WFDB's nst defines it."""


def load(data: Path) -> list[Record]:
    return [record for database in _DATABASES for record in records(data, database)]


class Scenes:
    """Draws scenes from named sources, each as often as its share says."""

    def __init__(self, data: Path, corpus: Iterable[Record], shares: dict[str, int]) -> None:
        self._noise = augment.Noise(data)
        self._stretches: dict[str, list[tuple[Samples, Labels, Wave]]] = defaultdict(list)
        for record in corpus:
            self._take(record)
        self._sources = [name for name in shares if "synthetic" in name or self._stretches[name]]
        self._odds = np.cumsum([shares[name] for name in self._sources])

    def draw(self, rng: Generator, noisy_share: float, wandering_share: float = 0) -> Scene:
        """A rhythm, or one that turns into another, with noise over all, part or none of it."""
        wave, rhythm = self._clip(rng)
        height_mv = np.full(LENGTH, _height_mv(wave))
        if rng.random() < 0.35:
            other, other_rhythm = self._clip(rng)
            part = _part(rng)
            height_mv[part] *= rng.uniform(0.4, 1.3)
            size = height_mv[part.start] / _height_mv(other)
            wave[part] = size * (other[part] - other[part.start]) + wave[part.start]
            rhythm[part] = other_rhythm[part]
        snr_db = np.full(LENGTH, np.inf)
        if rng.random() < 0.5:
            wave += self._disturbance(rng) * height_mv * _share_of_height(rng.uniform(16, 36))
        if rng.random() < wandering_share:
            breaths = synthetic.oscillation(rng, LENGTH, rng.uniform(0.15, 0.6))
            wave += breaths * height_mv[0] * 6 * rng.random() ** 2
        if rng.random() < noisy_share:
            part = _part(rng) if rng.random() < 0.5 else slice(0, LENGTH)
            level_db = rng.uniform(-6, 16) if rng.random() < 0.85 else rng.uniform(-30, -6)
            snr_db[part] = level_db
            wave[part] += (self._disturbance(rng) * height_mv)[part] * _share_of_height(level_db)
        ecg = augment.another_device(rng, wave[None].astype(np.float32))
        if rng.random() < 0.03:
            ecg = augment.drop_samples(rng, ecg, 0.5)
        elif rng.random() < 0.08:
            ecg[:, : rng.integers(11 * ECG_RATE_HZ)] = np.nan
        rhythm[np.isnan(ecg[0])] = ANY
        snr_db[np.isnan(ecg[0])] = np.nan
        return Scene(ecg, rhythm, snr_db)

    def _take(self, record: Record) -> None:
        times_s = np.arange(record.ecg.shape[1]) / ECG_RATE_HZ
        rhythm = _label(record, times_s)
        source = record.database
        if source == "cinc2015":
            source = f"{record.row['verdict']} alarm"
        elif source == "cinc2017" and record.row["label"] == "~":
            source = "noisy strip"
        clear = ~record.during(times_s, "NOISE", "ASYS")
        for name, wanted in {
            source: rhythm & VF == 0,
            "clear " + source: clear & (rhythm & VF == 0),
            "fibrillation": rhythm == VF,
            "tachycardia": rhythm == VT | VF,
        }.items():
            if len(moments := times_s[::50][wanted[::50]]) >= 15:
                # A long episode counts for more than a short one, but not in proportion.
                copies = 1 + int(np.sqrt(len(moments) / 150)) * name.startswith(("fib", "tachy"))
                self._stretches[name] += [(record.ecg, rhythm, moments)] * copies
        if record.database in ("mitdb", "svdb"):
            for label in "NV":
                inside = (record.beats_s > 1) & (record.beats_s < times_s[-1] - 1)
                if len(beats_s := record.beats_s[inside & (record.labels == label)]) >= 10:
                    self._stretches[f"{label} beats"].append((record.ecg, rhythm, beats_s))

    def _clip(self, rng: Generator) -> Clip:
        source = self._sources[np.searchsorted(self._odds, rng.random() * self._odds[-1])]
        makers: dict[str, Callable[[Generator], tuple[Wave, int]]] = {
            "synthetic rhythm": self._supraventricular,
            "synthetic tachycardia": self._ventricular,
            "synthetic fibrillation": _fibrillation,
            "synthetic standstill": _standstill,
            "synthetic tremor": self._tremor,
            "synthetic ectopy": self._ectopy,
        }
        if source not in makers:
            return self._recorded(rng, source)
        wave, rhythm = makers[source](rng)
        return wave, np.full(LENGTH, rhythm, np.uint8)

    def _recorded(self, rng: Generator, source: str) -> Clip:
        stretches = self._stretches[source]
        ecg, rhythm, moments = stretches[rng.integers(len(stretches))]
        moment_s = moments[rng.integers(len(moments))]
        if source == "false alarm" and rng.random() < 0.5:
            moment_s = moments[-1]
        speed = rng.uniform(0.82, 1.25)
        span = min(round(LENGTH * speed), len(rhythm))
        start = min(max(round(moment_s * ECG_RATE_HZ - span * 0.6), 0), len(rhythm) - span)
        leads = np.nan_to_num(ecg[:, start : start + span])
        lead = augment.mix_leads(rng, leads, 1)[0] if rng.random() < 0.3 else rng.choice(leads)
        # A strip that is too short starts again.
        positions = np.arange(LENGTH) * speed % (span - 1)
        wave = np.interp(positions, np.arange(span), lead)
        return wave, rhythm[start + positions.astype(int)]

    def _beat(self, rng: Generator, label: str) -> Wave:
        if rng.random() < 0.25:
            return synthetic.gaussian_beat(rng, wide=label == "V")
        stretches = self._stretches[f"{label} beats"]
        ecg, _, beats_s = stretches[rng.integers(len(stretches))]
        positions = (rng.choice(beats_s) + synthetic.BEAT_TIMES_S) * ECG_RATE_HZ
        beat = np.nan_to_num(ecg[:, positions.round().astype(int)])
        return np.asarray(augment.mix_leads(rng, beat, 1)[0], float)

    def _supraventricular(self, rng: Generator) -> tuple[Wave, int]:
        """From extreme bradycardia to SVT, rapid AF and atrial flutter."""
        per_min = rng.uniform(110, 230) if rng.random() < 0.6 else rng.uniform(18, 110)
        jitter = rng.choice([0.0, 0.02, 0.2])
        wave = synthetic.repeated(rng, self._beat(rng, "N"), LENGTH, per_min, jitter)
        if rng.random() < 0.3:
            atria = synthetic.oscillation(rng, LENGTH, rng.uniform(4, 8))
            wave += atria * np.ptp(wave) * rng.uniform(0.03, 0.2)
        return wave, ORGANISED

    def _ventricular(self, rng: Generator) -> tuple[Wave, int]:
        """Slow wide beats may as well be paced, or bundle branch block: they are left to `pvc`."""
        per_min = rng.uniform(130, 250) if rng.random() < 0.75 else rng.uniform(25, 130)
        wave = synthetic.repeated(rng, self._beat(rng, "V"), LENGTH, per_min, rng.uniform(0, 0.04))
        if per_min < 140:
            return wave, ORGANISED if per_min < 120 else ORGANISED | VT
        # A fast wave as smooth as a sine is flutter, and flutter counts as fibrillation.
        sine_steepness = 2 * np.pi * per_min / 60 / ECG_RATE_HZ * wave.std()
        smooth = np.diff(wave).std() < 1.35 * sine_steepness
        return wave, VT | VF if per_min > 220 or (smooth and per_min > 160) else VT

    def _ectopy(self, rng: Generator) -> tuple[Wave, int]:
        """Slow foci that fire regardless of each other: a dying or very irritable heart."""
        wave = np.zeros(LENGTH)
        for label in "VNV"[: rng.integers(1, 4)]:
            beat = self._beat(rng, label)
            beat = np.interp(
                synthetic.BEAT_TIMES_S * rng.uniform(0.6, 1), synthetic.BEAT_TIMES_S, beat
            )
            size = rng.uniform(0.5, 1.5) / (np.ptp(beat) + 0.1)
            wave += synthetic.repeated(rng, size * beat, LENGTH, rng.uniform(25, 60), 0.4)
        ripple = synthetic.oscillation(rng, LENGTH, rng.uniform(3, 8)) * rng.uniform(0, 0.15)
        return wave + ripple, ORGANISED | UNREADABLE

    def _tremor(self, rng: Generator) -> tuple[Wave, int]:
        """Shivering or tooth-brushing mimics VF, but the QRS complexes march through it."""
        wave, _ = self._recorded(rng, "clear " + rng.choice(["mitdb", "svdb", "afpdb"]))
        tremor = synthetic.oscillation(rng, LENGTH, rng.uniform(2.5, 8))
        size_mv = _height_mv(wave) * rng.uniform(0.2, 0.9)
        return wave + size_mv * tremor, ORGANISED | UNREADABLE

    def _disturbance(self, rng: Generator) -> Wave:
        kind = rng.choice(["em", "ma", "bw", "other"], p=[0.45, 0.15, 0.1, 0.3])
        if kind == "other":
            return synthetic.artefact(rng, LENGTH)
        return np.asarray(self._noise.draw(rng, kind, 2, LENGTH)[0], float)


def _label(record: Record, times_s: Wave) -> Labels:
    """The classes that each sample may belong to, as far as its database tells."""
    usual = ORGANISED
    if record.database in ("cudb", "vfdb"):
        usual = ORGANISED | UNREADABLE | (VT if record.database == "cudb" else 0)
    elif record.database in ("cinc2015", "cinc2017", "exercise"):
        usual = ORGANISED | UNREADABLE
    if record.row.get("verdict") == "true":
        alarm = record.row["alarm"]
        usual |= {"Ventricular_Tachycardia": VT, "Ventricular_Flutter_Fib": ANY}.get(alarm, 0)
    rhythm = np.full(len(times_s), usual, np.uint8)
    for name, classes in _RHYTHMS.items():
        rhythm[record.during(times_s, name)] = classes
    if record.database == "mitdb":
        rhythm[record.during(times_s, "VT")] = ORGANISED | VT
    rhythm[np.isnan(record.ecg).any(axis=0)] = ANY
    return rhythm


def _fibrillation(rng: Generator) -> tuple[Wave, int]:
    return synthetic.oscillation(rng, LENGTH, 2.9 * 3 ** rng.random()), VF


def _standstill(rng: Generator) -> tuple[Wave, int]:
    """A live baseline, half of the time with P waves."""
    p_wave = np.exp(-0.5 * (synthetic.BEAT_TIMES_S / rng.uniform(0.018, 0.03)) ** 2)
    wave = synthetic.repeated(rng, p_wave, LENGTH, rng.uniform(40, 120), 0.02)
    wave *= rng.uniform(0.04, 0.2) * rng.integers(2)
    baseline = synthetic.coloured(rng, LENGTH, 0.1, 60) * rng.uniform(0.001, 0.015)
    return wave + baseline, UNREADABLE | ORGANISED


def _height_mv(wave: Wave) -> float:
    """The height of the QRS complexes, with a floor so that a standstill stays small."""
    return max(float(np.sort(np.ptp(wave.reshape(8, -1), axis=1))[4]), 0.3)


def _share_of_height(snr_db: float) -> float:
    return float(10 ** (-snr_db / 20) / np.sqrt(8))


def _part(rng: Generator) -> slice:
    """A start and an end, of which one may lie at the scene's own."""
    start, end = sorted(rng.integers(-LENGTH // 4, LENGTH * 5 // 4, 2).clip(0, LENGTH - 1))
    return slice(start, end + 1)
