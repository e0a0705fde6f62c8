"""Training examples: augmented strips, put through the QRS model and described as a stream is."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Beat, Samples
from wardbeat.models import qrs
from wardbeat.models.common.training.augment import Noise
from wardbeat.models.common.training.corpus import Record
from wardbeat.models.common.training.strips import (
    UNCLASSED,
    BeatSequence,
    LabelledStrip,
    cut,
    splice,
)
from wardbeat.models.common.training.ward import on_a_ward

from ..features import WINDOW_S, BeatWindow, FeatureExtractor, ScoredBeat, extract
from .sequences import SECONDS

ARTIFACT = "X"
CLASSES = ("N", "S", "V", "F", "Q", ARTIFACT)

_MATCH_S = 0.15


@dataclass(frozen=True, eq=False)
class Example:
    """The beats found in a strip. Every array has a row for each."""

    times_s: NDArray[np.float64]
    leads: NDArray[np.float16]
    context: Samples
    labels: NDArray[np.str_]
    tachycardia: bool | None = None
    """For an alarm, whose beats have no labels: whether it truly ends in VT."""


def from_beats(rng: Generator, record: Record, noise: Noise) -> Iterator[Example]:
    """Synthetic rhythms, and strips of an annotated record: more if it has much ectopy."""
    minutes = record.ecg.shape[1] / ECG_RATE_HZ / 60
    ectopy = min(np.isin(record.labels, ("S", "V")).mean() / 0.12, 1)
    strips = [splice(rng, record, 25 if minutes < 1 else 70, standstill=False)]
    count = round(minutes * (0.15 + 0.3 * ectopy))
    strips += [cut(rng, record, 90, speed=float(np.exp(rng.normal(0, 0.12)))) for _ in range(count)]
    for strip in strips:
        yield from _example(_disturbed(rng, strip, noise))


def from_sequence(
    rng: Generator, record: Record, noise: Noise, sequence: BeatSequence
) -> Iterator[Example]:
    """A record's own beats in another patient's rhythm."""
    strip = splice(rng, record, SECONDS, sequence=sequence)
    yield from _example(_disturbed(rng, strip, noise))


def from_rhythms(rng: Generator, record: Record, noise: Noise) -> Iterator[Example]:
    """Around the onsets of VT in a record that marks only rhythms. Beats within it are V."""
    spans = [(start_s, end_s) for name, start_s, end_s in record.rhythms if name == "VT"]
    for index in rng.permutation(len(spans))[:4]:
        first = max(round((spans[index][0] - rng.uniform(10, 45)) * ECG_RATE_HZ), 0)
        ecg = np.nan_to_num(record.ecg[:, first : first + 60 * ECG_RATE_HZ])
        for example in _example(_disturbed(rng, _unmarked(ecg), noise)):
            times_s = example.times_s + first / ECG_RATE_HZ
            inside = record.during(times_s - 0.3, "VT") & record.during(times_s + 0.5, "VT")
            yield replace(example, labels=np.where(inside, "V", UNCLASSED))


def from_alarm(rng: Generator, record: Record, noise: Noise) -> Iterator[Example]:
    """An ICU alarm with all its leads, since the verdict may rest on any of them."""
    alarm, true = record.row["alarm"], record.row["verdict"] == "true"
    if alarm == "Ventricular_Flutter_Fib" or (alarm == "Asystole" and true):
        return
    if alarm != "Ventricular_Tachycardia" and rng.random() < 0.6:
        return
    strip = _unmarked(np.nan_to_num(record.ecg))
    strip = on_a_ward(rng, strip, len(strip.ecg), noise, noisy_share=0.1)[0]
    for example in _example(strip):
        yield replace(example, tachycardia=true and alarm == "Ventricular_Tachycardia")


def describe(ecg: Samples) -> tuple[NDArray[np.float64], NDArray[np.float16], Samples]:
    """Times, lead features and context of the beats that the QRS model finds."""
    extractor, leads = FeatureExtractor(), tuple(map(str, range(len(ecg))))
    window = round(WINDOW_S * ECG_RATE_HZ)
    padded = np.pad(ecg, ((0, 0), (window, ECG_RATE_HZ)), constant_values=np.nan)
    seconds = []
    for end_s, complexes in enumerate(qrs.find_in_strip(ecg), start=1):
        beats = [ScoredBeat(Beat(each.time_s), each.time_s, each.scores) for each in complexes]
        seen = padded[:, end_s * ECG_RATE_HZ :][:, :window]
        seconds.append(BeatWindow(extractor, leads, seen, end_s, beats, end_s - qrs.LOOK_AHEAD_S))
    seconds[-1] = seconds[-1]._replace(final=True)
    found = [each for extracted in extract(seconds) for each in extracted.done]
    return (
        np.array([features.beat.time_s for features in found]),
        np.array([features.waveform.features for features in found], np.float16),
        np.array([features.context for features in found], np.float32),
    )


def label(times_s: NDArray[np.float64], strip: LabelledStrip) -> NDArray[np.str_]:
    """The class of the annotated beat at each time, or else artifact."""
    labels = np.full(len(times_s), ARTIFACT)
    for beat_s, name in zip(strip.beats_s, strip.labels, strict=True):
        nearest = np.abs(times_s - beat_s).argmin()
        if abs(times_s[nearest] - beat_s) <= _MATCH_S:
            labels[nearest] = name
    for start_s, end_s in strip.unmarked:
        labels[(times_s >= start_s) & (times_s < end_s)] = UNCLASSED
    return labels


def _example(strip: LabelledStrip) -> Iterator[Example]:
    times_s, leads, context = describe(strip.ecg)
    if len(times_s):
        yield Example(times_s, leads, context, label(times_s, strip))


def _disturbed(rng: Generator, strip: LabelledStrip, noise: Noise) -> LabelledStrip:
    return on_a_ward(rng, strip, int(rng.integers(1, 3)), noise, noisy_share=0.3)[0]


def _unmarked(ecg: Samples) -> LabelledStrip:
    return LabelledStrip(ecg, np.zeros(0), np.zeros(0, "U1"), ((-np.inf, np.inf),))
