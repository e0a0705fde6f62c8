"""Atrial fibrillation: one episode for each stretch, dated from where it began."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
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
from wardbeat.models import af

from .common.intervals import BeatCompleter
from .common.kinds import AF_BURDEN, ATRIAL_FIBRILLATION

# Evidence is in log odds of fibrillation, for each beat.
_SUREST_BEAT = 5.0
"""No few beats may switch the rhythm, however sure the networks are of them."""
_SURE = 2.0
_RULED_OUT = -4.5
"""Under this from the intervals, the atrial waves are not worth a look."""
_WAVES_WEIGHT, _WAVES_OFFSET = 1.3, 0.4
_WITHOUT_SIGNAL = 0.6
"""The interval network met hard cases far more often than a ward does, and is too doubtful."""
_NOISE_DOUBT, _RECENT_BEATS = 8.0, 16
"""Against an onset, times the share of about this many last beats that were unreliable."""

_EVEN, _UNEVEN = 0.035, 0.08
"""Relative changes from one interval to the next."""
_LONGEST_WAIT_S = 8.0
_LOOK_EVERY_S, _LOOK_BACK_S = 4, 20


class AfSettings(DetectorSettings):
    alert_after_s: float = Field(30.0, ge=0)
    """An episode alerts once it has lasted this long."""
    onset_evidence: float = Field(25.0, gt=0)
    """Opens an episode. Each beat adds its log odds, 5 at most. Raise it for fewer episodes."""
    end_evidence: float = Field(60.0, gt=0)
    """Ends an episode, on the same scale. Raise it to bridge longer lulls."""
    unreadable_s: float = Field(120.0, ge=30)
    """An episode outlasts this much noise or lost signal, and no more."""


@dataclass
class Cusum:
    """Evidence against the present rhythm, summed since it was last zero: Page's CUSUM test.

    The moment when the sum left zero is the likeliest moment of the change.
    """

    evidence: float = 0.0
    since_s: float = 0.0
    judged_s: float = 0.0


class AtrialWaves:
    """A second opinion on an uneven rhythm, from the waves before the last conducted beats."""

    def __init__(self) -> None:
        self._beats_s: deque[float] = deque(maxlen=af.MOST_SEGMENTS)
        self._looked_s = -math.inf
        self._evidence = 0.0

    def add(self, beat: Beat) -> None:
        if beat.label in "NS":
            self._beats_s.append(beat.time_s)

    def evidence(self, step: Step) -> float:
        """To add to the intervals' log odds. The last opinion stands through noise, for a while."""
        if not step.leads:
            return _WITHOUT_SIGNAL
        if step.end_s - self._looked_s >= _LOOK_EVERY_S:
            self._look(step)
        return self._evidence if step.end_s - self._looked_s <= _LOOK_BACK_S else 0.0

    def _look(self, step: Step) -> None:
        quality, end_s = step.get(QUALITY), step.start_s + 1
        beats_s = [time_s for time_s in self._beats_s if time_s > end_s - _LOOK_BACK_S]
        if len(beats_s) < af.FEWEST_SEGMENTS or (quality and not any(quality.usable)):
            return
        seconds = math.ceil(end_s - beats_s[0] + 1)
        ecg = step.ecg(seconds)[list(quality.usable) if quality else slice(None)]
        log_odds = af.atrial_log_odds(ecg, np.array(beats_s) - (end_s - seconds))
        self._evidence = _WAVES_WEIGHT * log_odds + _WAVES_OFFSET
        self._looked_s = step.end_s


class AtrialFibrillation(Detector):
    """Finds atrial fibrillation from irregular intervals and the absence of P waves."""

    name = "af"
    version = f"1+{af.FINGERPRINT}"
    kinds = (ATRIAL_FIBRILLATION, AF_BURDEN)
    needs = (BEAT_CLASSES,)
    uses = (QUALITY, VENTRICULAR_RHYTHM)
    provides = (ATRIAL_RHYTHM,)
    settings_model = AfSettings
    settings: AfSettings

    def __init__(self, settings: AfSettings) -> None:
        super().__init__(settings)
        self._burden_s = {True: 0.0, False: 0.0}
        self._since_s: float | None = None
        self._completer = BeatCompleter()
        self._reset()

    def _reset(self) -> None:
        self._intervals, self._waves = af.IntervalClassifier(), AtrialWaves()
        self._unread: list[af.Interval] = []
        self._unjudged: deque[af.Interval] = deque()
        self._cusum = Cusum()
        self._log_odds = -_SURE
        self._latest_s: float | None = None
        self._after_gap = False
        self._unreliable_share = 0.0

    def process(self, step: Step) -> None:
        beats = self._completer.complete(step, step[BEAT_CLASSES])
        ventricular = step.get(VENTRICULAR_RHYTHM)
        arrest = ventricular is not None and ventricular.fibrillation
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
        step[ATRIAL_RHYTHM] = AtrialRhythm(self._since_s, 1 / (1 + math.exp(-self._log_odds)))
        if step.measurements_due and (judged_s := sum(self._burden_s.values())):
            step.measure(AF_BURDEN, 100 * self._burden_s[True] / judged_s)
            self._burden_s = {True: 0.0, False: 0.0}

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
        if self._since_s is not None:
            return now_s - self._since_s > self.settings.alert_after_s + _LONGEST_WAIT_S
        uneven = sum(change > _UNEVEN for change in _changes(self._unread))
        return self._log_odds <= -_SURE and uneven < 3

    def _read(self, step: Step) -> None:
        intervals, self._unread = self._unread, []
        answers = self._intervals.read(intervals)
        shift = self._waves.evidence(step) if max(answers[-1]) > _RULED_OUT else 0.0
        if self._since_s is None:
            # Among many unreliable beats, those that pass as reliable are suspect too.
            shift -= _NOISE_DOUBT * self._unreliable_share
        for interval, (now, in_hindsight) in zip(intervals, answers, strict=True):
            self._unjudged.append(interval)
            # The networks can take a very fast sinus rhythm or SVT for rapid fibrillation.
            even = max(now, in_hindsight) + shift > -_SURE and self._is_even()
            most = -_SURE if even else math.inf
            self._log_odds = min(now + shift, most)
            if len(self._unjudged) > af.HINDSIGHT_BEATS:
                self._judge(step, min(in_hindsight + shift, most))

    def _is_even(self) -> bool:
        changes = _changes(self._unjudged)
        return sum(change < _EVEN for change in changes) > len(changes) * 2 / 3

    def _judge(self, step: Step, log_odds: float) -> None:
        """Weigh the oldest interval that is waiting."""
        end_s, rr_s, _, _ = self._unjudged.popleft()
        fibrillating, cusum = self._since_s is not None, self._cusum
        if not cusum.judged_s:
            cusum.since_s = end_s - rr_s
        cusum.judged_s += rr_s
        log_odds = min(max(log_odds, -_SUREST_BEAT), _SUREST_BEAT)
        cusum.evidence += -log_odds if fibrillating else log_odds
        if fibrillating and cusum.evidence >= self.settings.end_evidence:
            step.end(ATRIAL_FIBRILLATION, cusum.since_s)
            self._since_s = None
        elif not fibrillating and cusum.evidence >= self.settings.onset_evidence:
            step.begin(ATRIAL_FIBRILLATION, cusum.since_s, alert=False)
            self._since_s = cusum.since_s
        elif cusum.evidence > 0:
            return
        self._add_to_burden()

    def _add_to_burden(self) -> None:
        self._burden_s[self._since_s is not None] += self._cusum.judged_s
        self._cusum = Cusum()

    def _report(self, step: Step, latest_s: float) -> None:
        """Alert on an episode that has lasted, unless it seems to be over already."""
        if self._since_s is None or self._log_odds <= 0 or self._cusum.evidence > _SUREST_BEAT:
            return
        if latest_s - self._since_s >= self.settings.alert_after_s:
            step.begin(ATRIAL_FIBRILLATION, self._since_s)

    def _settle(self, step: Step, end_s: float) -> None:
        """No more hindsight will come: judge what waits by the present, and close."""
        if self._unread:
            self._read(step)
        while self._unjudged:
            self._judge(step, self._log_odds)
        self._add_to_burden()
        self._report(step, end_s)
        if self._since_s is not None:
            step.end(ATRIAL_FIBRILLATION, end_s)
            self._since_s = None
        self._reset()


def _changes(intervals: Iterable[af.Interval]) -> list[float]:
    return [abs(later.rr_s / earlier.rr_s - 1) for earlier, later in pairwise(intervals)]
