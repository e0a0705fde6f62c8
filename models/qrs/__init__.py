"""Finding QRS complexes in any number of leads, a second at a time. See CARD.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wardbeat.engine import (
    ECG_RATE_HZ,
    OnnxModel,
    QrsScores,
    Samples,
    batch_sequences,
    weights_fingerprint,
)
from wardbeat.models.common.filters import SlopeFilter

MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)

FRAME = 10
"""Samples for each output of the network."""
FIELD = 115
"""Samples of each lead that one frame sees."""
FRAMES_BEHIND, FRAMES_AHEAD = 1, 9
"""The frames around its own that an output is drawn from."""
SPAN = ECG_RATE_HZ + FIELD - FRAME
"""Samples of each lead that one second's frames see."""
HIDDEN_SIZE = 40
STATE = (1 + FRAMES_BEHIND + FRAMES_AHEAD, 2 * HIDDEN_SIZE)
"""The LSTM's two states side by side, then the features of the last frames."""
SMALLEST_SCALE_MV = 0.12
WINDOW_S = 2.0

high_pass = SlopeFilter(lambda delay: (1 - delay) / (1 - 0.98 * delay))
"""Drops what is under 0.8 Hz."""

_FRAMES = ECG_RATE_HZ // FRAME
_PEAK = 2
"""A complex is spread over this many frames either side of its peak."""
_SHIFTS = np.arange(2 * _PEAK + 1)
_REFRACTORY_S = 0.19
_EPOCH_S = 8
"""What is found shapes the input only this often, so the seconds between can share a call."""
_LAST_FRAME_S = (FIELD // 2 + 1 + FRAMES_AHEAD * FRAME) / ECG_RATE_HZ
LOOK_AHEAD_S = _LAST_FRAME_S + (2 * _PEAK - 0.5) * FRAME / ECG_RATE_HZ


class Complex(NamedTuple):
    """The three scores run from 0 to 1."""

    time_s: float
    confidence: float
    ventricular: float
    """By its shape and the last few seconds, with no template of the patient."""
    noise: float
    """In the cleanest lead. At one half it is a tenth of the height of the QRS."""

    @property
    def scores(self) -> QrsScores:
        return QrsScores(self.confidence, self.ventricular, self.noise)


@dataclass(slots=True)
class _Scale:
    """Follows the height of one lead's QRS."""

    mv: float = SMALLEST_SCALE_MV
    floor_mv: float = SMALLEST_SCALE_MV
    """Learned from clear beats. Without it P waves would grow as tall as beats in a standstill."""
    seconds: int = 0

    def follow(self, peak_mv: float) -> float:
        if self.seconds < 3:
            self.seconds += peak_mv > 0
            self.mv = max(self.mv, peak_mv)
            self.floor_mv = max(min(0.7 * self.mv, 0.5), SMALLEST_SCALE_MV)
        else:
            rate = 0.2 if peak_mv > self.mv else 0.12
            self.mv *= (max(peak_mv, self.floor_mv) / self.mv) ** rate
        return self.mv

    def learn(self, beating_s: int) -> None:
        """At the end of an epoch, with clear beats in this many of its seconds."""
        change = max(0.7 * self.mv, SMALLEST_SCALE_MV) / self.floor_mv
        kept = (0.95 if change > 1 else 0.7) ** beating_s * 0.995 ** (_EPOCH_S - beating_s)
        self.floor_mv *= change ** (1 - kept)


class QrsTracker:
    """The network's memory of one stream."""

    def __init__(self) -> None:
        self.state = np.zeros(STATE, np.float32)
        self.scores = np.zeros((3, 3 * _PEAK), np.float32)
        """Of the last frames, which wait for later ones."""
        self._scales: dict[str, _Scale] = {}
        self._last_s = self._last_clear_s = -math.inf
        self._beating_s = 0

    def scales_mv(self, leads: tuple[str, ...], peaks_mv: list[float]) -> list[float]:
        if tuple(self._scales) != leads:
            self._scales = {lead: self._scales.get(lead) or _Scale() for lead in leads}
        return list(map(_Scale.follow, self._scales.values(), peaks_mv)) or [1.0]

    def accept(self, found: Complex) -> bool:
        if found.time_s - self._last_s <= _REFRACTORY_S:
            return False
        self._last_s = found.time_s
        if found.confidence > 0.9 and found.noise < 0.4:
            self._last_clear_s = found.time_s
        return True

    def end_second(self, end_s: int) -> None:
        self._beating_s += end_s - self._last_clear_s < 2
        if end_s % _EPOCH_S == 0:
            for scale in self._scales.values():
                scale.learn(self._beating_s)
            self._beating_s = 0


class ModelInput(NamedTuple):
    """The last `WINDOW_S` of a stream's signal, one second on from the one before."""

    stream: QrsTracker
    leads: tuple[str, ...]
    ecg: Samples
    end_s: int
    threshold: float = 0.5

    @property
    def lead_count(self) -> int:
        return len(self.leads)

    def follows(self, before: "ModelInput") -> bool:
        return before.end_s % _EPOCH_S != 0

    def after_the_end(self) -> "ModelInput":
        """The stream ends with this one: the next brings out what waited for later signal."""
        later = np.full_like(self.ecg, np.nan)
        later[:, :-ECG_RATE_HZ] = self.ecg[:, ECG_RATE_HZ:]
        return self._replace(ecg=later, end_s=self.end_s + 1)


def find(seconds: Sequence[ModelInput]) -> list[list[Complex]]:
    """For each, the complexes of the second that ends `LOOK_AHEAD_S` before its `end_s`."""
    found: dict[int, list[Complex]] = {id(second): [] for second in seconds}
    for block in batch_sequences(seconds):
        flat = [second for run in block for second in run]
        peaks = _peaks(_scores(block, flat), [second.threshold for second in flat])
        for second, candidates in zip(flat, peaks, strict=True):
            for before_end_s, *scores in candidates:
                complex_ = Complex(second.end_s - before_end_s, *scores)
                if second.stream.accept(complex_):
                    found[id(second)].append(complex_)
            second.stream.end_second(second.end_s)
    return list(found.values())


def find_in_strip(ecg: Samples) -> list[list[Complex]]:
    """As a stream would find them in each second of a whole recording, and in one more."""
    tracker, leads = QrsTracker(), tuple(map(str, range(len(ecg))))
    window = round(WINDOW_S * ECG_RATE_HZ)
    padded = np.pad(ecg, ((0, 0), (window, ECG_RATE_HZ)), constant_values=np.nan)
    ends_s = range(1, ecg.shape[1] // ECG_RATE_HZ + 2)
    return find(
        [ModelInput(tracker, leads, padded[:, s * ECG_RATE_HZ :][:, :window], s) for s in ends_s]
    )


def _scores(block: list[list[ModelInput]], flat: list[ModelInput]) -> Samples:
    """By stream, score and frame, starting with the frames that waited."""
    trackers, leads = [run[0].stream for run in block], flat[0].lead_count
    if leads:
        signal = high_pass(np.concatenate([second.ecg for second in flat]))[:, -SPAN:]
    else:
        signal = np.zeros((len(flat), SPAN), np.float32)
    peaks_mv = np.abs(signal).max(axis=1).reshape(len(flat), -1).tolist()
    scales_mv = [s.stream.scales_mv(s.leads, p) for s, p in zip(flat, peaks_mv, strict=True)]
    signal = signal / np.array(scales_mv, np.float32).reshape(-1, 1)
    inputs = {
        "ecg": signal.reshape(len(block), len(block[0]), -1, SPAN),
        "state": np.array([tracker.state for tracker in trackers]),
    }
    scores, states = MODEL.run(inputs)
    scores = np.concatenate([np.array([tracker.scores for tracker in trackers]), scores], axis=2)
    for tracker, state, waiting in zip(trackers, states, scores[:, :, -3 * _PEAK :], strict=True):
        tracker.state, tracker.scores = state, waiting
    return np.asarray(scores)


def _peaks(scores: Samples, thresholds: list[float]) -> list[list[list[float]]]:
    """For each second, the time before its end and the three scores of each possible complex."""
    frames = scores.shape[2] - 3 * _PEAK
    around = [scores[:, 0, shift : shift + frames] for shift in range(3 * _PEAK + 1)]
    heat, mass = around[_PEAK], reduce(np.add, around[: 2 * _PEAK + 1])
    least = np.repeat(thresholds, _FRAMES).reshape(heat.shape)
    at = np.nonzero((heat >= reduce(np.maximum, around)) & (heat >= least / 4) & (mass >= least))
    streams, firsts = at
    shares = scores[streams[:, None], 0, firsts[:, None] + _SHIFTS]
    centres = firsts % _FRAMES + (shares * _SHIFTS).sum(axis=1) / mass[at]
    before_end_s = _LAST_FRAME_S + (_FRAMES + 3 * _PEAK - 1 - centres) * FRAME / ECG_RATE_HZ
    rows = np.column_stack(
        [before_end_s, mass[at].clip(max=1), scores[streams, 1:, firsts + _PEAK]]
    )
    peaks: list[list[list[float]]] = [[] for _ in thresholds]
    seconds = (streams * frames + firsts) // _FRAMES
    for second, row in zip(seconds.tolist(), rows.tolist(), strict=True):
        peaks[second].append(row)
    return peaks
