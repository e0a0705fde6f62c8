"""Rhythms and artefacts that the databases hold too few of. Each is one lead, in mV."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

from wardbeat.engine import ECG_RATE_HZ

Wave = NDArray[np.float64]

BEAT_TIMES_S = np.arange(-60, 110) / ECG_RATE_HZ
"""The samples of a single beat, from its QRS complex."""


def coloured(rng: Generator, length: int, low_hz: float, high_hz: float) -> Wave:
    """Gaussian noise of unit power, mostly within a band."""
    hz = np.fft.rfftfreq(length, 1 / ECG_RATE_HZ) + 1e-3
    spectrum = rng.normal(size=2 * len(hz)).view(complex)
    wave = np.fft.irfft(spectrum / (1 + (low_hz / hz) ** 2 + (hz / high_hz) ** 2), length)
    return np.asarray(wave / wave.std())


def gaussian_beat(rng: Generator, wide: bool) -> Wave:
    """P, Q, R, S and T as five Gaussians. A wide beat has no P, and a T against its QRS."""
    width_s = rng.uniform(0.026, 0.05) if wide else rng.uniform(0.007, 0.016)
    t_mv = rng.uniform(-0.7, -0.2) if wide else rng.uniform(-0.3, 0.6)
    waves = [
        (rng.uniform(-0.19, -0.12), 0.022, 0 if wide else rng.uniform(0, 0.25)),
        (-2.2 * width_s, width_s, rng.uniform(-0.25, 0)),
        (0, width_s, 1),
        (2.2 * width_s, width_s, -(rng.random() ** 2)),
        (rng.uniform(0.17, 0.3), rng.uniform(0.035, 0.07), t_mv),
    ]
    centres_s, widths_s, heights_mv = np.array(waves).T[:, :, None]
    return np.asarray(
        (heights_mv * np.exp(-0.5 * ((BEAT_TIMES_S - centres_s) / widths_s) ** 2)).sum(0)
    )


def repeated(rng: Generator, beat: Wave, length: int, per_min: float, jitter: float) -> Wave:
    """One beat over and over. At fast rates its ST segment and T wave shorten, as a heart's do."""
    rr_s = 60 / per_min
    beat = beat - np.linspace(beat[0], beat[-1], len(beat))
    outside_qrs_s = BEAT_TIMES_S - BEAT_TIMES_S.clip(-0.06, 0.06)
    squeeze = max(1.0, np.sqrt(rng.uniform(0.4, 0.7) / rr_s))
    beat = np.interp(BEAT_TIMES_S + outside_qrs_s * (squeeze - 1), BEAT_TIMES_S, beat)
    intervals = rr_s * ECG_RATE_HZ * np.exp(jitter * rng.normal(size=length // 25))
    starts = (intervals.cumsum() - rng.uniform(0, intervals[0])).astype(int)
    wave = np.zeros(length + 2 * len(beat))
    for start in starts[starts < length + len(beat)]:
        wave[start : start + len(beat)] += beat
    breathing = 1 + rng.uniform(0, 0.12) * coloured(rng, length, 0.15, 0.4)
    return np.asarray(wave[len(beat) : -len(beat)] * breathing)


def oscillation(rng: Generator, length: int, hz: float) -> Wave:
    """A wave of about unit height whose rate and size wander: from flutter to fibrillation."""
    disorder = rng.random()
    rates_hz = hz * (1 + 0.2 * disorder * coloured(rng, length, 0.1, 1.5))
    phase = 2 * np.pi * (rates_hz.cumsum() / ECG_RATE_HZ + rng.random())
    wave = np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + rng.uniform(0, 2 * np.pi))
    wave += 0.8 * disorder * rng.random() * np.sin(phase * rng.uniform(0.7, 1.4))
    return np.asarray(0.5 * wave * np.exp(0.4 * disorder * coloured(rng, length, 0.1, 0.7)))


def artefact(rng: Generator, length: int) -> Wave:
    """Noise of unit power that nstdb lacks: hiss, rumble, electrode pops or saturation."""
    kind = rng.integers(4)
    if kind == 0:
        wave = coloured(rng, length, rng.uniform(0.5, 10), rng.uniform(25, 100))
    elif kind == 1:
        wave = coloured(rng, length, rng.uniform(0.3, 1.2), rng.uniform(2, 15))
        wave *= np.exp(rng.uniform(0, 0.6) * coloured(rng, length, 0.2, 1))
    elif kind == 2:
        pops = rng.normal(size=length) * (rng.random(length) < rng.uniform(2, 8) / ECG_RATE_HZ)
        wave = lfilter([1], np.poly([rng.uniform(0.85, 0.995), rng.uniform(0, 0.85)]), pops)
    else:
        wave = (coloured(rng, length, 0.3, rng.uniform(1, 6)) * rng.uniform(1, 6)).clip(-1, 1)
    return np.asarray(wave / (np.sqrt(wave.reshape(-1, ECG_RATE_HZ).var(axis=1).mean()) + 1e-6))
