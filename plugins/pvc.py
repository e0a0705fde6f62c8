"""Ventricular beats, their patterns, and ventricular tachycardia."""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Self

from pydantic import Field

from wardbeat.engine import (
    BEAT_CLASSES,
    BEATS,
    PULSES,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Beat,
    BeatLabel,
    Beats,
    ClassProbabilities,
    Detector,
    DetectorSettings,
    Span,
    Step,
)
from wardbeat.models.beat_class import FINGERPRINT, ClassifierState, ModelInput, classify
from wardbeat.models.beat_class.features import (
    WAIT_S,
    BeatFeatures,
    BeatWindow,
    FeatureExtractor,
    ScoredBeat,
    extract,
)
from wardbeat.models.beat_class.scoring import Scorer, ecg_since
from wardbeat.models.common.gaps import recent

from .common import gaps, witness
from .common.intervals import BeatCompleter
from .common.kinds import (
    BEATS_NOT_CLASSED,
    FREQUENT_PVCS,
    IDIOVENTRICULAR_RHYTHM,
    VENTRICULAR_ECTOPY,
    VENTRICULAR_TACHYCARDIA,
)
from .common.occurrences import Occurrences
from .common.pacing import are_paced
from .common.patterns import Patterns, PatternSettings

_WIDE_QRS_S = 0.12
_ONE_ODD_BEAT_S = 1.5
"""A tachycardia goes on through a beat that is missed, captured or classed otherwise."""
_SHORT_VT_S = 8
"""No pulse holds back a longer one."""
_FUSION_S = 3.0
"""An idioventricular rhythm goes on through a fused or captured beat or two."""
_SHORTEST_ROW, _LONGEST_ROW = 3, 12
_RECENT_S = 2
"""An older beat needs a longer window than the usual one."""
_MOST_UNCLASSED = 10
"""Beats in a row that cannot be classed, before it says so."""


class PvcSettings(PatternSettings):
    threshold: float = Field(0.5, gt=0, lt=1)
    """How likely a beat must be to be ventricular. Lower finds more, and more false ones."""
    tachycardia_beats: int = Field(5, ge=3, le=30)
    """This many ventricular beats in a row are a tachycardia, if they are fast enough."""
    tachycardia_per_min: float = Field(100.0, gt=0)
    """The rate that they must exceed."""
    tachycardia_recovery_s: float = Field(4.0, ge=1)
    """How long no fast ventricular beats must be seen before the episode ends."""
    idioventricular_alert_beats: int = Field(6, ge=3, le=_LONGEST_ROW)
    """A run that is not over `run_per_min` is idioventricular, and alerts from this many beats."""
    frequent_per_min: int = Field(10, ge=1, le=200)
    """More ventricular beats than this within a minute are frequent."""
    frequent_recovery_s: float = Field(120.0, ge=10)
    """How long they must be fewer before the episode ends."""


class Pvc(Detector):
    """Classes each beat against the patient's own, and reports ventricular ectopy and VT."""

    name = "pvc"
    version = f"3+{FINGERPRINT}"
    kinds = (
        VENTRICULAR_TACHYCARDIA,
        IDIOVENTRICULAR_RHYTHM,
        FREQUENT_PVCS,
        *VENTRICULAR_ECTOPY.all,
        BEATS_NOT_CLASSED,
    )
    needs = (BEATS,)
    uses = (QUALITY, VENTRICULAR_RHYTHM, PULSES)
    provides = (BEAT_CLASSES,)
    look_ahead_s = WAIT_S
    settings_model = PvcSettings
    settings: PvcSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._extractor, self._classifier = FeatureExtractor(), ClassifierState()
        self._completer = BeatCompleter()
        self._scorer: Scorer | None = None
        self._unclassed = 0
        self._patterns = Patterns(VENTRICULAR_ECTOPY)
        self._tachycardia = Occurrences(VENTRICULAR_TACHYCARDIA, apart_s=_ONE_ODD_BEAT_S)
        self._unconfirmed: list[tuple[Span, float]] = []
        """Beats that meet the rule for VT, with their rate."""
        self._idioventricular = Occurrences(IDIOVENTRICULAR_RHYTHM, min, _FUSION_S)
        self._row: deque[Beat] = deque(maxlen=_LONGEST_ROW)
        """The last ventricular beats, if no other has followed."""
        self._frequent = Occurrences(FREQUENT_PVCS)
        self._last_minute_s: deque[float] = deque()
        self._ventricular_s = -math.inf

    @classmethod
    def prepare(cls, batch: Sequence[tuple[Self, Step]]) -> None:
        batch = [(pvc, step) for pvc, step in batch if step.leads]
        extracted = extract([pvc._window(step) for pvc, step in batch]) if batch else []
        inputs = [
            ModelInput(pvc._classifier, features)
            for (pvc, _), each in zip(batch, extracted, strict=True)
            for features in each.done
        ]
        answers = iter(classify(inputs))
        for (_, step), each in zip(batch, extracted, strict=True):
            step.scratch = each, list(islice(answers, len(each.done)))

    def process(self, step: Step) -> None:
        step[BEAT_CLASSES] = beats = self._class(step)
        until_s, settings = beats.until_s, self.settings
        for beat in beats.new:
            self._patterns.add(step, beat, settings)
            if beat.label == "V" and beat.reliable:
                self._report_tachycardia(step, beat)
                self._report_idioventricular(step, beat)
                self._report_frequent(step, beat)
            else:
                self._row.clear()
        if self._unconfirmed:
            self._confirm_tachycardia(step)
        self._patterns.settle(step, until_s, settings)
        self._tachycardia.close_if_over(step, until_s, settings.tachycardia_recovery_s)
        self._idioventricular.close_if_over(step, until_s, settings.pattern_recovery_s)
        self._frequent.close_if_over(step, until_s, settings.frequent_recovery_s)

    def _window(self, step: Step) -> BeatWindow:
        beats, end_s = self._completer.complete(step, step[BEATS]), step.start_s + 1
        if not all(beat.scores for beat in beats.new):
            self._scorer = self._scorer or Scorer()
        elif beats.new and self._scorer and not self._scorer.waiting:
            self._scorer = None
        if self._scorer:
            scored, until_s = self._scorer.score(step, beats)
        else:
            scored = [ScoredBeat(beat, beat.time_s, beat.scores) for beat in beats.new]
            until_s = beats.until_s
        late = scored and scored[0].qrs_s < end_s - _RECENT_S
        ecg = ecg_since(step, scored[0].qrs_s) if late else recent(step)
        hides = partial(gaps.could_hide_a_beat, step)
        return BeatWindow(
            self._extractor, step.leads, ecg, end_s, scored, until_s, step.final, hides
        )

    def _class(self, step: Step) -> Beats:
        if not step.leads:
            return Beats(
                tuple(self._as_given(step, b) for b in step[BEATS].new), step[BEATS].until_s
            )
        if step.scratch is None:
            self.prepare([(self, step)])
        (done, until_s), probabilities = step.scratch
        return Beats(tuple(map(partial(self._label, step), done, probabilities)), until_s)

    def _label(self, step: Step, features: BeatFeatures, probabilities: ClassProbabilities) -> Beat:
        beat = features.beat
        # A finder that does not class its beats may call them all N, or all Q.
        if beat.label in "SVF" or not features.is_scored:
            return self._as_given(step, beat)
        if self._unclassed:
            self._unclassed = 0
            step.end(BEATS_NOT_CLASSED, beat.time_s)
        # One doubtful beat must not break a tachycardia in two, and so hide it.
        in_run = beat.time_s - self._ventricular_s < 60 / self.settings.tachycardia_per_min
        label: BeatLabel = "N"
        reliable = beat.reliable and probabilities.artifact < 0.5
        if probabilities.ventricular > self.settings.threshold / (2 if in_run else 1):
            damaged = gaps.between(step, beat.time_s - _WIDE_QRS_S, beat.time_s + _WIDE_QRS_S)
            if damaged and not (in_run or features.is_early):
                label, reliable = "Q", False  # The gap may be all that is odd about it.
            else:
                label, self._ventricular_s = "V", beat.time_s
        elif probabilities.fusion > 0.5:
            label = "F"
        elif probabilities.paced > 0.8 or probabilities.artifact > 0.5:
            label = "Q"
        return Beat(beat.time_s, label, beat.rr_s, reliable, beat.features, None, probabilities)

    def _as_given(self, step: Step, beat: Beat) -> Beat:
        self._unclassed += beat.reliable and beat.label == "Q"
        if self._unclassed >= _MOST_UNCLASSED:
            reason = "no QRS complex is within 150 ms of the beats' times, or they come 28 s late"
            step.begin(BEATS_NOT_CLASSED, beat.time_s, reason=reason)
        return beat

    def _report_tachycardia(self, step: Step, beat: Beat) -> None:
        tachycardia, limit = self._tachycardia, self.settings.tachycardia_per_min
        start_s, rate = self._patterns.run(self.settings.tachycardia_beats)
        if rate > limit:
            self._unconfirmed.append((Span(start_s, beat.time_s), rate))
            self._confirm_tachycardia(step)
        elif tachycardia.is_open:
            start_s, rate = self._patterns.run(2)
            if rate > limit and start_s - tachycardia.stretch.end_s < _ONE_ODD_BEAT_S:
                tachycardia.extend(step, start_s, beat.time_s)

    def _confirm_tachycardia(self, step: Step) -> None:
        """A short one waits a second or two for a clean pulse, which may show it to be artefact."""
        run = Span(self._unconfirmed[0][0].start_s, self._unconfirmed[-1][0].end_s)
        is_short = not self._tachycardia.is_open and run.duration_s < _SHORT_VT_S
        answer = witness.keeps_its_rhythm(step, run) if is_short else "no"
        if answer == "no":
            for span, rate in self._unconfirmed:
                self._tachycardia.report(step, *span, rate_per_min=rate)
        if answer == "no" or (answer == "yes" and not self._row):
            self._unconfirmed = []

    def _report_idioventricular(self, step: Step, beat: Beat) -> None:
        """A pacemaker that takes over makes wide, slow beats too."""
        row, settings = self._row, self.settings
        if beat.rr_s is None:
            row.clear()
        row.append(beat)
        beats = list(row)[-settings.idioventricular_alert_beats :]
        if len(beats) < _SHORTEST_ROW:
            return
        rate = 60 * (len(beats) - 1) / (beat.time_s - beats[0].time_s)
        in_tachycardia = self._tachycardia.stretch.end_s > beats[0].time_s
        if rate > settings.run_per_min or in_tachycardia or are_paced(step, beats).mean() > 0.5:
            return
        self._idioventricular.extend(step, beats[0].time_s, beat.time_s, rate_per_min=rate)
        self._idioventricular.begin(step, alert=len(row) >= settings.idioventricular_alert_beats)

    def _report_frequent(self, step: Step, beat: Beat) -> None:
        times_s = self._last_minute_s
        times_s.append(beat.time_s)
        while times_s[0] <= beat.time_s - 60:
            times_s.popleft()
        if len(times_s) > self.settings.frequent_per_min:
            self._frequent.report(step, times_s[0], beat.time_s, per_min=len(times_s))
