"""One lead of a made-up rhythm, from the waves of real patients."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.training.synthetic import coloured

from .. import INPUT_LENGTH, Rhythm
from .conduction import Heart, log_uniform
from .donors import UsualBeat, Wave

TIMES_S = np.arange(INPUT_LENGTH) / ECG_RATE_HZ
_J_POINT_S = 0.07


class Splicer:
    """The P wave, the usual beat and the ectopic ones each come from another patient."""

    def __init__(self, p_waves: list[Wave], usual: list[UsualBeat], wide: list[UsualBeat]) -> None:
        self._p_waves, self._usual, self._wide = p_waves, usual, wide

    def lead(self, rng: Generator, heart: Heart, p_height: float) -> Samples:
        """Heights are in units of the QRS."""
        lead = self._ventricles(rng, heart, p_height) + p_height * self._atria(rng, heart)
        breathing = np.sin(2 * np.pi * (TIMES_S / heart.breath_s + rng.random()))
        return np.asarray(lead * (1 + rng.uniform(0, 0.2) * breathing), np.float32)

    def _ventricles(self, rng: Generator, heart: Heart, p_height: float) -> NDArray[np.float64]:
        lead, beats_s = np.zeros(INPUT_LENGTH), [time_s for time_s, _ in heart.beats]
        intervals_s = np.diff(beats_s, prepend=beats_s[0] - heart.pp_s).clip(0.25, 1.8)
        mean_rr_s = float(intervals_s.mean())
        usual = self._wide if rng.random() < 0.06 else self._usual
        for origin, donors, height in (
            ("usual", usual, 1.0),
            ("ectopic", self._wide, log_uniform(rng, 0.6, 2)),
        ):
            donor = donors[rng.integers(len(donors))]
            times_s, wave = _qrs_t(rng, donor, p_height)
            after_s = (times_s - _J_POINT_S).clip(0)
            stretch, unsteady = rng.uniform(0.88, 1.2), log_uniform(rng, 0.01, 0.12)
            for (time_s, own), rr_s in zip(heart.beats, intervals_s, strict=True):
                if own == origin:
                    # QT follows the mean rate, and only a little the last interval.
                    qt = stretch * ((0.8 * mean_rr_s + 0.2 * rr_s) / donor.rr_s) ** 0.45
                    t_height = 1 + rng.normal(0, unsteady) * (after_s * 10).clip(0, 1)
                    _add(lead, time_s + times_s + after_s * (qt - 1), height * wave * t_height)
        return lead

    def _atria(self, rng: Generator, heart: Heart) -> NDArray[np.float64]:
        lead = np.zeros(INPUT_LENGTH)
        waves = {"usual": [self._p_wave(rng)]}
        waves["ectopic"] = [self._p_wave(rng) for _ in range(rng.integers(1, 3))]
        heights = {"usual": 1.0, "ectopic": log_uniform(rng, 0.4, 1.4)}
        for time_s, origin in heart.p_waves:
            times_s, wave = waves[origin][rng.integers(len(waves[origin]))]
            _add(lead, time_s + times_s, wave * heights[origin] * rng.normal(1, 0.1))
        for rhythm, start_s, end_s in heart.rhythms:
            during = (start_s <= TIMES_S) & (end_s > TIMES_S)
            if rhythm is Rhythm.FIBRILLATION:
                lead += during * _fibrillatory_waves(rng) * log_uniform(rng, 0.03, 0.45)
            elif rhythm is Rhythm.FLUTTER:
                phase = (TIMES_S - start_s) / heart.flutter_cycle_s + rng.random()
                waves_mv = self._flutter_waves(rng, phase, heart.flutter_cycle_s)
                lead += during * waves_mv * log_uniform(rng, 0.8, 2.5)
        return lead

    def _p_wave(self, rng: Generator) -> Wave:
        """With the shallow opposite wave in which the atria recover."""
        times_s, wave = self._p_waves[rng.integers(len(self._p_waves))].view(rng)
        longer_s = np.arange(-25, 90) / ECG_RATE_HZ
        lead = np.interp(longer_s, times_s * rng.uniform(0.8, 1.25), wave, 0, 0)
        recovery = np.exp(-0.5 * ((longer_s - 0.16) / 0.07) ** 2)
        return Wave(longer_s, lead - rng.random() * lead.sum() * recovery / recovery.sum())

    def _flutter_waves(
        self, rng: Generator, phase: NDArray[np.float64], cycle_s: float
    ) -> NDArray[np.float64]:
        """A saw tooth, or separate waves as V1 shows them."""
        phase = phase + rng.uniform(0, 0.05) * coloured(rng, INPUT_LENGTH, 0.1, 1)
        if rng.random() < 0.35:
            times_s, wave = self._p_wave(rng)
            lead = np.interp((phase % 1) * cycle_s + times_s[0], times_s, wave)
        else:
            cycle, harmonics = np.linspace(0, 1, 48), np.arange(1, 5)[:, None]
            sizes = rng.uniform(0.15, 0.6) ** harmonics * rng.lognormal(0, 0.35, harmonics.shape)
            waves = sizes * np.sin(2 * np.pi * (harmonics * cycle + rng.random(harmonics.shape)))
            lead = np.interp(phase % 1, cycle, waves.sum(axis=0))
        size = 1 + rng.uniform(0, 0.2) * coloured(rng, INPUT_LENGTH, 0.1, 1.5)
        return np.asarray((lead - lead.mean()) / np.ptp(lead) * size)


def _qrs_t(rng: Generator, donor: UsualBeat, p_height: float) -> Wave:
    """With another height of T, and often a U wave or a notch that could pass for a P wave."""
    times_s, wave = donor.qrs_t.view(rng)
    longer_s = np.arange(-32, 200) / ECG_RATE_HZ
    lead = np.interp(longer_s, times_s * rng.uniform(0.85, 1.2), wave, 0, 0)
    lead *= 1 + (log_uniform(rng, 0.4, 1.5) - 1) * ((longer_s - _J_POINT_S) * 15).clip(0, 1)
    if rng.random() < 0.25:
        u_s, width_s = rng.uniform(0.42, 0.55) * donor.rr_s**0.45, rng.uniform(0.035, 0.06)
        height = rng.uniform(0.2, 1.1) * p_height * np.sign(lead[longer_s > 0.15].sum())
        lead += height * np.exp(-0.5 * ((longer_s - u_s) / width_s) ** 2)
    if rng.random() < 0.15:
        notch_s, width_s = rng.uniform(0.15, 0.45) * donor.rr_s**0.45, rng.uniform(0.025, 0.06)
        lead += rng.normal(0, p_height) * np.exp(-0.5 * ((longer_s - notch_s) / width_s) ** 2)
    return Wave(longer_s, lead)


def _fibrillatory_waves(rng: Generator) -> NDArray[np.float64]:
    """Of about unit power. Unlike flutter, their rate and size change from wave to wave."""
    rates_hz = rng.uniform(4.5, 8.5) * (
        1 + rng.uniform(0.12, 0.3) * coloured(rng, INPUT_LENGTH, 0.3, 3)
    )
    phase = 2 * np.pi * rates_hz.cumsum() / ECG_RATE_HZ
    wave = np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + rng.uniform(0, 2 * np.pi))
    wave *= 1 + 0.4 * coloured(rng, INPUT_LENGTH, 0.2, 1.5)
    return np.asarray(wave + rng.uniform(0.2, 0.9) * coloured(rng, INPUT_LENGTH, 4, 9))


def _add(
    lead: NDArray[np.float64], times_s: NDArray[np.float64], wave: NDArray[np.floating]
) -> None:
    span = slice(max(int(times_s[0] * ECG_RATE_HZ), 0), max(int(times_s[-1] * ECG_RATE_HZ), 0))
    lead[span] += np.interp(TIMES_S[span], times_s, wave, 0, 0)
