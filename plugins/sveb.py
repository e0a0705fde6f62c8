"""Supraventricular ectopic beats, their patterns, and supraventricular tachycardia."""

import math
from collections import deque
from dataclasses import replace
from statistics import fmean, median

from pydantic import Field

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    FINAL_BEATS,
    AtrialRhythm,
    Beat,
    Beats,
    Detector,
    DetectorSettings,
    Step,
)
from wardbeat.models.beat_class import FINGERPRINT

from .common import gaps
from .common.atria import af_or_flutter_since_s
from .common.intervals import BeatCompleter
from .common.kinds import SUPRAVENTRICULAR_ECTOPY, SUPRAVENTRICULAR_TACHYCARDIA
from .common.occurrences import Occurrences
from .common.patterns import Patterns, PatternSettings

_NO_FIBRILLATION = AtrialRhythm()
_FIBRILLATION_DOUBT = 0.65
"""How far fibrillation that is likely, but not yet confirmed, explains an early beat."""
_P_WAVE_S, _EARLY = 0.3, 0.85
_ABRUPT = 0.8
"""A sinus rate does not jump to intervals under this share of its own."""
_EARLY_BY_S, _EARLY_RUN = 0.04, 0.92
"""An ectopic beat is early by more than the sinus rhythm's jitter, and a run's mean interval is
under this share of the sinus one."""
_JUMP = 0.88
"""A run must have an interval under this share of the one before. A sinus rate glides."""
_SINUS_INTERVALS, _FORGOTTEN_S = 8, 10
"""After this long unseen, the sinus rate may be anything."""
_CYCLES, _DRIFT = 16, 0.15
"""SVT keeps its rate. A mean of this many cycles that strays by this share is the sinus node's."""
_SINUS_PER_MIN, _SETTLED_S = 150, 120
"""A run under this rate is taken for the patient's own rhythm once it has lasted this long."""


class SvebSettings(PatternSettings):
    threshold: float = Field(0.4, gt=0, lt=1)
    """How likely a conducted beat must be to be ectopic. Lower finds more, and more false ones."""
    tachycardia_beats: int = Field(5, ge=3, le=30)
    """This many supraventricular beats in a row are a tachycardia, if they are fast enough."""
    tachycardia_per_min: float = Field(120.0, gt=0)
    """The rate that they must exceed."""
    tachycardia_recovery_s: float = Field(3.0, ge=1)
    """How long no such beats must be seen before the episode ends."""
    alert_after_s: float = Field(10.0, ge=0)
    """A tachycardia alerts once it has lasted this long."""


class _Timing:
    """The sinus rhythm, and the run of ectopic beats that has interrupted it, if any."""

    def __init__(self) -> None:
        self._sinus_s: deque[float] = deque(maxlen=_SINUS_INTERVALS)
        self._run_s: deque[float] = deque(maxlen=_CYCLES)
        self._began_s = self._first_cycle_s = 0.0
        self._has_jumped = False
        self.seen_s = 0.0
        """The last reliable beat of any class."""

    @property
    def sinus_s(self) -> float:
        """The interval, or zero if it is unknown."""
        return median(self._sinus_s) if self._sinus_s else 0.0

    @property
    def _latest_sinus_s(self) -> float:
        """The longer of the last two, as one may be that of an ectopic beat that was missed."""
        return max(list(self._sinus_s)[-2:], default=0.0)

    def allows(self, time_s: float, cycle_s: float) -> bool:
        """Whether a beat can be ectopic. Only an abrupt onset tells a run from a rising rate."""
        if time_s - self.seen_s > _FORGOTTEN_S:
            return False
        if len(self._run_s) < 2:
            return cycle_s < self._latest_sinus_s - _EARLY_BY_S
        mean_s = fmean([*self._run_s, cycle_s])
        has_drifted = self._first_cycle_s and abs(mean_s / self._first_cycle_s - 1) > _DRIFT
        has_settled = time_s - self._began_s > _SETTLED_S and mean_s > 60 / _SINUS_PER_MIN
        is_abrupt = mean_s < _EARLY_RUN * self.sinus_s and (
            self._has_jumped or cycle_s < _JUMP * self._run_s[-1]
        )
        return is_abrupt and not (has_drifted or has_settled)

    def add(self, time_s: float, cycle_s: float, is_ectopic: bool) -> None:
        if time_s - self.seen_s > _FORGOTTEN_S:
            self._sinus_s.clear()
        self.seen_s, run_s = time_s, self._run_s
        if is_ectopic:
            before_s = run_s[-1] if run_s else self._latest_sinus_s
            self._has_jumped |= cycle_s < _JUMP * before_s
            self._began_s = self._began_s if run_s else time_s
            run_s.append(cycle_s)
            if len(run_s) == _CYCLES and not self._first_cycle_s:
                self._first_cycle_s = fmean(run_s)
            return
        if self._first_cycle_s and not self.allows(time_s, cycle_s):
            self._sinus_s.clear()  # The run was the sinus rhythm, or has become it.
        self._sinus_s.append(cycle_s)
        run_s.clear()
        self._first_cycle_s, self._has_jumped = 0.0, False


class Sveb(Detector):
    """Tells supraventricular ectopic beats from normal ones, and reports their patterns and SVT."""

    name = "sveb"
    version = f"3+{FINGERPRINT}"
    kinds = (SUPRAVENTRICULAR_TACHYCARDIA, *SUPRAVENTRICULAR_ECTOPY.all)
    needs = (BEAT_CLASSES,)
    uses = (ATRIAL_RHYTHM,)
    provides = (FINAL_BEATS,)
    settings_model = SvebSettings
    settings: SvebSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._patterns = Patterns(SUPRAVENTRICULAR_ECTOPY)
        self._tachycardia = Occurrences(SUPRAVENTRICULAR_TACHYCARDIA)
        self._timing = _Timing()
        self._last_rr_s: float | None = None
        self._completer = BeatCompleter()

    def process(self, step: Step) -> None:
        classed = self._completer.complete(step, step[BEAT_CLASSES])
        rhythm = step.get(ATRIAL_RHYTHM) or _NO_FIBRILLATION
        beats = []
        for beat in classed.new:
            beats.append(self._label(step, beat, rhythm))
            self._patterns.add(step, beats[-1], self.settings)
            self._report_tachycardia(step, beat)
            self._last_rr_s = beat.rr_s
        step[FINAL_BEATS] = Beats(tuple(beats), classed.until_s)
        self._patterns.settle(step, classed.until_s, self.settings)
        self._tachycardia.close_if_over(step, classed.until_s, self.settings.tachycardia_recovery_s)

    def _label(self, step: Step, beat: Beat, rhythm: AtrialRhythm) -> Beat:
        if beat.label != "N":
            self._timing.seen_s = beat.time_s if beat.reliable else self._timing.seen_s
            return beat
        cycle_s = self._patterns.cycle_s(step, beat)
        probability = 1.0 if self._continues_tachycardia(cycle_s) else self._probability(beat)
        threshold = self.settings.threshold
        is_early = probability > threshold and self._can_be_ectopic(step, beat, cycle_s)
        if beat.reliable and cycle_s is not None:
            self._timing.add(beat.time_s, cycle_s, is_early)
        if not is_early or af_or_flutter_since_s(rhythm) is not None:
            return beat
        is_ectopic = probability * (1 - _FIBRILLATION_DOUBT * rhythm.probability) > threshold
        return replace(beat, label="S") if is_ectopic else beat

    def _probability(self, beat: Beat) -> float:
        if beat.probabilities:
            # Too unlike the usual beat for a normal one, yet not ventricular: often aberrancy.
            return beat.probabilities.supraventricular + beat.probabilities.ventricular / 2
        # Its classifier gave only a label, which leaves the timing to go by.
        rr_s, before_s = beat.rr_s or math.inf, self._last_rr_s or 0.0
        sudden = rr_s < max(_ABRUPT * before_s, 60 / self.settings.run_per_min)
        return float(sudden and rr_s < _ABRUPT * self._timing.sinus_s)

    def _can_be_ectopic(self, step: Step, beat: Beat, cycle_s: float | None) -> bool:
        """Where a gap took the P wave, only a plainly early beat can."""
        if gaps.between(step, beat.time_s - _P_WAVE_S, beat.time_s):
            return cycle_s is not None and cycle_s < _EARLY * self._timing.sinus_s
        return cycle_s is None or self._timing.allows(beat.time_s, cycle_s)

    def _continues_tachycardia(self, cycle_s: float | None) -> bool:
        """The beats of a run that began abruptly cease to look early."""
        limit = self.settings.tachycardia_per_min
        if cycle_s is None or self._patterns.run(self.settings.run_beats)[1] <= limit:
            return False
        return cycle_s < min(60 / limit, _ABRUPT * self._timing.sinus_s)

    def _report_tachycardia(self, step: Step, beat: Beat) -> None:
        tachycardia, settings = self._tachycardia, self.settings
        start_s, rate = self._patterns.run(settings.tachycardia_beats)
        if rate > settings.tachycardia_per_min:
            tachycardia.extend(step, start_s, beat.time_s, rate_per_min=rate)
            tachycardia.begin(step, alert=tachycardia.stretch.duration_s >= settings.alert_after_s)
