"""Training batches for the atrial network: the waves before a few beats of one lead."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common import window
from wardbeat.models.common.training.augment import NOISE_KINDS, Noise, mix_leads, monitor_filter

from .. import FEWEST_SEGMENTS, MOST_SEGMENTS, SEGMENT
from .labels import Labelled

_MARGIN = 80
"""Samples either side of a beat that a stretched segment can reach."""
_SHARES = {
    # Each label comes from each kind of device alike, or the network would learn the device.
    ("hand-held", True): 0.25,
    ("hand-held", False): 0.3,
    ("chest", True): 0.2,
    ("chest", False): 0.25,
}


class SegmentSampler:
    """Favours the sinus rhythms that intervals alone would take for fibrillation."""

    def __init__(self, labelled: list[Labelled], data: Path, rng: Generator) -> None:
        self._rng = rng
        noise, length = Noise(data), 1200 * ECG_RATE_HZ
        self._noise = np.concatenate(
            [window.band_pass(noise.draw(rng, kind, 2, length)).ravel() for kind in NOISE_KINDS]
        )
        signals, positions = [], []
        starts: dict[tuple[str, bool], list[NDArray[np.int64]]] = defaultdict(list)
        samples = beats = 0
        for each in labelled:
            device = "hand-held" if each.record.database == "cinc2017" else "chest"
            for lead in _views(rng, each.record.ecg):
                at = np.rint(each.record.beats_s * window.RATE_HZ).astype(int)
                kept = (each.record.labels != "V") & (at > _MARGIN) & (at < len(lead) - _MARGIN)
                for label, weights in _weights(each.fibrillating[kept], each.log_odds[kept]):
                    count = round(10 * weights.sum() ** 0.5 * weights.max() ** 0.5)
                    drawn = rng.choice(len(weights), count, p=weights / weights.sum())
                    starts[device, label].append(beats + drawn)
                signals.append(lead)
                positions.append(samples + at[kept])
                samples, beats = samples + len(lead), beats + int(kept.sum())
        self._signal, self._at = np.concatenate(signals), np.concatenate(positions)
        counts = {key: round(1e6 * share) for key, share in _SHARES.items()}
        self._starts = np.concatenate(
            [rng.choice(np.concatenate(starts[k]), counts[k]) for k in counts]
        )
        self._labels = np.repeat([label for _, label in counts], list(counts.values()))

    def batch(self, size: int) -> tuple[Samples, Samples]:
        rng = self._rng
        chosen = rng.integers(len(self._starts), size=size)
        count = rng.integers(FEWEST_SEGMENTS, MOST_SEGMENTS + 1)
        at = self._at[self._starts[chosen, None] + np.arange(count)][:, :, None]
        jitter = rng.normal(0, 0.4, at.shape) + rng.normal(0, 1.2, (size, 1, 1))
        offsets = SEGMENT * rng.uniform(0.85, 1.2, (size, 1, 1)) + jitter
        index, share = at + np.floor(offsets).astype(int), offsets % 1
        segments = (1 - share) * self._signal[index] + share * self._signal[index + 1]
        segments = _with_borrowed_qrs(rng, segments)
        # The QRS is large or small beside the atrial waves, as the lead's axis has it.
        in_qrs = expit(SEGMENT + 8)
        segments *= 1 + in_qrs * (np.exp(rng.uniform(-0.6, 0.6, (size, 1, 1))) - 1)
        level = np.exp(rng.uniform(-5.5, -2, size)) * (rng.random(size) < 0.5)
        level *= np.ptp(segments.mean(axis=1), axis=1)
        noise = self._noise.take(
            index + rng.integers(1 << 30, size=(size, 1, 1)) % len(self._noise) - at[:, :1],
            mode="wrap",
        )
        segments += level[:, None, None] * noise
        return segments.astype(np.float32), self._labels[chosen].astype(np.float32)


def _with_borrowed_qrs(rng: Generator, segments: NDArray[np.float64]) -> NDArray[np.float64]:
    """Half get another patient's QRS, or the few with fibrillation would be known by theirs."""
    shape, junction = (len(segments), 1, 1), SEGMENT == -8
    segments = segments / (np.ptp(segments.mean(axis=1), axis=1).reshape(shape) + 1e-4)
    other = np.roll(segments, 1, axis=0) * rng.choice([-1, 1], shape)
    other += (segments - other)[:, :, junction]
    share = (rng.random(shape) < 0.5) * expit(SEGMENT + 7)
    return np.asarray(segments + share * (other - segments))


def _views(rng: Generator, ecg: Samples) -> Samples:
    """Every lead, and two mixtures if there are several. Some pass through a monitor's filter."""
    leads = np.nan_to_num(ecg)
    if len(leads) > 1:
        leads = np.vstack((leads, mix_leads(rng, leads, 2)))
    rows = [monitor_filter(rng, lead) if rng.random() < 0.3 else lead for lead in leads[:, None]]
    return window.band_pass(np.vstack(rows))


def _weights(
    fibrillating: NDArray[np.float64], log_odds: NDArray[np.float32]
) -> list[tuple[bool, NDArray[np.float64]]]:
    """For each label that occurs, how well the run of beats from each beat on suits it."""
    if len(fibrillating) < MOST_SEGMENTS:
        return []
    share = np.lib.stride_tricks.sliding_window_view(fibrillating, MOST_SEGMENTS).mean(axis=1)
    hard = 0.05 + expit(log_odds[MOST_SEGMENTS // 2 :][: len(share)] + 2.0).astype(float)
    both = ((True, (share == 1) * 1.0), (False, (share == 0) * hard))
    return [(label, weights) for label, weights in both if weights.any()]
