"""Describing each beat against the patient's own usual beat and rhythm."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wardbeat.engine import ECG_RATE_HZ, Beat, QrsScores, Samples, batch_leads
from wardbeat.models.common.filters import SlopeFilter, butterworth_band

from .shapes import AROUND, BeatWaveform, Templates, compare

WINDOW_S = 3.0
WAIT_S = 1.5
"""How long a beat waits for the next one."""
BEAT_FEATURES = 29

# The band that every monitor and patch passes.
_band_pass = SlopeFilter(lambda delay: butterworth_band(delay, 1.2, 32))
_LONGEST_RR_S = 3.0
_UNSCORED = QrsScores(confidence=0.05, ventricular=0.5, noise=0.5)
"""Such a beat counts in the rhythm, but hardly teaches the template."""
_SHORTEST_RR_S = 0.1


class ScoredBeat(NamedTuple):
    beat: Beat
    qrs_s: float
    """Where the QRS model places it."""
    scores: QrsScores | None
    """None if the QRS model finds no complex there."""


class BeatFeatures(NamedTuple):
    beat: Beat
    is_scored: bool
    before: list[float]
    """Its timing, and what the QRS model made of it."""
    waveform: BeatWaveform
    after: list[float]
    """The interval that follows it."""

    @property
    def is_early(self) -> bool:
        """By a tenth of the usual interval or more."""
        return self.before[1] < _log(0.9) - _log(1.0)

    @property
    def context(self) -> list[float]:
        """`BEAT_FEATURES` numbers on its timing, and on earlier beats of its shape."""
        return self.before + self.waveform.similar + self.after


class BeatWindow(NamedTuple):
    """New beats, and the signal up to `end_s`: `WINDOW_S` of it, or more if they come late."""

    extractor: "FeatureExtractor"
    leads: tuple[str, ...]
    ecg: Samples
    end_s: float
    beats: Sequence[ScoredBeat]
    until_s: float
    final: bool = False
    gap_between: Callable[[float, float], bool] = lambda start_s, end_s: False
    """Whether missing samples could hide a beat between two others."""


class Extracted(NamedTuple):
    done: list[BeatFeatures]
    until_s: float
    """Every beat before this time has now been handed over."""


def extract(windows: Sequence[BeatWindow]) -> list[Extracted]:
    """Each stream's windows must be in order."""
    ecgs = [window.ecg for window in windows]
    equally_long = len({ecg.shape[1] for ecg in ecgs}) == 1
    signals = batch_leads(_band_pass, ecgs) if equally_long else map(_band_pass, ecgs)
    waveforms: list[BeatWaveform] = []
    extracted = [
        window.extractor.advance(window, signal, waveforms)
        for window, signal in zip(windows, signals, strict=True)
    ]
    compare(waveforms)
    return extracted


class FeatureExtractor:
    """Turns one stream's beats into features, each once the next beat is known."""

    def __init__(self) -> None:
        self._leads: tuple[str, ...] = ()
        self._templates = Templates(0)
        self._intervals: deque[float] = deque(maxlen=40)
        self._steps: deque[float] = deque(maxlen=16)
        self._last_s = -math.inf
        self._waiting: BeatFeatures | None = None

    def advance(
        self, window: BeatWindow, signal: Samples, waveforms: list[BeatWaveform]
    ) -> Extracted:
        """The new beats' shapes are added to `waveforms`, to be compared all at once."""
        if window.leads != self._leads:
            self._leads, self._templates = window.leads, Templates(len(window.leads))
        done, until_s, length_s = [], window.until_s, signal.shape[1] / ECG_RATE_HZ
        for beat, qrs_s, scores in window.beats:
            qrs_s = max(qrs_s, self._last_s + _SHORTEST_RR_S)
            unknown = beat.rr_s is None and window.gap_between(self._last_s, qrs_s)
            done += self._settle(None if unknown else qrs_s)
            centre = round((qrs_s - window.end_s + length_s) * ECG_RATE_HZ)
            segment = signal.take(centre + AROUND, axis=1, mode="clip")
            self._waiting = self._features(beat, scores, self._timing(qrs_s, unknown), segment)
            waveforms.append(self._waiting.waveform)
        if self._waiting and until_s - self._last_s >= WAIT_S:
            done += self._settle(None if window.gap_between(self._last_s, until_s) else until_s)
        if window.final:
            done += self._settle(None)
        return Extracted(
            done, min(until_s, self._waiting.beat.time_s) if self._waiting else until_s
        )

    def _settle(self, next_s: float | None) -> list[BeatFeatures]:
        """Hand over the waiting beat. With no `next_s`, the next is taken to come on time."""
        waiting, self._waiting = self._waiting, None
        if waiting is None:
            return []
        interval, early = waiting.before[:2]
        usual = interval - early
        following = usual if next_s is None else _log(min(next_s - self._last_s, WAIT_S))
        waiting.after.extend((following, following - usual, following - interval))
        return [waiting]

    def _features(
        self, beat: Beat, scores: QrsScores | None, timing: list[float], segment: Samples
    ) -> BeatFeatures:
        known = scores or _UNSCORED
        confidence, ventricular, noise = known.confidence, known.ventricular, known.noise
        early = min(timing[1], 0.0)
        # Only what looks conducted, comes on time and is clean should teach the template.
        weight = (1.02 - ventricular) ** 2 * math.exp(2 * early) * confidence * (1.1 - noise)
        odds = math.log((ventricular + 0.01) / (1.01 - ventricular)) / 3
        waveform = self._templates.add(segment, weight, timing[1], odds)
        before = [*timing, 4 * (1 - confidence), odds, 3 * noise]
        return BeatFeatures(beat, scores is not None, before, waveform, [])

    def _timing(self, time_s: float, after_gap: bool) -> list[float]:
        """The interval against several ideas of the usual one, and how steady the rhythm is."""
        rr_s, self._last_s = time_s - self._last_s, time_s
        earlier = list(self._intervals) or [_log(min(rr_s, 1.0))]
        unknown = after_gap or rr_s > _LONGEST_RR_S
        interval = earlier[-1] if unknown else _log(rr_s)
        steps = sorted(self._steps) or [0.1]
        if not unknown:
            if self._intervals:
                self._steps.append(abs(interval - earlier[-1]))
            self._intervals.append(interval)
        recent, long = sorted(earlier[-8:]), sorted(earlier)
        return [
            interval,
            interval - recent[len(recent) // 2],
            interval - earlier[-1],
            interval - earlier[-2:][0],
            interval - recent[-1],
            interval - long[len(long) // 4],
            interval - long[len(long) // 2],
            interval - long[len(long) * 7 // 8],
            math.log(steps[len(steps) // 4] + 0.02) / 2 + 1,
            math.log(steps[len(steps) * 3 // 4] + 0.02) / 2 + 1,
            float(unknown),
        ]


def _log(rr_s: float) -> float:
    """Intervals on a scale where a plainly premature beat is about one short."""
    return 3 * math.log(rr_s / 0.75)
