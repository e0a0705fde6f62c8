"""Rhythms: which beat follows which, and when."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import NamedTuple, TypeAlias

import numpy as np

from wardbeat.models.beat_shape.gaussians import Shape, without_p_wave

LEADS = ("II", "V1")

# fmt: off
_SINUS = (
    np.array([
        (-0.175, 0.020, 0.09), (-0.145, 0.018, 0.08),
        (-0.030, 0.006, -0.05), (-0.022, 0.006, -0.09),
        (-0.007, 0.009, 0.45), (0.002, 0.008, 0.85),
        (0.022, 0.007, -0.22), (0.035, 0.010, -0.05),
        (0.235, 0.060, 0.13), (0.285, 0.035, 0.20),
    ]),
    np.array([
        (-0.175, 0.016, 0.06), (-0.135, 0.018, -0.04),
        (-0.032, 0.006, 0.03), (-0.024, 0.007, 0.08),
        (-0.017, 0.007, 0.17), (0.003, 0.008, -0.35),
        (0.014, 0.011, -0.65), (0.034, 0.010, -0.10),
        (0.170, 0.070, 0.06), (0.270, 0.042, 0.10),
    ]),
)
# From the right ventricle's outflow tract: wide, with no P wave, and a T wave that opposes it.
_VENTRICULAR = (
    np.array([
        (-0.175, 0.020, 0.0), (-0.145, 0.018, 0.0),
        (-0.060, 0.012, 0.08), (-0.038, 0.014, 0.35),
        (-0.008, 0.018, 1.35), (0.024, 0.016, 0.85),
        (0.066, 0.014, -0.20), (0.110, 0.035, -0.18),
        (0.215, 0.065, -0.35), (0.290, 0.045, -0.38),
    ]),
    np.array([
        (-0.175, 0.016, 0.0), (-0.135, 0.018, 0.0),
        (-0.062, 0.010, 0.10), (-0.030, 0.015, -0.40),
        (0.000, 0.018, -1.20), (0.030, 0.017, -0.65),
        (0.075, 0.016, 0.12), (0.120, 0.035, 0.18),
        (0.215, 0.065, 0.32), (0.290, 0.045, 0.36),
    ]),
)
# fmt: on
_BREATH_S = 4.2
_AV_REFRACTORY_S = 0.3


class NextBeat(NamedTuple):
    rr_s: float
    shapes: tuple[Shape, ...]
    """One for each of `LEADS`."""


Rhythm: TypeAlias = Callable[[np.random.Generator], Iterator[NextBeat]]


def sinus(rate_per_min: float, pattern: str = "N") -> Rhythm:
    """Sinus rhythm that sways with breathing. Each V of a pattern such as "NNV" is a PVC."""

    def beats(random: np.random.Generator) -> Iterator[NextBeat]:
        time_s, pause_s = 0.0, 0.0
        for label in cycle(pattern):
            sway = 0.025 * np.sin(2 * np.pi * time_s / _BREATH_S) + random.normal(0, 0.008)
            cycle_s = 60 / rate_per_min * (1 + sway)
            time_s += cycle_s
            if label == "V":
                # The sinus node keeps its pace, so the pause makes up for the early beat.
                coupling_s = cycle_s * random.normal(0.6, 0.015)
                yield NextBeat(pause_s + coupling_s, _VENTRICULAR)
                pause_s = cycle_s - coupling_s
            else:
                yield NextBeat(pause_s + cycle_s, _SINUS)
                pause_s = 0.0

    return beats


def atrial_fibrillation(rate_per_min: float) -> Rhythm:
    """The AV node recovers, then lets an impulse through after a random, skewed wait."""
    shapes = tuple(without_p_wave(shape) for shape in _SINUS)
    mean_wait_s = 60 / rate_per_min - _AV_REFRACTORY_S

    def beats(random: np.random.Generator) -> Iterator[NextBeat]:
        while True:
            yield NextBeat(_AV_REFRACTORY_S + random.gamma(2.5, mean_wait_s / 2.5), shapes)

    return beats
