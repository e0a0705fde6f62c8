"""Training batches for the interval network: labelled beat times, disturbed as a ward would."""

from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from wardbeat.models.common.training.corpus import Record

from .. import CONTEXT_BEATS, RR_RANGE_S

Tachogram: TypeAlias = NDArray[np.float64]
"""A row for each beat, with the columns below."""
RR_S, VENTRICULAR, FIBRILLATING = range(3)

SEQUENCE_BEATS = 128
_DRAWN_BEATS = 200  # Enough to lose some to missed beats and gaps.
_UNEVEN = 0.08  # A change in the log of the interval.
_SHARES = {"fibrillation": 0.42, "change": 0.12, "irregular": 0.36, "any_other": 0.1}


def tachogram(record: Record, fibrillating: NDArray[np.bool_] | None = None) -> Tachogram:
    """Labelled as given, or else by the record's own rhythm marks."""
    columns = (
        np.diff(record.beats_s, prepend=0),
        np.isin(record.labels, ["V", "F"]),
        record.during(record.beats_s, "AFIB") if fibrillating is None else fibrillating,
    )
    return np.column_stack(columns)[1:].astype(np.float64)


def hides_fibrillation(record: Record) -> bool:
    """Whether a record with no rhythm labels has a stretch of chaos among its normal beats."""
    normal = record.labels == "N"
    uneven = np.abs(np.diff(np.log(np.diff(record.beats_s)))) > _UNEVEN
    unexplained = uneven & normal[:-2] & normal[1:-1] & normal[2:]
    return bool(uniform_filter1d(unexplained * 1.0, 64).max() > 0.7)


def network_input(beats: Tachogram, after_gap: NDArray[np.bool_]) -> NDArray[np.float32]:
    """What `IntervalClassifier` would give the network from the start of a stream."""
    rows = np.column_stack((np.log(beats[:, RR_S].clip(*RR_RANGE_S)), beats[:, VENTRICULAR]))
    empty_context = np.broadcast_to([0, 0, 1], (CONTEXT_BEATS, 3))
    return np.vstack((empty_context, np.column_stack((rows, after_gap))), dtype=np.float32)


class Sampler:
    """Draws stretches so that hard ones are common and no long recording outweighs the rest."""

    def __init__(self, tachograms: list[Tachogram], rng: Generator) -> None:
        self._rng = rng
        self._beats = np.vstack(tachograms)
        starts: dict[str, list[NDArray[np.int64]]] = {name: [] for name in _SHARES}
        offset = 0
        for beats in tachograms:
            for name, weights in _weights(beats).items():
                if total := weights.sum():
                    count = round(20 * total**0.5)
                    starts[name].append(offset + rng.choice(len(weights), count, p=weights / total))
            offset += len(beats)
        self._starts = np.concatenate(
            [
                rng.choice(np.concatenate(starts[name]), round(1e6 * _SHARES[name]))
                for name in starts
            ]
        )

    def batch(self, size: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The network's input, and whether each beat after the context is in fibrillation."""
        inputs, labels = zip(*(self._example() for _ in range(size)), strict=True)
        return np.stack(inputs), np.stack(labels).astype(np.float32)

    def _example(self) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        rng, beats = self._rng, self._stretch()
        if rng.random() < 0.15:
            cut = rng.integers(SEQUENCE_BEATS)
            beats[cut:] = self._stretch()[cut:]
        beats, after_gap = _as_detected(rng, beats)
        first = 0 if rng.random() < 0.4 else CONTEXT_BEATS
        last = first + SEQUENCE_BEATS
        inputs = network_input(beats[:last], after_gap[:last])[first:]
        return inputs, beats[first:last, FIBRILLATING]

    def _stretch(self) -> Tachogram:
        rng = self._rng
        start = self._starts[rng.integers(len(self._starts))]
        beats = self._beats[start : start + _DRAWN_BEATS].copy()
        beats[:, RR_S] *= np.exp(rng.uniform(-0.25, 0.25))
        if not beats[:, FIBRILLATING].any():
            if rng.random() < 0.12:
                _add_sinus_arrhythmia(rng, beats[:, RR_S])
            if rng.random() < 0.08:
                _add_atrial_ectopy(rng, beats[:, RR_S])
        return beats


def _weights(beats: Tachogram) -> dict[str, NDArray[np.float64]]:
    """How well the stretch that starts at each beat suits each share of a batch."""

    def ahead(values: NDArray[np.generic]) -> NDArray[np.float64]:
        means = uniform_filter1d(values.astype(float), SEQUENCE_BEATS).round(6)
        return np.asarray(means[SEQUENCE_BEATS // 2 :][: max(len(beats) - _DRAWN_BEATS, 0)])

    fibrillating = ahead(beats[:, FIBRILLATING])
    log_rr = np.log(beats[:, RR_S].clip(*RR_RANGE_S))
    uneven = ahead(np.abs(np.diff(log_rr, prepend=0)) > _UNEVEN)
    return {
        # Some stretches marked as fibrillation are as even as a clock, and would teach nonsense.
        "fibrillation": ((fibrillating == 1) & (uneven > 0.15)) * 1.0,
        "change": ((fibrillating > 0) & (fibrillating < 1)) * 1.0,
        "irregular": (fibrillating == 0) * uneven**2,
        "any_other": (fibrillating == 0) * 1.0,
    }


def _add_sinus_arrhythmia(rng: Generator, rr_s: NDArray[np.float64]) -> None:
    breaths = np.cumsum(rng.lognormal(0, 0.25, len(rr_s))) / rng.uniform(3, 9)
    rr_s *= 1 + rng.uniform(0.03, 0.2) * min(np.median(rr_s), 1) * np.sin(2 * np.pi * breaths)


def _add_atrial_ectopy(rng: Generator, rr_s: NDArray[np.float64]) -> None:
    early = np.flatnonzero(rng.random(len(rr_s) - 1) < rng.uniform(0.03, 0.22))
    rr_s[early + 1] *= rng.normal(rng.uniform(1, 1.25), 0.03, len(early))
    rr_s[early] *= rng.normal(rng.uniform(0.55, 0.8), rng.uniform(0.02, 0.08), len(early))


def _as_detected(rng: Generator, beats: Tachogram) -> tuple[Tachogram, NDArray[np.bool_]]:
    """Jitter, miss, invent and mislabel beats, and drop some to noise."""

    def some(probability: float, most: float) -> NDArray[np.bool_]:
        return rng.random(len(beats)) < (most * rng.random() if rng.random() < probability else 0)

    beats[:, RR_S] = np.cumsum(beats[:, RR_S]) + rng.normal(
        0, 0.008 * rng.random() ** 2, len(beats)
    )
    beats[some(0.15, 0.15), RR_S] += rng.normal(0, 0.03)
    beats[some(0.35, 2), VENTRICULAR] = 0
    beats[some(0.15, 0.1), VENTRICULAR] = 1
    invented = beats[some(0.15, 0.08)]
    invented[:, RR_S] += rng.uniform(0.2, 0.6, len(invented))
    invented[:, VENTRICULAR] = rng.random(len(invented)) < 0.5
    beats = np.vstack((beats[~some(0.15, 0.06)], invented))
    beats = beats[np.argsort(beats[:, RR_S])]
    beats[:, RR_S] = np.diff(beats[:, RR_S], prepend=0)
    lost = some(0.2, 0.08) | (beats[:, RR_S] > RR_RANGE_S[1])
    lost[np.cumsum(lost) > len(beats) - SEQUENCE_BEATS - CONTEXT_BEATS] = False
    return beats[~lost], np.roll(lost, 1)[~lost]
