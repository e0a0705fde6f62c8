"""Ventricular fibrillation and sustained ventricular tachycardia."""

from collections import deque

from pydantic import Field

from wardbeat.engine import (
    BEAT_CLASSES,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Detector,
    DetectorSettings,
    EpisodeKind,
    Step,
    VentricularRhythm,
)
from wardbeat.models import vf, window

from .kinds import SUSTAINED_VENTRICULAR_TACHYCARDIA, VENTRICULAR_FIBRILLATION
from .spell import Spell

_NEITHER = VentricularRhythm()
_CALM = 0.2
_REMEMBERED_S = 40
_PATIENCE_S = 3
"""A rhythm that is only likely, not sure, must last this much longer."""
_LONGEST_UNREADABLE_S = 30
"""An episode outlasts chest compressions or a shock, until the technical alert takes over."""
_LONGEST_BREAK_S = 1.5
"""A run of V beats survives one beat that is missed or classed otherwise."""


class VfVtSettings(DetectorSettings):
    fibrillation_s: int = Field(4, ge=2, le=30)
    """How long fibrillation or flutter must last."""
    tachycardia_s: int = Field(8, ge=2, le=30)
    """How long the waveform must look like VT for that alone to count as sustained."""
    sure: float = Field(0.97, gt=0.5, le=1)
    """The mean probability over that time at which either is reported at once."""
    likely: float = Field(0.8, gt=0.5, le=1)
    """The mean probability at which either is reported three seconds later."""
    smallest_mv: float = Field(0.08, ge=0)
    """Waves under this height, peak to peak, are left to the asystole alert."""
    run_s: float = Field(30.0, gt=0)
    """How long a run of V beats must last to count as sustained, whatever its waveform."""
    run_per_min: float = Field(100.0, gt=0)
    """The rate that such a run must exceed."""
    recovery_s: float = Field(15.0, ge=3, le=_LONGEST_UNREADABLE_S)
    """How long another rhythm must be seen before an episode ends."""


class _Rhythm:
    """Turns the probabilities of one rhythm, second by second, into its episodes."""

    def __init__(self, kind: EpisodeKind) -> None:
        self.kind = kind
        self.spell = Spell()
        self._seconds = [0.0] * _REMEMBERED_S
        self._recovered_s = 0.0

    def revise(self, probabilities: list[float], elapsed_s: int) -> None:
        """The newest window has the last word on the seconds that it covers."""
        kept = self._seconds[elapsed_s:][: _REMEMBERED_S - len(probabilities)]
        self._seconds = kept + probabilities

    def detect(self, step: Step, duration_s: int, settings: VfVtSettings) -> bool:
        """Open or extend the episode, and say whether the rhythm is going on now."""
        if self.spell.start_s is not None and self._mean(3) > 0.5:
            self.hold(step, step.start_s, step.end_s - (self._seconds[-1] < 0.5))
            return True
        for seconds, least in (
            (duration_s, settings.sure),
            (duration_s + _PATIENCE_S, settings.likely),
        ):
            if (probability := self._mean(seconds)) >= least:
                while seconds < _REMEMBERED_S and self._seconds[-seconds - 1] > 0.5:
                    seconds += 1
                while self._seconds[-seconds] < 0.5:
                    seconds -= 1
                self.hold(step, step.end_s - seconds, step.end_s, probability=probability)
                return True
        return False

    def hold(self, step: Step, start_s: float, end_s: float, **details: float) -> None:
        if self.spell.start_s is None:
            step.begin(self.kind, start_s, alert=True, **details)
        self.spell.extend(start_s, end_s)
        self._recovered_s = 0.0

    def recover(self, step: Step, elapsed_s: int, readable: float, recovery_s: float) -> None:
        self._recovered_s += elapsed_s * max(readable, recovery_s / _LONGEST_UNREADABLE_S)
        if step.final or self._recovered_s > recovery_s:
            self.spell.close(step, self.kind)

    def _mean(self, seconds: int) -> float:
        return sum(self._seconds[-seconds:]) / seconds


class VfVt(Detector):
    """Reads the waveform of every connected lead, so it outlives any other plugin."""

    name = "vf_vt"
    kinds = (VENTRICULAR_FIBRILLATION, SUSTAINED_VENTRICULAR_TACHYCARDIA)
    uses = (QUALITY,)
    provides = (VENTRICULAR_RHYTHM,)
    life_critical = True
    settings_model = VfVtSettings
    settings: VfVtSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._vf = _Rhythm(VENTRICULAR_FIBRILLATION)
        self._vt = _Rhythm(SUSTAINED_VENTRICULAR_TACHYCARDIA)
        self._calm, self._unread_s = False, 0
        self._run_start_s = 0.0
        self._run_s: deque[float] = deque(maxlen=12)

    def process(self, step: Step) -> None:
        self._follow_run(step)
        self._unread_s += 1
        # What begins after a calm window cannot have lasted long enough before the next one.
        shortest_s = min(self.settings.fibrillation_s, self.settings.tachycardia_s)
        can_wait = round(step.start_s) % min(window.CALM_STRIDE_S, shortest_s - 1) > 0
        if self._calm and can_wait and not step.final:
            step[VENTRICULAR_RHYTHM] = _NEITHER
        else:
            step[VENTRICULAR_RHYTHM] = self._read_waveform(step)
            self._unread_s = 0

    def _read_waveform(self, step: Step) -> VentricularRhythm:
        settings, quality = self.settings, step.get(QUALITY)
        connected = quality.connected if quality else (True,) * len(step.leads)
        classes = vf.classify(step, connected if step.leads else (), settings.smallest_mv)
        fast, fibrillating = classes[vf.TACHYCARDIA], classes[vf.FIBRILLATION]
        # What lies between VT and VF must not fall between their thresholds.
        either = [first + second for first, second in zip(fast, fibrillating, strict=True)]
        self._calm = max(either) < _CALM

        self._vf.revise(fibrillating, self._unread_s)
        fibrillation = self._vf.detect(step, settings.fibrillation_s, settings)
        self._vt.revise([0.0] * window.SECONDS if fibrillation else either, self._unread_s)
        tachycardia = self._vt.detect(step, settings.tachycardia_s, settings)
        readable = 1 - classes[vf.UNREADABLE][-1]
        for rhythm in (self._vf, self._vt):
            rhythm.recover(step, self._unread_s, readable, settings.recovery_s)
        return VentricularRhythm(fibrillation, tachycardia)

    def _follow_run(self, step: Step) -> None:
        """VT that is too slow or too narrow for its waveform to tell, by its beats."""
        beats, run_s = step.previous(BEAT_CLASSES), self._run_s
        for beat in beats.new if beats else ():
            if beat.label != "V" or not beat.reliable:
                continue
            if run_s and beat.time_s - run_s[-1] > _LONGEST_BREAK_S:
                run_s.clear()
            run_s.append(beat.time_s)
            elapsed_s = beat.time_s - run_s[0]
            if 60 * (len(run_s) - 1) <= self.settings.run_per_min * elapsed_s:
                self._run_start_s = beat.time_s
            elif beat.time_s - self._run_start_s >= self.settings.run_s:
                rate = 60 * (len(run_s) - 1) / elapsed_s
                self._vt.hold(step, self._run_start_s, beat.time_s, rate_per_min=rate)
