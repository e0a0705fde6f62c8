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
    Beat,
    BeatLabel,
    Beats,
    Detector,
    DetectorSettings,
    Step,
)
from wardbeat.models.beat_class import FINGERPRINT, Chances, Classifier, Question, classify
from wardbeat.models.beat_class.features import (
    WAIT_S,
    Described,
    Describer,
    Description,
    Second,
    describe_all,
)
from wardbeat.models.common.gaps import recent

from .common import gaps
from .common.kinds import (
    FREQUENT_PVCS,
    PVC_RATE,
    VENTRICULAR_BIGEMINY,
    VENTRICULAR_COUPLET,
    VENTRICULAR_QUADRIGEMINY,
    VENTRICULAR_RUN,
    VENTRICULAR_TACHYCARDIA,
    VENTRICULAR_TRIGEMINY,
)
from .common.patterns import Family, Patterns, PatternSettings
from .common.spell import Spell

_FAMILY = Family(
    "V",
    PVC_RATE,
    VENTRICULAR_COUPLET,
    VENTRICULAR_RUN,
    (VENTRICULAR_BIGEMINY, VENTRICULAR_TRIGEMINY, VENTRICULAR_QUADRIGEMINY),
)
_WIDE_QRS_S = 0.12


class PvcSettings(PatternSettings):
    threshold: float = Field(0.5, gt=0, lt=1)
    """How likely a beat must be to be ventricular. Lower finds more, and more false ones."""
    tachycardia_beats: int = Field(5, ge=3, le=30)
    """This many ventricular beats in a row are a tachycardia, if they are fast enough."""
    tachycardia_per_min: float = Field(100.0, gt=0)
    """The rate that they must exceed."""
    tachycardia_recovery_s: float = Field(4.0, ge=1)
    """How long no fast ventricular beats must be seen before the episode ends."""
    frequent_per_min: int = Field(10, ge=1, le=200)
    """More ventricular beats than this within a minute are frequent."""
    frequent_recovery_s: float = Field(120.0, ge=10)
    """How long they must be fewer before the episode ends."""


class Pvc(Detector):
    """Classes each beat against the patient's own, and reports ventricular ectopy and VT."""

    name = "pvc"
    version = f"2+{FINGERPRINT}"
    kinds = (VENTRICULAR_TACHYCARDIA, FREQUENT_PVCS, *_FAMILY.kinds)
    needs = (BEATS,)
    provides = (BEAT_CLASSES,)
    look_ahead_s = WAIT_S
    settings_model = PvcSettings
    settings: PvcSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._describer, self._classifier = Describer(), Classifier()
        self._prepared: deque[tuple[Described | None, list[Chances]]] = deque()
        self._patterns = Patterns(_FAMILY)
        self._tachycardia, self._frequent = Spell(), Spell()
        self._last_minute_s: deque[float] = deque()
        self._ventricular_s = -math.inf

    @classmethod
    def prepare(cls, batch: Sequence[tuple[Self, Step]]) -> None:
        # Beats from another finder, or from annotations, keep the classes they came with.
        own = [
            (pvc, step)
            for pvc, step in batch
            if step.leads and (not step[BEATS].new or step[BEATS].new[0].features)
        ]
        described = describe_all([pvc._second(step) for pvc, step in own]) if own else []
        by_step = {step: each for (_, step), each in zip(own, described, strict=True)}
        questions = [Question(pvc._classifier, d) for pvc, step in own for d in by_step[step].done]
        answers = iter(classify(questions))
        for pvc, step in batch:
            each = by_step.get(step)
            pvc._prepared.append((each, list(islice(answers, len(each.done) if each else 0))))

    def process(self, step: Step) -> None:
        step[BEAT_CLASSES] = beats = self._class(step, step[BEATS])
        for beat in beats.new:
            self._patterns.add(step, beat, self.settings)
            if beat.label == "V" and beat.reliable:
                self._report_tachycardia(step, beat)
                self._report_frequent(step, beat)
        self._patterns.settle(step, beats.until_s, self.settings)
        for kind, spell, recovery_s in (
            (VENTRICULAR_TACHYCARDIA, self._tachycardia, self.settings.tachycardia_recovery_s),
            (FREQUENT_PVCS, self._frequent, self.settings.frequent_recovery_s),
        ):
            if step.final or spell.is_over(beats.until_s, recovery_s):
                spell.close(step, kind)

    def _second(self, step: Step) -> Second:
        ecg, end_s = recent(step), step.start_s + 1
        hides = partial(gaps.could_hide_a_beat, step)
        return Second(self._describer, step.leads, ecg, end_s, step[BEATS], step.final, hides)

    def _class(self, step: Step, beats: Beats) -> Beats:
        if not self._prepared:
            self.prepare([(self, step)])
        described, chances = self._prepared.popleft()
        if described is None:
            return beats
        labelled = map(partial(self._label, step), described.done, chances)
        return Beats(tuple(labelled), described.until_s)

    def _label(self, step: Step, description: Description, chances: Chances) -> Beat:
        beat = description.beat
        # One doubtful beat must not break a tachycardia in two, and so hide it.
        in_run = beat.time_s - self._ventricular_s < 60 / self.settings.tachycardia_per_min
        label: BeatLabel = "N"
        if chances.ventricular > self.settings.threshold / (2 if in_run else 1):
            damaged = gaps.between(step, beat.time_s - _WIDE_QRS_S, beat.time_s + _WIDE_QRS_S)
            if damaged and not (in_run or description.is_early):
                # The gap may be all that is odd about it.
                return Beat(beat.time_s, "Q", beat.rr_s, False, chances)
            label, self._ventricular_s = "V", beat.time_s
        elif chances.fusion > 0.5:
            label = "F"
        elif chances.paced > 0.8 or chances.artifact > 0.5:
            label = "Q"
        return Beat(
            beat.time_s, label, beat.rr_s, beat.reliable and chances.artifact < 0.5, chances
        )

    def _report_tachycardia(self, step: Step, beat: Beat) -> None:
        ongoing = self._tachycardia.start_s is not None
        start_s, rate = self._patterns.run(2 if ongoing else self.settings.tachycardia_beats)
        if rate > self.settings.tachycardia_per_min:
            self._tachycardia.extend(start_s, beat.time_s)
            if not ongoing:
                step.begin(VENTRICULAR_TACHYCARDIA, start_s, rate_per_min=rate)

    def _report_frequent(self, step: Step, beat: Beat) -> None:
        times_s = self._last_minute_s
        times_s.append(beat.time_s)
        while times_s[0] <= beat.time_s - 60:
            times_s.popleft()
        if len(times_s) > self.settings.frequent_per_min:
            self._frequent.extend(times_s[0], beat.time_s)
            step.begin(FREQUENT_PVCS, times_s[0], per_min=len(times_s))
