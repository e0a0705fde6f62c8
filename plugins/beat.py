"""Beats, the heart rate, and rates that are too fast."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import compress
from typing import Self

from pydantic import Field

from wardbeat.engine import (
    BEAT_CLASSES,
    BEATS,
    ECG_RATE_HZ,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Beat,
    Beats,
    Detector,
    DetectorSettings,
    Span,
    Step,
)
from wardbeat.models import denoise, qrs
from wardbeat.models.common.gaps import recent

from .common import gaps
from .common.intervals import RrIntervals
from .common.kinds import EXTREME_TACHYCARDIA, HEART_RATE, PACED_RHYTHM, TACHYCARDIA
from .common.occurrences import Occurrences
from .common.pacing import are_paced
from .common.t_waves import is_t_wave

_BASELINE_S = 6.0
_SURE = 0.8
_NOISY = 0.5
_TACHYCARDIA_BEATS = 9
_SETTLED_S, _RECOVERED = 30.0, 0.95
"""A tachycardia this old lasts until the rate is under this share of its limit."""
_PACING_EVERY_S, _FEWEST_JUDGED, _PACING_RECOVERY_S = 10, 4, 30
"""Pacing is judged by the beats of this long. A demand pacemaker comes and goes."""
_MOST_BEATS, _NEAR_SHARE = 0.7, 0.9
"""An uneven rate only touches its limit. It is enough that this share of the beats, in a row, is
over the limit, and all of them together over this share of it."""


class BeatSettings(DetectorSettings):
    threshold: float = Field(0.5, gt=0.1, lt=1)
    """How likely a QRS complex must be to count. Lower finds more beats, and more false ones."""
    remove_baseline: bool = False
    """Take baseline wander out with wavelets first. The network already ignores it."""
    remove_noise: bool = False
    """Pass the signal through the denoising autoencoder first."""
    tachycardia_per_min: float = Field(100.0, gt=0)
    """A mean rate over this is tachycardia."""
    tachycardia_s: float = Field(30.0, ge=5, le=300)
    """How long the rate must stay that high."""
    extreme_tachycardia_per_min: float = Field(140.0, gt=0)
    """A mean rate over this is extreme tachycardia."""
    extreme_tachycardia_beats: int = Field(17, ge=3, le=100)
    """The number of beats in a row over which that mean is taken."""
    recovery_s: float = Field(10.0, ge=2)
    """How long the rate must stay down before either episode ends."""


class BeatFinder(Detector):
    """Finds QRS complexes in all leads together, and reports their rate and any pacing."""

    name = "beat"
    version = f"3+{qrs.FINGERPRINT}"
    kinds = (HEART_RATE, TACHYCARDIA, EXTREME_TACHYCARDIA, PACED_RHYTHM)
    needs = (QUALITY,)
    uses = (VENTRICULAR_RHYTHM,)
    provides = (BEATS,)
    look_ahead_s = qrs.LOOK_AHEAD_S
    settings_model = BeatSettings
    settings: BeatSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._tracker = qrs.QrsTracker()
        self._started_s = math.inf
        self._rr = RrIntervals()
        self._last: qrs.Complex | None = None
        self._was_connected = False
        self._row_s: deque[float] = deque(maxlen=100)
        self._fast = Occurrences(TACHYCARDIA)
        self._very_fast = Occurrences(EXTREME_TACHYCARDIA, apart_s=gaps.REFRACTORY_S)
        self._intervals, self._intervals_s = 0, 0.0
        self._paced = Occurrences(PACED_RHYTHM)
        self._unjudged: list[Beat] = []

    @classmethod
    def prepare(cls, batch: Sequence[tuple[Self, Step]]) -> None:
        found = qrs.find([finder._window(step) for finder, step in batch])
        for (_, step), complexes in zip(batch, found, strict=True):
            step.scratch = complexes

    def process(self, step: Step) -> None:
        self._started_s = min(self._started_s, step.start_s)
        beats = self._find(step)
        until_s = step.end_s if step.final else max(step.end_s - self.look_ahead_s, self._started_s)
        step[BEATS] = Beats(beats, until_s)
        self._fast.close_if_over(step, until_s, self.settings.recovery_s)
        self._very_fast.close_if_over(step, until_s, self.settings.recovery_s)
        if step.measurements_due:
            if self._intervals >= 2:
                step.measure(HEART_RATE, 60 * self._intervals / self._intervals_s)
            self._intervals, self._intervals_s = 0, 0.0

    def conclude(self, step: Step) -> None:
        """Pacing, since the beats' classes help to tell it."""
        beats = step.get(BEAT_CLASSES) or step.get(BEATS)
        self._unjudged += beats.new if beats else ()
        if step.final or round(step.end_s) % _PACING_EVERY_S == 0:
            judged, self._unjudged = [beat for beat in self._unjudged if beat.reliable], []
            if len(judged) >= _FEWEST_JUDGED and (paced := are_paced(step, judged)).mean() > 0.5:
                first, *_, last = compress(judged, paced)
                self._paced.report(step, first.time_s, last.time_s)
            self._paced.close_if_over(step, step.end_s, _PACING_RECOVERY_S)

    def _find(self, step: Step) -> tuple[Beat, ...]:
        quality, rhythm = step[QUALITY], step.get(VENTRICULAR_RHYTHM)
        fibrillation = rhythm is not None and rhythm.fibrillation
        self._rr.follow(step)
        complexes = self._complexes(step)
        # The complexes trail the step, so some come from before a lead came off.
        connected = self._was_connected or any(quality.connected)
        self._was_connected = any(quality.connected)
        if fibrillation or not connected:
            return ()
        beats = []
        for found in complexes:
            is_seen = self._started_s <= found.time_s < step.end_s
            before, self._last = self._last, found
            if is_seen and not (gaps.cover(step, found.time_s) or is_t_wave(step, found, before)):
                beats.append(self._take(step, found))
        return tuple(beats)

    def _complexes(self, step: Step) -> list[qrs.Complex]:
        if step.scratch is None:
            self.prepare([(self, step)])
        found: list[qrs.Complex] = step.scratch
        return found + qrs.find([self._window(step).after_the_end()])[0] if step.final else found

    def _window(self, step: Step) -> qrs.ModelInput:
        settings, ecg = self.settings, recent(step)[:, -round(qrs.WINDOW_S * ECG_RATE_HZ) :]
        if settings.remove_baseline:
            ecg = denoise.remove_baseline(step.ecg(_BASELINE_S))[:, -ecg.shape[1] :]
        if settings.remove_noise:
            ecg = denoise.remove_noise(ecg)
        return qrs.ModelInput(
            self._tracker, step.leads, ecg, int(step.start_s) + 1, settings.threshold
        )

    def _take(self, step: Step, found: qrs.Complex) -> Beat:
        time_s = found.time_s
        timing = self._rr.add(step, time_s)
        clean = not (timing.in_unreadable or (found.confidence < _SURE and found.noise > _NOISY))
        if timing.after_unreadable or not clean:
            self._row_s.clear()
        # What is left of a complex is enough for a rate, but not for its class or exact time.
        reliable = clean and not gaps.touch(step, time_s)
        beat = Beat(time_s, "Q", timing.rr_s, reliable, scores=found.scores)
        if clean:
            self._follow_rate(step, beat)
        return beat

    def _follow_rate(self, step: Step, beat: Beat) -> None:
        row_s, settings = self._row_s, self.settings
        if row_s and beat.rr_s is not None:
            self._intervals += 1
            self._intervals_s += beat.rr_s
        row_s += gaps.with_hidden_beats(step, row_s, beat.time_s)
        limit = _limit(self._fast, settings.tachycardia_per_min)
        if (rate := self._rate(_TACHYCARDIA_BEATS)) > limit:
            self._fast.extend(step, row_s[-_TACHYCARDIA_BEATS], beat.time_s, rate_per_min=rate)
            if self._fast.stretch.held_s >= settings.tachycardia_s:
                self._fast.begin(step)
        self._judge_extreme(step)

    def _judge_extreme(self, step: Step) -> None:
        row_s, count = self._row_s, self.settings.extreme_tachycardia_beats
        limit = _limit(self._very_fast, self.settings.extreme_tachycardia_per_min)
        rate = self._rate(count)
        if rate > limit:
            self._very_fast.report(step, row_s[-count], row_s[-1], rate_per_min=rate)
        elif rate > _NEAR_SHARE * limit:
            most, times_s = math.ceil(_MOST_BEATS * count), list(row_s)[-count:]
            spans = map(Span, times_s, times_s[most - 1 :])
            fastest = min(spans, key=lambda span: span.duration_s)
            if (rate := 60 * (most - 1) / fastest.duration_s) > limit:
                self._very_fast.report(step, *fastest, rate_per_min=rate)

    def _rate(self, count: int) -> float:
        """Of the last `count` beats, or zero if there are fewer in a row."""
        row_s = self._row_s
        return 60 * (count - 1) / (row_s[-1] - row_s[-count]) if len(row_s) >= count else 0.0


def _limit(tachycardia: Occurrences, per_min: float) -> float:
    return per_min * (_RECOVERED if tachycardia.stretch.held_s > _SETTLED_S else 1)
