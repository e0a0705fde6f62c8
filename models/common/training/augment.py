"""Making a recording look as if another device had taken it, on a worse day.

Every function takes and returns a row for each lead, in mV at `ECG_RATE_HZ`, and leaves its input
unchanged. Filter before adding gaps.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.signal import butter, sosfilt

from wardbeat.engine import ECG_RATE_HZ, Samples

from .corpus import read_ecg, resample

NOISE_KINDS = ("bw", "em", "ma")

_NOISE_TRAIN_S = 20 * 60


class Noise:
    """The train part of the MIT-BIH noise records: wander, electrode motion and muscle."""

    def __init__(self, data: Path) -> None:
        self._records = {}
        for kind in NOISE_KINDS:
            samples = read_ecg(data / "nstdb" / kind)[1][:, : _NOISE_TRAIN_S * ECG_RATE_HZ]
            seconds = samples.reshape(len(samples), -1, ECG_RATE_HZ)
            # As in WFDB's nst, drift slower than a second does not count towards the level.
            level = np.sqrt(seconds.var(axis=2).mean(axis=1, keepdims=True))
            self._records[kind] = (samples - samples.mean(axis=1, keepdims=True)) / level

    def draw(self, rng: Generator, kind: str, leads: int, length: int) -> Samples:
        """Noise of unit power, at a random speed and sign so that it cannot be learned by heart."""
        record = self._records[kind]
        offsets = np.arange(length) * rng.uniform(0.75, 1.35) + rng.integers(record.shape[1])
        before, share = offsets.astype(int), offsets % 1
        rows = record[(np.arange(leads) + rng.integers(2)) % 2] if leads > 2 else record[:leads]
        noise = (1 - share) * rows.take(before, axis=1, mode="wrap")
        noise += share * rows.take(before + 1, axis=1, mode="wrap")
        return np.asarray(rng.permutation(noise) * rng.choice([-1, 1], (leads, 1)), np.float32)


def qrs_height(ecg: Samples) -> Samples:
    """A column of each lead's typical peak-to-peak height. Needs 2 s of signal."""
    span = 2 * ECG_RATE_HZ
    pieces = np.nan_to_num(ecg[:, : ecg.shape[1] // span * span]).reshape(len(ecg), -1, span)
    return np.asarray(np.median(np.ptp(pieces, axis=2), axis=1, keepdims=True), np.float32)


def mix_leads(rng: Generator, ecg: Samples, count: int) -> Samples:
    """Leads along random new axes, as from electrodes placed elsewhere."""
    weights = rng.normal(size=(count, len(ecg)))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.asarray(weights @ ecg, np.float32)


def gain_and_polarity(rng: Generator, ecg: Samples, most: float = 3.0) -> Samples:
    """Scale each lead by up to `most` times either way, and invert half of them."""
    shape = (len(ecg), 1)
    return np.asarray(ecg * most ** rng.uniform(-1, 1, shape) * rng.choice([-1, 1], shape), "f4")


def low_rate(rng: Generator, ecg: Samples) -> Samples:
    """Pass the signal through one of the lowest sampling rates in use."""
    rate_hz = float(rng.choice([100, 125, 150, 200]))
    return resample(resample(ecg, ECG_RATE_HZ, rate_hz), rate_hz, ECG_RATE_HZ)[:, : ecg.shape[1]]


def monitor_filter(rng: Generator, ecg: Samples) -> Samples:
    """The causal band-pass of a monitor or patch: it bends the ST segment and blunts the QRS."""
    band = _band(int(rng.integers(1, 3)), rng.choice([0.3, 0.5, 1, 2]), rng.choice([20, 30, 40]))
    return np.asarray(sosfilt(band, ecg - ecg[:, :1]), np.float32)


def mains_and_hiss(rng: Generator, ecg: Samples, level_mv: float) -> Samples:
    """Add mains hum and white noise, each of up to this size."""
    phase = 2 * np.pi * rng.choice([50, 60]) * np.arange(ecg.shape[1]) / ECG_RATE_HZ
    hum, hiss = rng.uniform(0, level_mv, (2, len(ecg), 1))
    return np.asarray(ecg + hum * np.sin(phase) + hiss * rng.normal(size=ecg.shape), np.float32)


def clip(rng: Generator, ecg: Samples) -> Samples:
    """Cut off the peaks, as an amplifier at the end of its range does."""
    middle = np.median(ecg, axis=1, keepdims=True)
    reach = np.abs(ecg - middle).max(axis=1, keepdims=True) * rng.uniform(0.4, 0.9)
    return np.asarray(np.clip(ecg, middle - reach, middle + reach), np.float32)


def drop_samples(rng: Generator, ecg: Samples, longest_s: float = 2.0) -> Samples:
    """Lose one stretch of one lead, or of all."""
    result = ecg.copy()
    start = rng.integers(ecg.shape[1])
    length = round((longest_s * ECG_RATE_HZ) ** rng.random())
    leads = slice(None) if rng.random() < 0.5 else int(rng.integers(len(ecg)))
    result[leads, start : start + length] = np.nan
    return result


def another_device(rng: Generator, ecg: Samples) -> Samples:
    """A random choice of the changes above that leave every beat readable."""
    if rng.random() < 0.35:
        ecg = monitor_filter(rng, ecg)
    if rng.random() < 0.15:
        ecg = low_rate(rng, ecg)
    if rng.random() < 0.2:
        ecg = mains_and_hiss(rng, ecg, 0.04 * float(qrs_height(ecg).min()))
    if rng.random() < 0.05:
        ecg = clip(rng, ecg)
    return gain_and_polarity(rng, ecg)


@cache
def _band(order: int, low_hz: float, high_hz: float) -> Samples:
    return np.asarray(butter(order, [low_hz, high_hz], "bandpass", fs=ECG_RATE_HZ, output="sos"))
