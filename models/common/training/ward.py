"""What a ward does to a strip: other leads, another device, noise, artifact and lost signal."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from wardbeat.engine import ECG_RATE_HZ, Samples

from . import augment, pacing
from .strips import LabelledStrip


def on_a_ward(
    rng: Generator, strip: LabelledStrip, leads: int, noise: augment.Noise, noisy_share: float
) -> tuple[LabelledStrip, Samples]:
    """The strip as it might arrive, and the disturbance that was added to each lead."""
    ecg = augment.another_device(rng, _choose_leads(rng, strip.ecg, leads))
    height = np.maximum(augment.qrs_height(ecg), 0.1)
    if rng.random() < 0.1:
        ecg += height * pacing.spikes(rng, strip.beats_s, strip.labels, ecg.shape)
    added = np.zeros_like(ecg)
    if rng.random() < noisy_share:
        added += height * _recorded_noise(rng, noise, *ecg.shape)
    if rng.random() < noisy_share / 3:
        added[rng.integers(leads)] += height.mean() * _artifact(rng, ecg.shape[1], leads > 1)
    if rng.random() < 0.15:
        ecg[rng.integers(leads)] *= 1 + _burst(rng, ecg.shape[1]) * (
            4 ** rng.uniform(-1.5, 0.6) - 1
        )
    if leads > 1 and rng.random() < 0.1:
        ecg[rng.integers(leads)] *= 1 - _burst(rng, ecg.shape[1])
    ecg += added
    if rng.random() < 0.1:
        ecg = augment.drop_samples(rng, ecg, 4.0)
    around = (strip.beats_s[:, None] * ECG_RATE_HZ + [-5, 0, 5]).astype(int)
    seen = ~np.isnan(ecg.take(around, axis=1, mode="clip")).all(axis=(0, 2))
    return replace(strip, ecg=ecg, beats_s=strip.beats_s[seen], labels=strip.labels[seen]), added


def _choose_leads(rng: Generator, ecg: Samples, count: int) -> Samples:
    if len(ecg) < count or (len(ecg) == 2 and rng.random() < 0.4):
        return augment.mix_leads(rng, ecg, count)
    # A database's second lead is often one that nobody would monitor alone.
    if count == 1 and len(ecg) == 2 and rng.random() < 0.4:
        return ecg[:1]
    return ecg[rng.permutation(len(ecg))[:count]]


def _recorded_noise(rng: Generator, noise: augment.Noise, leads: int, length: int) -> Samples:
    """In units of QRS height, from about -3 to 22 dB."""
    kind = str(rng.choice(["em", "em", "em", "ma", "ma", "bw"]))
    snr_db = rng.uniform(0, 19) + rng.normal(0, 3, (leads, 1))
    samples = noise.draw(rng, kind, leads, length) / np.sqrt(8) / 10 ** (snr_db / 20)
    if leads > 1 and rng.random() < 0.3:
        samples[0] *= 3
        samples[1:] *= 0.2
    return np.asarray(samples * (_burst(rng, length) * 1.5 if rng.random() < 0.4 else 1))


def _artifact(rng: Generator, length: int, may_mimic_vt: bool) -> Samples:
    """Electrode pops, or the rhythmic swing of scratching and tooth brushing."""
    if rng.random() < 0.5:
        pops = np.zeros(length)
        count = rng.integers(1, 3 + length // (2 * ECG_RATE_HZ))
        pops[rng.integers(length, size=count)] = rng.normal(0, 1.2, count)
        return np.asarray(lfilter([1], [1, -rng.choice([0.1, 0.96, 0.985, 0.997])], pops))
    wobble = lfilter([0.03], [1, -0.99], rng.normal(size=(2, length)))
    phase = np.cumsum(rng.uniform(2, 7) * (1 + wobble[0])) * 2 * np.pi / ECG_RATE_HZ
    swing = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 6))
    # On a lone lead a swing that hides the QRS cannot be told from VT, and VT must win.
    size = rng.uniform(0.1, 1.5 if may_mimic_vt else 0.4)
    return np.asarray(size * swing * (1 + 2 * wobble[1]) * _burst(rng, length))


def _burst(rng: Generator, length: int) -> Samples:
    """One for a random stretch, zero elsewhere, with soft edges."""
    middle, half = rng.uniform(0, length), rng.uniform(0.05, 0.5) * length
    return np.asarray(np.clip((half - np.abs(np.arange(length) - middle)) / 50, 0, 1), np.float32)
