"""Atrial fibrillation: one episode for each stretch, dated from where it began."""

import math
from collections import deque
from dataclasses import dataclass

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
from wardbeat.models.af import HINDSIGHT_BEATS, RR_RANGE_S, IntervalReader

from .kinds import AF_BURDEN, ATRIAL_FIBRILLATION

_SUREST_BEAT = 3.0
"""Log odds. No few beats may switch the rhythm, however sure the network is of them."""


class AfSettings(DetectorSettings):
    alert_after_s: float = Field(30.0, ge=0)
    """An episode alerts once it has lasted this long."""
    onset_evidence: float = Field(20.0, gt=0)
    """Opens an episode. Each beat adds its log odds, 3 at most. Raise it for fewer episodes."""
    end_evidence: float = Field(20.0, gt=0)
    """Ends an episode, on the same scale. Raise it to bridge longer lulls."""
    unreadable_s: float = Field(120.0, ge=30)
    """An episode outlasts this much noise or lost signal, and no more."""


@dataclass
class Dissent:
    """Evidence against the present rhythm, summed since it was last zero: Page's test.

    The moment when the sum left zero is the likeliest moment of the change.
    """

    evidence: float = 0.0
    since_s: float = 0.0
    judged_s: float = 0.0


class AtrialFibrillation(Detector):
    """Finds atrial fibrillation from irregular intervals and the absence of P waves."""

    name = "af"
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
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._intervals = IntervalReader()
        self._unjudged: deque[tuple[float, float]] = deque()
        self._dissent = Dissent()
        self._log_odds = -_SUREST_BEAT
        self._latest_s: float | None = None
        self._after_gap = False

    def process(self, step: Step) -> None:
        beats = step[BEAT_CLASSES]
        ventricular = step.get(VENTRICULAR_RHYTHM)
        hidden = ventricular is not None and (ventricular.fibrillation or ventricular.tachycardia)
        if not hidden:
            self._read(step, beats.new)
        if self._latest_s is not None:
            lost = beats.until_s - self._latest_s > self.settings.unreadable_s
            if lost or (ventricular is not None and ventricular.fibrillation):
                self._settle(step, self._latest_s)
            elif step.final:
                self._settle(step, step.end_s)
            else:
                self._report(step, self._latest_s)
        step[ATRIAL_RHYTHM] = AtrialRhythm(self._since_s, 1 / (1 + math.exp(-self._log_odds)))
        if step.measurements_due and (judged_s := sum(self._burden_s.values())):
            step.measure(AF_BURDEN, 100 * self._burden_s[True] / judged_s)
            self._burden_s = {True: 0.0, False: 0.0}

    def _read(self, step: Step, beats: tuple[Beat, ...]) -> None:
        times_s, rows = [], []
        for beat in beats:
            if beat.reliable and beat.rr_s is not None and beat.rr_s <= RR_RANGE_S[1]:
                times_s.append(beat.time_s)
                rows.append((beat.rr_s, beat.label in "VF", self._after_gap))
                self._after_gap = False
            else:
                self._after_gap = True
        if not rows:
            return
        answers = self._intervals.read(rows)
        for time_s, (rr_s, _, _), (now, in_hindsight) in zip(times_s, rows, answers, strict=True):
            self._latest_s, self._log_odds = time_s, now
            self._unjudged.append((time_s - rr_s, rr_s))
            if len(self._unjudged) > HINDSIGHT_BEATS:
                self._judge(step, in_hindsight)

    def _judge(self, step: Step, log_odds: float) -> None:
        """Weigh the oldest interval that is waiting."""
        start_s, rr_s = self._unjudged.popleft()
        fibrillating, dissent = self._since_s is not None, self._dissent
        if not dissent.judged_s:
            dissent.since_s = start_s
        dissent.judged_s += rr_s
        log_odds = min(max(log_odds, -_SUREST_BEAT), _SUREST_BEAT)
        dissent.evidence += -log_odds if fibrillating else log_odds
        if fibrillating and dissent.evidence >= self.settings.end_evidence:
            step.end(ATRIAL_FIBRILLATION, dissent.since_s)
            self._since_s = None
        elif not fibrillating and dissent.evidence >= self.settings.onset_evidence:
            step.begin(ATRIAL_FIBRILLATION, dissent.since_s, alert=False)
            self._since_s = dissent.since_s
        elif dissent.evidence > 0:
            return
        self._book_dissent()

    def _book_dissent(self) -> None:
        self._burden_s[self._since_s is not None] += self._dissent.judged_s
        self._dissent = Dissent()

    def _report(self, step: Step, latest_s: float) -> None:
        """Alert on an episode that has lasted, unless it seems to be over already."""
        if self._since_s is None or self._log_odds <= 0:
            return
        if latest_s - self._since_s >= self.settings.alert_after_s:
            step.begin(ATRIAL_FIBRILLATION, self._since_s)

    def _settle(self, step: Step, end_s: float) -> None:
        """No more hindsight will come: judge what waits by the present, and close."""
        while self._unjudged:
            self._judge(step, self._log_odds)
        self._book_dissent()
        self._report(step, end_s)
        if self._since_s is not None:
            step.end(ATRIAL_FIBRILLATION, end_s)
            self._since_s = None
        self._start_afresh()
