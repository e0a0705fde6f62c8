"""A simulated patient: scenes of rhythm, turned into the signal that a monitor would see."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count, cycle
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import Channel
from wardbeat.models.beat_shape.gaussians import Shape, at_interval, voltage_mv

from .rhythms import LEADS, Rhythm

Floats: TypeAlias = NDArray[np.float64]

ECG_RATE_HZ = 250
MOTION_RATE_HZ = 50

_BEAT_REACH_S = 0.7
_NOISE_MV = 0.008
_MOTION_NOISE_G = 0.004
_GRAVITY_RECLINING_G = {"X": 0.05, "Y": 0.5, "Z": 0.865}


@dataclass(frozen=True)
class Scene:
    seconds: int
    rhythm: Rhythm | None
    """None where the ventricles fibrillate."""
    atria_fibrillate: bool = False
    leads_off: bool = False


def simulate(
    scenes: Sequence[Scene], start: datetime, seed: int, *, accelerometer: bool = False
) -> Iterator[tuple[Channel, ...]]:
    """One second at a time, for ever: the scenes repeat, but no beat does."""
    beat_random, random = np.random.default_rng(seed).spawn(2)
    heart = _Heart(scenes, beat_random)
    wander = _Waves(random, mean_hz=0.22, spread_hz=0.08, rms_mv=0.04)
    atrial = _Waves(random, mean_hz=6.5, spread_hz=0.7, rms_mv=0.03)
    ventricular = _Waves(random, mean_hz=5.0, spread_hz=0.55, rms_mv=0.33)
    each_second = (scene for scene in cycle(scenes) for _ in range(scene.seconds))
    for second, scene in zip(count(), each_second):
        times_s = second + np.arange(ECG_RATE_HZ) / ECG_RATE_HZ
        ecg_mv = heart.voltages_mv(times_s) + wander.voltages_mv(times_s)
        ecg_mv += random.normal(0, _NOISE_MV, ecg_mv.shape)
        if scene.atria_fibrillate:
            ecg_mv += atrial.voltages_mv(times_s)
        if scene.rhythm is None:
            ecg_mv += ventricular.voltages_mv(times_s)
        if scene.leads_off:
            ecg_mv[:] = np.nan
        time = start + timedelta(seconds=second)
        channels = [
            Channel("ecg", lead, ECG_RATE_HZ, time, samples.astype(np.float32))
            for lead, samples in zip(LEADS, ecg_mv, strict=True)
        ]
        yield (*channels, *(_lying_still(time, random) if accelerometer else ()))


class _Heart:
    def __init__(self, scenes: Sequence[Scene], random: np.random.Generator) -> None:
        self._coming = _beats(scenes, random)
        self._near: deque[tuple[float, list[Shape]]] = deque()

    def voltages_mv(self, times_s: Floats) -> Floats:
        """A row for each lead. Times must move on from one call to the next."""
        while not self._near or self._near[-1][0] < times_s[-1] + _BEAT_REACH_S:
            self._near.append(next(self._coming))
        while self._near[0][0] < times_s[0] - _BEAT_REACH_S:
            self._near.popleft()
        voltages = np.zeros((len(LEADS), len(times_s)))
        for peak_s, shapes in self._near:
            for row, shape in zip(voltages, shapes, strict=False):
                row += voltage_mv(shape, times_s - peak_s)
        return voltages


def _beats(
    scenes: Sequence[Scene], random: np.random.Generator
) -> Iterator[tuple[float, list[Shape]]]:
    time_s, end_s, usual_rr_s = 0.0, 0.0, 0.8
    for scene in cycle(scenes):
        end_s += scene.seconds
        if scene.rhythm is None:
            time_s = end_s
            yield time_s, []
            continue
        for rr_s, shapes in scene.rhythm(random):
            time_s += rr_s
            # QT follows the rate over many beats, and the size of a beat follows the breath.
            usual_rr_s += 0.2 * (rr_s - usual_rr_s)
            gain = 1 + 0.04 * np.sin(1.5 * time_s) + random.normal(0, 0.01)
            yield time_s, [at_interval(shape, usual_rr_s) * (1, 1, gain) for shape in shapes]
            if time_s >= end_s:
                break


class _Waves:
    """Noise in a narrow band, which waxes and wanes as fibrillation and baseline wander do."""

    _TONES = 24

    def __init__(
        self, random: np.random.Generator, mean_hz: float, spread_hz: float, rms_mv: float
    ) -> None:
        self._frequencies_hz = random.normal(mean_hz, spread_hz, self._TONES)
        self._phases = random.uniform(0, 2 * np.pi, (len(LEADS), 1, self._TONES))
        self._amplitude_mv = rms_mv * np.sqrt(2 / self._TONES)

    def voltages_mv(self, times_s: Floats) -> Floats:
        angles = 2 * np.pi * np.outer(times_s, self._frequencies_hz) + self._phases
        # The overtone makes one flank of each wave steeper than the other.
        tones = np.sin(angles) + 0.2 * np.sin(2 * angles)
        voltages: Floats = self._amplitude_mv * tones.sum(axis=-1)
        return voltages


def _lying_still(time: datetime, random: np.random.Generator) -> Iterator[Channel]:
    for axis, gravity_g in _GRAVITY_RECLINING_G.items():
        samples = random.normal(gravity_g, _MOTION_NOISE_G, MOTION_RATE_HZ).astype(np.float32)
        yield Channel("accelerometer", axis, MOTION_RATE_HZ, time, samples)
