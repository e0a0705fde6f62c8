"""Training batches: real windows, real windows that have lost beats, and spliced rhythms."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common import window
from wardbeat.models.common.training.augment import NOISE_KINDS, Noise, monitor_filter

from .. import INPUT_LENGTH, INPUT_S, P_TIMES_S, RHYTHM_TIMES_S, Rhythm, network_input
from .conduction import any_heart, log_uniform
from .donors import UsualBeat, lead_weights, p_wave, usual_beat
from .recordings import Recording
from .splicing import TIMES_S, Splicer

_SHARES = {
    "spliced": 0.44,
    "dropped": 0.08,
    "marked": 0.03,
    "resting": 0.06,
    "resting AF": 0.05,
    "resting flutter": 0.04,
    "hand-held N": 0.03,
    "hand-held A": 0.07,
    "hand-held O": 0.06,
    "hand-held ~": 0.01,
    "mitdb": 0.05,
    "svdb": 0.04,
    "afpdb": 0.02,
    "vfdb": 0.01,
    "exercise": 0.01,
}
_P_SPREAD_S = 0.028
_P_AT_S, _RHYTHM_AT_S = P_TIMES_S + INPUT_S, RHYTHM_TIMES_S + INPUT_S


class Example(NamedTuple):
    """Times are from the start of the lead."""

    lead: Samples
    beats_s: NDArray[np.float64]
    ventricular: NDArray[np.bool_]
    allowed: NDArray[np.bool_]
    """By rhythm and time, whether it may be the true one."""
    p_waves: NDArray[np.float64]
    """Near one at a P wave, and NaN where that is unknown."""


class Sampler:
    def __init__(self, recordings: list[Recording], data: Path, rng: Generator) -> None:
        self._rng, self._noise = rng, Noise(data)
        self._groups: dict[str, list[Recording]] = defaultdict(list)
        for each in recordings:
            self._groups[each.group].append(each)
        self._sinus = [(r, beat) for r in recordings if r.sinus and (beat := usual_beat(r.record))]
        self._resting = [pair for pair in self._sinus if len(pair[0].record.leads) > 1]
        long = [each.record for each in recordings if each.group in ("mitdb", "svdb")]
        self._splicer = Splicer(
            [wave for each in recordings if (wave := p_wave(each))],
            [beat for _, beat in self._resting * 4 + self._sinus],
            [beat for record in long if (beat := usual_beat(record, "V"))],
        )

    def batch(self, size: int) -> tuple[Samples, NDArray[np.bool_], Samples]:
        """The network's input, the rhythms that are allowed, and the P waves."""
        groups = self._rng.choice(list(_SHARES), size, p=list(_SHARES.values()))
        examples = [self._as_seen(self._example(group)) for group in groups]
        filtered = window.band_pass(np.stack([each.lead for each in examples]))
        inputs = [
            network_input(lead, each.beats_s - INPUT_S, each.ventricular)
            for lead, each in zip(filtered, examples, strict=True)
        ]
        p_waves = np.stack([each.p_waves for each in examples]).astype(np.float32)
        return np.stack(inputs), np.stack([each.allowed for each in examples]), p_waves

    def _example(self, group: str) -> Example:
        rng = self._rng
        if group == "spliced":
            return self._spliced()
        if group == "dropped":
            pairs = self._resting if rng.random() < 0.5 else self._sinus
            return self._with_beats_dropped(*pairs[rng.integers(len(pairs))])
        recording = self._groups[group][rng.integers(len(self._groups[group]))]
        # Slow real rhythms must not all be blocks.
        slowest = 0.7 if recording.sinus else 0.87
        return self._cut(recording, recording.record.ecg, log_uniform(rng, slowest, 1.15))

    def _spliced(self) -> Example:
        rng = self._rng
        heart, p_height = any_heart(rng, INPUT_S), log_uniform(rng, 0.025, 0.3)
        lead = self._splicer.lead(rng, heart, p_height)
        lead += self._some_noise(p_height * log_uniform(rng, 0.04, 0.4))
        rhythm = np.zeros(len(_RHYTHM_AT_S), int)
        for each, start_s, end_s in heart.rhythms:
            rhythm[(start_s <= _RHYTHM_AT_S) & (end_s > _RHYTHM_AT_S)] = each
        return Example(
            lead * log_uniform(rng, 0.15, 2),
            np.array([time_s for time_s, _ in heart.beats]),
            np.array([origin == "ectopic" for _, origin in heart.beats]),
            rhythm == np.arange(len(Rhythm))[:, None],
            _bumps(np.array([time_s for time_s, _ in heart.p_waves])),
        )

    def _with_beats_dropped(self, recording: Recording, usual: UsualBeat) -> Example:
        """Some beats lose their QRS and T. Or they lose their P too, which is no AV block."""
        rng, record = self._rng, recording.record
        blocked = rng.random() < 0.65
        times_s, wave = usual.qrs_t if blocked else usual.whole
        span, ecg = np.rint(times_s * ECG_RATE_HZ).astype(int), record.ecg.copy()
        every = int(rng.choice([2, 2, 2, 3, 4, 6, 9]))
        lost = usual.at[rng.integers(min(every, len(usual.at))) :: every]
        onset = round(usual.qrs_t.times_s[0] * ECG_RATE_HZ)
        for at in lost:
            ecg[:, at + span] -= wave
            # No two complexes are so alike that nothing is left of their difference.
            first, last = at + onset, at + 20
            ecg[:, first:last] = np.linspace(ecg[:, first], ecg[:, last], last - first, axis=1)
        speed = log_uniform(rng, 0.87, 1.15) * max(usual.rr_s / 1.05, 1)
        return self._cut(recording, ecg, speed, lost / ECG_RATE_HZ, blocked)

    def _cut(
        self,
        recording: Recording,
        ecg: Samples,
        speed: float,
        lost_s: NDArray[np.float64] | None = None,
        blocked: bool = False,
    ) -> Example:
        rng, record = self._rng, recording.record
        start_s = self._start_s(recording, INPUT_S * speed)
        positions = (start_s + TIMES_S * speed) * ECG_RATE_HZ
        first = max(int(positions[0]), 0)
        piece = lead_weights(rng, len(ecg)) @ np.nan_to_num(ecg[:, first : int(positions[-1]) + 2])
        lead = np.interp(positions - first, np.arange(len(piece)), piece).astype(np.float32)
        if rng.random() < 0.5:
            lead += self._some_noise(float(np.ptp(lead)) * log_uniform(rng, 0.002, 0.03))

        times_s = start_s + _RHYTHM_AT_S * speed
        allowed, kept = recording.allowed(times_s), np.ones(len(record.beats_s), bool)
        if lost_s is not None:
            kept = np.abs(record.beats_s[:, None] - lost_s).min(axis=1) > 0.1
            intervals = record.beats_s[kept].searchsorted
            if blocked:
                during = np.isin(intervals(times_s), intervals(lost_s))
                allowed[:, during] = [[each is Rhythm.DROPPED_BEAT] for each in Rhythm]
        allowed[:, (times_s < 0) | (times_s * ECG_RATE_HZ > ecg.shape[1])] = True

        p_waves = np.full(len(P_TIMES_S), np.nan)
        if recording.rhythms in ((Rhythm.FIBRILLATION,), (Rhythm.FLUTTER,)):
            p_waves[:] = 0
        elif len(recording.p_waves_s) and lost_s is None:
            marks_s = (recording.p_waves_s[:, [0, 2]].mean(axis=1) - start_s) / speed
            # Only some beats are marked.
            near = np.abs(_P_AT_S[:, None] - marks_s - 0.15).min(axis=1) < 0.35
            p_waves[near] = _bumps(marks_s)[near]
        beats_s = (record.beats_s[kept] - start_s) / speed
        return Example(lead, beats_s, record.labels[kept] == "V", allowed, p_waves)

    def _start_s(self, recording: Recording, seconds: float) -> float:
        """Most often around an uneven interval or a fast run, which pass for block and flutter."""
        rng, record = self._rng, recording.record
        spare_s: float = record.ecg.shape[1] / ECG_RATE_HZ - seconds
        if spare_s < 0:
            return spare_s - rng.uniform(0, 0.5)
        if len(recording.p_waves_s):
            around_s = rng.choice(recording.p_waves_s[:, 1])
        else:
            tried = rng.integers(2, len(record.beats_s), size=rng.choice([1, 4, 40, 200]))
            last_s, middle_s, first_s = (record.beats_s[tried - back] for back in range(3))
            uneven, slow = np.abs(last_s - 2 * middle_s + first_s), last_s - first_s
            around_s = middle_s[uneven.argmax() if rng.random() < 0.6 else slow.argmin()]
        return float(np.clip(around_s - seconds * rng.uniform(0.2, 0.8), 0, spare_s))

    def _some_noise(self, level: float) -> Samples:
        rng = self._rng
        kind = NOISE_KINDS[rng.choice([0, 1, 2, 2])]
        noise = self._noise.draw(rng, kind, 1, INPUT_LENGTH)[0]
        if rng.random() < 0.25:
            burst = np.exp(-(((TIMES_S - rng.uniform(0, INPUT_S)) / rng.uniform(0.1, 1.5)) ** 2))
            noise *= 1 + rng.uniform(1, 6) * burst
        hiss = rng.standard_normal(INPUT_LENGTH, np.float32) * rng.uniform(0, 0.7)
        return np.asarray(level * (noise + hiss), np.float32)

    def _as_seen(self, example: Example) -> Example:
        """Through another device, by a beat finder that errs, and near the start of a stream."""
        rng, (lead, beats_s, ventricular, allowed, p_waves) = self._rng, example
        if rng.random() < 0.3:
            lead = monitor_filter(rng, lead[None])[0]
        near = (beats_s > 0) & (beats_s < INPUT_S)
        beats_s, ventricular = beats_s[near], ventricular[near]
        beats_s = beats_s + rng.normal(0, 0.008) + rng.normal(0, 0.002, len(beats_s))
        ventricular = ventricular & (rng.random() < 0.7)
        if len(beats_s) and rng.random() < 0.1:
            wrong, error = rng.integers(len(beats_s)), rng.integers(3)
            if error == 0:
                beats_s, ventricular = np.delete(beats_s, wrong), np.delete(ventricular, wrong)
            elif error == 1:
                extra_s = beats_s[wrong] - rng.uniform(0.2, 0.5)
                beats_s = np.insert(beats_s, wrong, extra_s)
                ventricular = np.insert(ventricular, wrong, rng.random() < 0.5)
            else:
                ventricular[wrong] = True
        if rng.random() < 0.1:
            start_s = rng.uniform(0.5, 4)
            lead[start_s > TIMES_S] = np.nan
            allowed[:, start_s > _RHYTHM_AT_S], p_waves[start_s > _P_AT_S] = True, np.nan
            beats_s, ventricular = beats_s[beats_s > start_s], ventricular[beats_s > start_s]
        return Example(lead, beats_s, ventricular, allowed, p_waves)


def _bumps(times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    distance_s = np.abs(_P_AT_S[:, None] - times_s).min(axis=1)
    return np.asarray(np.exp(-0.5 * (distance_s / _P_SPREAD_S) ** 2))
