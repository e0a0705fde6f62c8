"""Atrial fibrillation and flutter: one episode for each stretch, dated from where it began."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise

from pydantic import Field

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    QUALITY,
    VENTRICULAR_RHYTHM,
    AtrialRhythm,
    Beat,
    Detector,
    DetectorSettings,
    Step,
)
from wardbeat.models import af, p_wave

from ..common.intervals import BeatCompleter
from ..common.kinds import AF_BURDEN, ATRIAL_FIBRILLATION, ATRIAL_FLUTTER
from .episodes import Episodes
from .waves import AtrialWaves, RhythmReadings

# Evidence is in log odds, for each beat.
_SURE = 2.0
_RULED_OUT = -4.5
"""Under this from the intervals, the waves before the beats are not worth a look."""
_NOISE_DOUBT, _RECENT_BEATS = 8.0, 16
"""Against an onset, times the share of about this many last beats that were unreliable."""
_OWN_WEIGHT, _READING_WEIGHT = 0.6, 0.8
"""The P-wave network sees much of what the other two do, so their evidence does not just add."""
_FLUTTER_WEIGHT, _FLUTTER_OFFSET = 2.0, -2.0
"""Flutter may be as even as a clock, so its waves must make the case alone, and against SVT."""

_EVEN, _UNEVEN = 0.035, 0.08
"""Relative changes from one interval to the next."""
_LONGEST_WAIT_S = 8.0


class AfSettings(DetectorSettings):
    alert_after_s: float = Field(30.0, ge=0)
    """An episode alerts once it has lasted this long."""
    onset_evidence: float = Field(25.0, gt=0)
    """Opens an episode. Each beat adds its log odds, 5 at most. Raise it for fewer episodes."""
    end_evidence: float = Field(60.0, gt=0)
    """Ends an episode, on the same scale. Raise it to bridge longer lulls."""
    unreadable_s: float = Field(120.0, ge=30)
    """An episode outlasts this much noise or lost signal, and no more."""


class AtrialFibrillation(Detector):
    """Finds atrial fibrillation and flutter, from the intervals and the waves between the beats."""

    name = "af"
    version = f"2+{af.FINGERPRINT}.{p_wave.FINGERPRINT}"
    kinds = (ATRIAL_FIBRILLATION, ATRIAL_FLUTTER, AF_BURDEN)
    needs = (BEAT_CLASSES,)
    uses = (QUALITY, VENTRICULAR_RHYTHM)
    provides = (ATRIAL_RHYTHM,)
    settings_model = AfSettings
    settings: AfSettings

    def __init__(self, settings: AfSettings) -> None:
        super().__init__(settings)
        self._episodes, self._completer = Episodes(), BeatCompleter()
        self._reset()

    def _reset(self) -> None:
        self._intervals, self._waves = af.IntervalClassifier(), AtrialWaves()
        self._readings = RhythmReadings()
        self._unread: list[af.Interval] = []
        self._unjudged: deque[af.Interval] = deque()
        self._own = self._log_odds = self._flutter = -_SURE
        self._doubt = 0.0
        self._latest_s: float | None = None
        self._after_gap = False
        self._unreliable_share = 0.0

    def process(self, step: Step) -> None:
        beats = self._completer.complete(step, step[BEAT_CLASSES])
        ventricular = step.get(VENTRICULAR_RHYTHM)
        arrest = ventricular is not None and ventricular.fibrillation
        self._readings.reader.add(step, beats.new)
        for beat in beats.new:
            self._take(beat, hidden=ventricular is not None and ventricular.either)
        if self._latest_s is not None:
            if arrest or beats.until_s - self._latest_s > self.settings.unreadable_s:
                self._settle(step, self._latest_s)
            elif step.final:
                self._settle(step, step.end_s)
            elif self._unread and not self._can_wait(beats.until_s):
                self._read(step)
                self._report(step, self._latest_s)
        step[ATRIAL_RHYTHM] = self._rhythm()
        if step.measurements_due and (burden := self._episodes.take_burden_percent()) is not None:
            step.measure(AF_BURDEN, burden)

    def _rhythm(self) -> AtrialRhythm:
        kind, probability = self._episodes.kind, 1 / (1 + math.exp(-self._log_odds))
        since_s = self._episodes.since_s if kind else None
        is_flutter = (kind == ATRIAL_FLUTTER) if kind else (self._flutter > 0)
        if is_flutter:
            return AtrialRhythm(flutter_since_s=since_s, flutter_probability=probability)
        return AtrialRhythm(since_s, probability)

    def _take(self, beat: Beat, hidden: bool) -> None:
        self._unreliable_share += ((not beat.reliable) - self._unreliable_share) / _RECENT_BEATS
        if hidden or not beat.reliable or beat.rr_s is None or beat.rr_s > af.RR_RANGE_S[1]:
            self._after_gap = True
            return
        self._unread.append(
            af.Interval(beat.time_s, beat.rr_s, beat.label in "VF", self._after_gap)
        )
        self._waves.add(beat)
        self._latest_s, self._after_gap = beat.time_s, False

    def _can_wait(self, now_s: float) -> bool:
        """A call of the network costs far more than a beat in it, so a settled rhythm saves up."""
        if now_s - self._unread[0].end_s > _LONGEST_WAIT_S:
            return False
        if self._episodes.kind:
            return now_s - self._episodes.since_s > self.settings.alert_after_s + _LONGEST_WAIT_S
        uneven = sum(change > _UNEVEN for change in _changes(self._unread))
        return self._log_odds <= -_SURE and uneven < 3

    def _read(self, step: Step) -> None:
        intervals, self._unread = self._unread, []
        answers = self._intervals.read(intervals)
        ruled_out = max(answers[-1]) <= _RULED_OUT
        shift = 0.0 if ruled_out else self._waves.evidence(step)
        calm = ruled_out and self._log_odds <= -_SURE
        self._readings.look_if_due(step, step[BEAT_CLASSES].until_s, calm)
        # Among many unreliable beats, those that pass as reliable are suspect too.
        self._doubt = 0.0 if self._episodes.kind else _NOISE_DOUBT * self._unreliable_share
        for interval, (_, in_hindsight) in zip(intervals, answers, strict=True):
            self._unjudged.append(interval)
            if len(self._unjudged) > af.HINDSIGHT_BEATS:
                self._weigh(step, self._unjudged[0], in_hindsight + shift)
                self._unjudged.popleft()
        self._own = answers[-1][0] + shift
        self._log_odds, self._flutter = self._evidence(intervals[-1], self._own)

    def _evidence(self, interval: af.Interval, own: float) -> tuple[float, float]:
        """Log odds of AF or flutter, and of flutter over AF. `own` is from the AF networks."""
        opinion = self._readings.opinion(interval.end_s - interval.rr_s, interval.end_s)
        fibrillation, flutter, kind = own, -math.inf, -_SURE
        if opinion:
            fibrillation = _OWN_WEIGHT * own + _READING_WEIGHT * opinion.either
            flutter = _FLUTTER_WEIGHT * opinion.flutter + _FLUTTER_OFFSET
            kind = opinion.flutter_over_fibrillation
        # The networks can take a very fast sinus rhythm or SVT for rapid fibrillation.
        if fibrillation - self._doubt > -_SURE and self._is_even():
            fibrillation = self._doubt - _SURE
        return max(fibrillation, flutter) - self._doubt, kind

    def _is_even(self) -> bool:
        changes = _changes(self._unjudged)
        return sum(change < _EVEN for change in changes) > len(changes) * 2 / 3

    def _weigh(self, step: Step, interval: af.Interval, own: float) -> None:
        episodes, settings = self._episodes, self.settings
        limit = settings.end_evidence if episodes.kind else settings.onset_evidence
        either, flutter = self._evidence(interval, own)
        episodes.weigh(step, (interval.end_s, interval.rr_s), either, flutter, limit)

    def _report(self, step: Step, latest_s: float) -> None:
        """Alert on an episode that has lasted, unless it seems to be over already."""
        if self._log_odds > 0 and not self._episodes.seems_over:
            self._episodes.alert_if_lasting(step, latest_s, self.settings.alert_after_s)

    def _settle(self, step: Step, end_s: float) -> None:
        """No more hindsight will come: judge what waits by the present, and close."""
        if self._unread:
            self._read(step)
        for interval in self._unjudged:
            self._weigh(step, interval, self._own)
        self._episodes.settle()
        self._report(step, end_s)
        self._episodes.close(step, end_s)
        self._reset()


def _changes(intervals: Iterable[af.Interval]) -> list[float]:
    return [abs(later.rr_s / earlier.rr_s - 1) for earlier, later in pairwise(intervals)]
