"""Ventricular fibrillation and sustained ventricular tachycardia."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Self

from pydantic import Field

from wardbeat.engine import (
    BEAT_CLASSES,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Detector,
    DetectorSettings,
    EpisodeKind,
    Hysteresis,
    Step,
    VentricularRhythm,
)
from wardbeat.models import vf
from wardbeat.models.common import window
from wardbeat.models.common.gaps import LONGEST_GAP_S

from .common import gaps
from .common.kinds import SUSTAINED_VENTRICULAR_TACHYCARDIA, VENTRICULAR_FIBRILLATION
from .common.urgency import lacks_distinct_qrs

_NEITHER = VentricularRhythm()
_NEGATIVE = 0.2
"""A window in which no second is this likely to be VF or VT is negative."""
_REMEMBERED_S = 40
_LIKELY_EXTRA_S = 3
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


class _Detection(NamedTuple):
    """A rhythm that is going on, or has not been over for long."""

    start_s: float
    end_s: float
    details: dict[str, float]


class _WaveformRhythm:
    """Turns the probabilities of one rhythm, second by second, into detections of it."""

    def __init__(self) -> None:
        self.detection: _Detection | None = None
        self._seconds = [0.0] * _REMEMBERED_S
        self._recovered_s = 0.0

    def revise(self, probabilities: list[float], elapsed_s: int) -> None:
        """The newest window has the last word on the seconds that it covers."""
        kept = self._seconds[elapsed_s:][: _REMEMBERED_S - len(probabilities)]
        self._seconds = kept + probabilities

    def detect(self, step: Step, duration_s: int, settings: VfVtSettings) -> bool:
        """Open or extend the detection, and say whether the rhythm is going on now."""
        if self.detection and self._mean(3) > 0.5:
            self._hold(step.start_s, step.end_s - (self._seconds[-1] < 0.5))
            return True
        for seconds, least in (
            (duration_s, settings.sure),
            (duration_s + _LIKELY_EXTRA_S, settings.likely),
        ):
            if (probability := self._mean(seconds)) >= least:
                while seconds < _REMEMBERED_S and self._seconds[-seconds - 1] > 0.5:
                    seconds += 1
                while self._seconds[-seconds] < 0.5:
                    seconds -= 1
                self._hold(step.end_s - seconds, step.end_s, probability=probability)
                return True
        return False

    def recover(self, elapsed_s: int, readable: float, recovery_s: float) -> None:
        self._recovered_s += elapsed_s * max(readable, recovery_s / _LONGEST_UNREADABLE_S)
        if self._recovered_s > recovery_s:
            self.detection = None

    def _hold(self, start_s: float, end_s: float, **details: float) -> None:
        first = self.detection or _Detection(start_s, end_s, details)
        self.detection = first._replace(end_s=max(end_s, first.end_s))
        self._recovered_s = 0.0

    def _mean(self, seconds: int) -> float:
        return sum(self._seconds[-seconds:]) / seconds


class _VentricularRun:
    """VT that is too slow or too narrow for its waveform to tell, by its beats."""

    def __init__(self) -> None:
        self.detection: _Detection | None = None
        self._start_s = 0.0
        self._times_s: deque[float] = deque(maxlen=12)
        self.rate_per_min = 0.0
        """The fastest among this step's beats, or zero."""
        self._interrupted = False
        """A beat of another class has followed the last V beat."""

    def follow(self, step: Step, settings: VfVtSettings) -> None:
        beats, times_s, self.rate_per_min = step.get(BEAT_CLASSES), self._times_s, 0.0
        for beat in beats.new if beats else ():
            if beat.label != "V" or not beat.reliable:
                self._interrupted |= beat.reliable
                continue
            if times_s:
                lost = gaps.between(step, times_s[-1], beat.time_s)
                lost_s = min(sum(gap.duration_s for gap in lost), LONGEST_GAP_S)
                if beat.time_s - times_s[-1] - lost_s > _LONGEST_BREAK_S:
                    times_s.clear()
            if self._interrupted:
                times_s.append(beat.time_s)
            else:
                times_s += gaps.with_hidden_beats(step, times_s, beat.time_s)
            self._interrupted = False
            elapsed_s = beat.time_s - times_s[0]
            if 60 * (len(times_s) - 1) <= settings.run_per_min * elapsed_s:
                self._start_s = beat.time_s
                continue
            if len(times_s) == times_s.maxlen:
                self.rate_per_min = max(self.rate_per_min, 60 * (len(times_s) - 1) / elapsed_s)
            if beat.time_s - self._start_s >= settings.run_s:
                self.detection = _Detection(self._start_s, beat.time_s, {})
        if self.detection and step.end_s - self.detection.end_s > settings.recovery_s:
            self.detection = None


class VfVt(Detector):
    """Reads the waveform of every connected lead, so it outlives any other plugin."""

    name = "vf_vt"
    version = f"3+{vf.FINGERPRINT}"
    kinds = (VENTRICULAR_FIBRILLATION, SUSTAINED_VENTRICULAR_TACHYCARDIA)
    uses = (QUALITY,)
    provides = (VENTRICULAR_RHYTHM,)
    life_critical = True
    settings_model = VfVtSettings
    settings: VfVtSettings
    looks_urgent = staticmethod(lacks_distinct_qrs)

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._vf, self._vt, self._run = _WaveformRhythm(), _WaveformRhythm(), _VentricularRun()
        self._negative, self._unread_s = False, 0
        self._fibrillation, self._tachycardia = Hysteresis(), Hysteresis()
        self._started_s, self._fastest_per_min = math.inf, 0.0

    @classmethod
    def prepare(cls, batch: Sequence[tuple[Self, Step]]) -> None:
        vf.probabilities_by_lead.prepare(step for each, step in batch if not each._can_wait(step))

    def process(self, step: Step) -> None:
        self._started_s = min(self._started_s, step.start_s)
        self._unread_s += 1
        if self._can_wait(step):
            step[VENTRICULAR_RHYTHM] = _NEITHER
        else:
            step[VENTRICULAR_RHYTHM] = self._read_waveform(step)
            self._unread_s = 0
        self._report(step, VENTRICULAR_FIBRILLATION, self._fibrillation, self._vf.detection)
        step.scratch = self._vt.detection

    def conclude(self, step: Step) -> None:
        self._run.follow(step, self.settings)
        detections = step.scratch, self._run.detection
        self._report(step, SUSTAINED_VENTRICULAR_TACHYCARDIA, self._tachycardia, *detections)
        if (start_s := self._tachycardia.start_s) is None:
            self._fastest_per_min = 0.0
        elif self._run.rate_per_min > self._fastest_per_min:
            self._fastest_per_min = rate = self._run.rate_per_min
            step.begin(SUSTAINED_VENTRICULAR_TACHYCARDIA, start_s, rate_per_min=rate)

    def _can_wait(self, step: Step) -> bool:
        """What begins after a negative window cannot have lasted long enough by the next one."""
        shortest_s = min(self.settings.fibrillation_s, self.settings.tachycardia_s)
        between = round(step.start_s) % min(window.CALM_STRIDE_S, shortest_s - 1) > 0
        return self._negative and between and not step.final

    def _read_waveform(self, step: Step) -> VentricularRhythm:
        settings, quality = self.settings, step.get(QUALITY)
        connected = quality.connected if quality else (True,) * len(step.leads)
        classes = vf.classify(step, connected if step.leads else (), settings.smallest_mv)
        fast, fibrillating = classes[vf.TACHYCARDIA], classes[vf.FIBRILLATION]
        # What lies between VT and VF must not fall between their thresholds.
        either = [first + second for first, second in zip(fast, fibrillating, strict=True)]
        self._negative = max(either) < _NEGATIVE

        self._vf.revise(fibrillating, self._unread_s)
        fibrillation = self._vf.detect(step, settings.fibrillation_s, settings)
        self._vt.revise([0.0] * window.SECONDS if fibrillation else either, self._unread_s)
        tachycardia = self._vt.detect(step, settings.tachycardia_s, settings)
        readable = 1 - classes[vf.UNREADABLE][-1]
        for rhythm in (self._vf, self._vt):
            rhythm.recover(self._unread_s, readable, settings.recovery_s)
        return VentricularRhythm(fibrillation, tachycardia)

    def _report(
        self, step: Step, kind: EpisodeKind, stretch: Hysteresis, *detections: _Detection | None
    ) -> None:
        """One episode lasts for as long as any of the detections does."""
        for detection in filter(None, detections):
            start_s = max(detection.start_s, self._started_s)
            if stretch.start_s is None:
                step.begin(kind, start_s, alert=True, **detection.details)
            stretch.extend(start_s, detection.end_s)
        if step.final or not any(detections):
            stretch.close(step, kind)
