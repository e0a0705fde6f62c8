"""Asystole, pauses and slow rates. Every beat counts, in any rhythm.

`missed_beats` says whether a beat could have gone unseen in an interval, and `rate_rules` judges
the intervals in which none could. This file passes each interval from the one to the other.
`electrodes` and the pulse say when a silence is the equipment's, which `history` can overrule.
"""

import math
from collections.abc import Sequence

from wardbeat.engine import (
    BEAT_CLASSES,
    BEATS,
    PULSES,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Beat,
    Detector,
    DetectorSettings,
    Span,
    Step,
)

from ..common import gaps, witness
from ..common.intervals import BeatCompleter
from ..common.kinds import ASYSTOLE, BRADYCARDIA, EXTREME_BRADYCARDIA, LEAD_OFF, PAUSE
from ..common.urgency import lacks_distinct_qrs
from .electrodes import Electrodes
from .history import History
from .missed_beats import Interval, MissedBeats
from .rate_rules import LONGEST_UNREADABLE_S, RECOVERED, BradycardiaSettings, RateRules

_LONGEST_DOUBT_S = 4.0
"""Waves that the beat finder does not count can delay an asystole alert, but never prevent it."""
_PACING_S = 0.25
"""An atrial pacing spike can come this long before a QRS complex begins, and is as steep."""
_SURE, _DOUBTFUL_BEATS = 0.8, 3
"""An asystole ends with a beat that its finder is this sure of, or with this many others."""
_REPORTING_S = 2
"""Asystole is reported within this of `asystole_s`, as beats trail the signal."""


class Bradycardia(Detector):
    """Measures the time between beats, wherever a beat could not have gone unseen."""

    name = "bradycardia"
    version = "3"
    kinds = (ASYSTOLE, PAUSE, EXTREME_BRADYCARDIA, BRADYCARDIA, LEAD_OFF)
    needs = (BEATS, QUALITY)
    uses = (VENTRICULAR_RHYTHM, BEAT_CLASSES, PULSES)
    life_critical = True
    settings_model = BradycardiaSettings
    settings: BradycardiaSettings
    looks_urgent = staticmethod(lacks_distinct_qrs)

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._completer, self._missed = BeatCompleter(), MissedBeats()
        self._rules = RateRules(self._is_refuted)
        self._history, self._electrodes = History(), Electrodes()
        self._found_s = self._unreliable_beat_s = 0.0
        self._in_a_row = 0

    def process(self, step: Step) -> None:
        missed, settings = self._missed, self.settings
        beats, rhythm = self._completer.complete(step, step[BEATS]), step.get(VENTRICULAR_RHYTHM)
        if missed.unreadable_until_s == -math.inf:  # What came before the first step is unseen.
            missed.unreadable_until_s = self._found_s = step.start_s
        self._history.follow(step, self._rules.asystole.is_open)
        for beat in beats.new:
            self._take(step, beat)
            if self._electrodes.failed_since_s is None:
                self._history.add(beat)
        self._electrodes.follow(step, beats, self._history.had_trouble(step.end_s))
        is_off = self._electrodes.failed_since_s is not None
        if not (is_off or (rhythm and rhythm.either)) and (
            any(step[QUALITY].usable) or missed.is_silent_despite_noise(step, beats.until_s)
        ):
            self._search_gaps(step, beats.until_s, missed.seen_s)
            self._wait(step, beats.until_s)
        else:
            missed.unreadable_until_s = step.end_s
        # Only signal that has been readable for long enough to show asystole can show recovery.
        unreadable = missed.unreadable_until_s > step.end_s - settings.asystole_s - _REPORTING_S
        recovery_s = LONGEST_UNREADABLE_S if unreadable else settings.recovery_s
        self._rules.close_if_over(step, beats.until_s, recovery_s)
        self._electrodes.report(step)

    def _take(self, step: Step, beat: Beat) -> None:
        """Judge the interval that this beat ends."""
        missed, rules, settings, time_s = self._missed, self._rules, self.settings, beat.time_s
        waited_s, self._found_s = time_s - self._found_s, time_s
        if waited_s > self._slow_s and missed.is_a_p_wave(step, time_s):
            return
        self._in_a_row = 1 if waited_s > settings.pause_s else self._in_a_row + 1
        in_asystole = (
            rules.asystole.is_open and time_s - missed.silent_since_s > settings.asystole_s
        )
        is_doubtful = beat.scores is not None and beat.scores.confidence < _SURE
        if in_asystole and is_doubtful and self._in_a_row < _DOUBTFUL_BEATS:
            return
        self._search_gaps(step, time_s - gaps.REFRACTORY_S, [*missed.seen_s, time_s])
        interval = missed.silence(step, time_s, time_s - gaps.REFRACTORY_S)
        long = interval.duration_s >= settings.asystole_s
        if long and beat.rr_s is None and missed.is_silent_despite_noise(step, time_s):
            rules.judge_silence(step, interval, settings)
        if not beat.reliable and not gaps.touch(step, time_s):
            self._unreliable_beat_s = time_s
            return
        whole = self._is_whole(step, beat, interval)
        if whole or rules.asystole.stretch.end_s > interval.start_s:
            rules.judge_silence(step, interval, settings)
        missed.seen_s.append(time_s)
        if whole:
            rules.judge_rate(step, interval, settings)

    def _is_refuted(self, step: Step, span: Span) -> bool:
        """By the pulse, except in a resuscitation: chest compressions make pulses too."""
        limit = self.settings.bradycardia_per_min
        if self._history.had_arrest(step.end_s) or not witness.beats_throughout(step, span, limit):
            return False
        self._missed.unreadable_until_s = max(self._missed.unreadable_until_s, span.end_s)
        self._electrodes.note_missed_beats(step, span)
        return True

    def _is_whole(self, step: Step, beat: Beat, interval: Interval) -> bool:
        """Whether it runs from one beat to the next, with none missed unless in its own gaps."""
        last_s = self._missed.last_beat_s
        if interval.start_s != last_s:
            return False
        if beat.rr_s is None and not gaps.could_hide_a_beat(step, last_s, beat.time_s):
            return False  # Its provider doubts it, and not because of a gap.
        if interval.duration_s <= self._slow_s:
            return self._unreliable_beat_s <= interval.start_s
        spared_s = _PACING_S if interval.duration_s >= self.settings.pause_s else 0
        return not self._missed.has_qrs_lookalike(step, interval.start_s, interval.end_s - spared_s)

    def _wait(self, step: Step, until_s: float) -> None:
        """Judge the interval that is still open."""
        missed, settings = self._missed, self.settings
        shortest_s = min(60 / settings.extreme_bradycardia_per_min, settings.pause_s)
        if until_s - missed.silent_since_s <= shortest_s:
            return
        silence = missed.silence(step, until_s, until_s)
        unexplained_s = until_s - max(silence.start_s, self._unreliable_beat_s)
        in_doubt = unexplained_s < settings.asystole_s + _LONGEST_DOUBT_S
        recent_s = max(silence.start_s, until_s - settings.asystole_s)
        if not (in_doubt and missed.has_qrs_lookalike(step, recent_s, until_s)):
            from_a_beat = silence.start_s == missed.last_beat_s
            self._rules.judge_open_silence(step, silence, from_a_beat, settings)

    def _search_gaps(self, step: Step, until_s: float, beats_s: Sequence[float]) -> None:
        """A beat in a gap matters only if the interval would be slow without it."""
        missed, settings = self._missed, self.settings
        if until_s + gaps.REFRACTORY_S - missed.silent_since_s > self._slow_s / RECOVERED:
            for interval in missed.search_gaps(step, until_s, beats_s, settings.asystole_s):
                self._rules.judge_rate(step, interval, settings)

    @property
    def _slow_s(self) -> float:
        """No rule takes notice of a shorter interval."""
        return min(60 / self.settings.bradycardia_per_min, self.settings.pause_s)
