"""Asystole, pauses and slow rates. Every beat counts, in any rhythm."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from wardbeat.engine import (
    BEATS,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Beat,
    Detector,
    DetectorSettings,
    Step,
)

from ..common import gaps
from ..common.kinds import ASYSTOLE, BRADYCARDIA, EXTREME_BRADYCARDIA, PAUSE
from ..common.spell import Spell
from .hidden_beats import UsualBeat, Verdict
from .slopes import LONGEST_LOOK_BACK_S, QRS_S, Slopes

_LONGEST_DOUBT_S = 4.0
"""Waves that the beat finder does not count can delay an asystole alert, but never prevent it."""
_CUT_SHORT_S = 0.5
"""A stream that ends this little short of asystole counts as one, since no beat was seen again."""
_LONGEST_BLIND_S = 30.0
"""An episode outlasts noise or a lead off, until the technical alert takes over."""
_SEEN_SHARE = 0.75
"""Of the time over which a bradycardia's rate is taken."""
_NEARLY = 0.95
_RECOVERED = 1.06
"""A bradycardia lasts until the rate is this many times its limit."""

_T_WAVE_S = 0.55
_PACING_S = 0.25
"""An atrial pacing spike can come this long before a QRS complex begins, and is as steep."""
_LOOKALIKE_SHARE, _SMALLEST_LOOKALIKE_MV = 0.5, 0.05
_HIDING_SHARE = 0.35
"""Noise with less than this share of a QRS complex's steepness cannot hide one."""
_P_WAVE_SHARE = 0.25
"""A late wave with less than this share in one lead, and a lookalike in none, is no beat."""
_COMPARED_BEATS = 5

_WAVES_S = 0.5
"""A gap is judged once the T wave of a beat in it would have been seen."""
_DOUBT_PER_GAP_S, _LONGEST_GAP_DOUBT_S = 1.0, 4.0
"""A silence must be seen for this much longer if it has gaps that may hide beats."""
_SEEN_SHARE_WITH_GAPS = 0.4
_SINGLE = 1.3
"""An interval under this many times one of the shorter ones has hidden no beat."""


class BradycardiaSettings(DetectorSettings):
    asystole_s: float = Field(4.0, ge=2, le=20)
    """No beat for this long, on a lead that can be read, is asystole."""
    pause_s: float = Field(2.5, ge=1, le=20)
    """No beat for this long is a pause."""
    extreme_bradycardia_per_min: float = Field(40.0, gt=0)
    """A rate under this is extreme bradycardia."""
    extreme_bradycardia_beats: int = Field(5, ge=3, le=30)
    """The number of beats in a row over which that rate is taken."""
    bradycardia_per_min: float = Field(50.0, gt=0)
    """A mean rate under this is bradycardia."""
    bradycardia_s: float = Field(30.0, ge=10, le=300)
    """The time over which that mean is taken."""
    recovery_s: float = Field(15.0, ge=5, le=_LONGEST_BLIND_S)
    """How long the heart must do better before an episode ends."""


class _Interval(NamedTuple):
    """A time in which no beat was seen."""

    start_s: float
    end_s: float
    unseen: tuple[gaps.Gap, ...] = ()
    """The gaps in it that may hide one."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def sure_s(self) -> float:
        """How long a silence it proves."""
        edges_s = [self.start_s, *(time_s for gap in self.unseen for time_s in gap), self.end_s]
        seen_s = [
            end_s - start_s for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True)
        ]
        doubt_s = min(len(self.unseen) * _DOUBT_PER_GAP_S, _LONGEST_GAP_DOUBT_S)
        return max(*seen_s, sum(seen_s) - doubt_s)


class Bradycardia(Detector):
    """Measures the time between beats, wherever a beat could not have gone unseen."""

    name = "bradycardia"
    version = "2"
    kinds = (ASYSTOLE, PAUSE, EXTREME_BRADYCARDIA, BRADYCARDIA)
    needs = (BEATS, QUALITY)
    uses = (VENTRICULAR_RHYTHM,)
    life_critical = True
    settings_model = BradycardiaSettings
    settings: BradycardiaSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._last_beats_s: deque[float] = deque(maxlen=_COMPARED_BEATS)
        self._doubtful_beat_s = self._found_s = 0.0
        self._blind_until_s = -math.inf
        self._usual_beat = UsualBeat()
        self._hidden_beat_s = self._gaps_judged_s = -math.inf
        self._unseen: deque[gaps.Gap] = deque(maxlen=32)
        self._intervals: deque[_Interval] = deque()
        self._asystole, self._extreme, self._slow = Spell(), Spell(), Spell()

    def process(self, step: Step) -> None:
        beats, rhythm = step[BEATS], step.get(VENTRICULAR_RHYTHM)
        ventricular = rhythm is not None and (rhythm.fibrillation or rhythm.tachycardia)
        if self._blind_until_s == -math.inf:  # What came before the first step is unseen.
            self._blind_until_s = self._found_s = step.start_s
        for beat in beats.new:
            self._take(step, beat)
        if ventricular or not (any(step[QUALITY].usable) or self._is_silent(step, beats.until_s)):
            self._blind_until_s = step.end_s
        else:
            self._judge_gaps(step, beats.until_s, self._last_beats_s)
            self._wait(step, beats.until_s)
        for kind, spell in (
            (ASYSTOLE, self._asystole),
            (EXTREME_BRADYCARDIA, self._extreme),
            (BRADYCARDIA, self._slow),
        ):
            blind = self._blind_until_s > step.end_s - self.settings.asystole_s - 2
            recovery_s = _LONGEST_BLIND_S if blind else self.settings.recovery_s
            if step.final or spell.is_over(beats.until_s, recovery_s):
                spell.close(step, kind)

    def _take(self, step: Step, beat: Beat) -> None:
        slow_s = self._slow_s
        late, self._found_s = beat.time_s - self._found_s > slow_s, beat.time_s
        if late and self._is_a_p_wave(step, beat.time_s):
            return
        self._judge_gaps(step, beat.time_s - gaps.REFRACTORY_S, [*self._last_beats_s, beat.time_s])
        interval = self._silence(step, beat.time_s, beat.time_s - gaps.REFRACTORY_S)
        long = interval.duration_s >= self.settings.asystole_s
        if long and beat.rr_s is None and self._is_silent(step, beat.time_s):
            self._report_silence(step, interval)
        if not beat.reliable and not gaps.touch(step, beat.time_s):
            self._doubtful_beat_s = beat.time_s
            return
        timed = beat.rr_s is not None or gaps.could_hide_a_beat(
            step, self._beat_s or 0, beat.time_s
        )
        whole = interval.start_s == self._beat_s and timed
        if whole and interval.duration_s > slow_s:
            spared_s = _PACING_S if interval.duration_s >= self.settings.pause_s else 0
            before_pacing = interval._replace(end_s=interval.end_s - spared_s)
            whole = not _holds_a_lookalike(step, before_pacing, self._seen_beat_s)
        elif self._doubtful_beat_s > interval.start_s:
            whole = False
        if whole or self._asystole.end_s > interval.start_s:
            self._report_silence(step, interval)
        self._last_beats_s.append(beat.time_s)
        if whole:
            self._judge_rate(step, interval)

    def _judge_gaps(self, step: Step, until_s: float, beats_s: Sequence[float]) -> None:
        """Of the gaps since the last beat, note those that hide one, and those that may."""
        if until_s + gaps.REFRACTORY_S - self._silent_since_s <= self._slow_s / _RECOVERED:
            return
        since_s = max(self._silent_since_s + gaps.REFRACTORY_S, self._gaps_judged_s)
        for gap in gaps.between(step, since_s, step.end_s):
            if gap.start_s >= until_s or gap.end_s > step.end_s - _WAVES_S:
                break
            verdict, time_s = self._usual_beat.judge(step, gap, beats_s)
            # A lone P wave can pass for a hidden beat, and must not restart a long wait.
            in_time = time_s < min(until_s, self._silent_since_s + self.settings.asystole_s)
            if verdict is Verdict.BEAT and in_time:
                interval = self._silence(step, time_s, gap.start_s)
                if interval.start_s == self._beat_s:
                    self._judge_rate(step, interval)
                self._hidden_beat_s = time_s
            elif verdict is not Verdict.EMPTY:
                self._unseen.append(gap)
            self._gaps_judged_s = gap.end_s

    def _silence(self, step: Step, end_s: float, hiding_until_s: float) -> _Interval:
        """Since the last beat. Gaps that are not judged yet may hide one too."""
        start_s = self._silent_since_s
        from_s = max(start_s + gaps.REFRACTORY_S, self._gaps_judged_s)
        unseen = [
            gaps.Gap(gap.start_s, min(gap.end_s, end_s))
            for gap in self._unseen
            if start_s <= gap.start_s < hiding_until_s
        ]
        if from_s < hiding_until_s:
            unseen += gaps.between(step, from_s, hiding_until_s)
        return _Interval(start_s, end_s, tuple(unseen))

    def _judge_rate(self, step: Step, interval: _Interval) -> None:
        self._judge_extreme(step, interval)
        self._remember(interval)
        self._judge_slow(step)

    def _wait(self, step: Step, until_s: float) -> None:
        """Judge the interval that is still open, as the next beat may never come."""
        settings = self.settings
        silence = self._silence(step, until_s, until_s)
        if silence.duration_s <= min(60 / settings.extreme_bradycardia_per_min, settings.pause_s):
            return
        recent = _Interval(max(silence.start_s, until_s - settings.asystole_s), until_s)
        unexplained_s = until_s - max(silence.start_s, self._doubtful_beat_s)
        in_doubt = unexplained_s < settings.asystole_s + _LONGEST_DOUBT_S
        if in_doubt and _holds_a_lookalike(step, recent, self._seen_beat_s):
            return
        if silence.sure_s >= settings.asystole_s - (_CUT_SHORT_S if step.final else 0):
            self._report_asystole(step, silence)
        elif silence.start_s == self._beat_s:
            self._judge_extreme(step, silence)
            if step.final:
                self._report_silence(step, silence)

    def _is_silent(self, step: Step, until_s: float) -> bool:
        """Whether some lead, however noisy, shows that no beat has followed the last one."""
        since_s = self._silent_since_s
        if since_s != self._beat_s:
            return False
        shares = self._beside_the_last_beats(step, since_s + _T_WAVE_S, until_s - QRS_S)
        return any(share < _HIDING_SHARE for share in shares)

    def _is_a_p_wave(self, step: Step, time_s: float) -> bool:
        """In a standstill the beat finder now and then counts one, which would restart the wait."""
        shares = self._beside_the_last_beats(step, time_s - QRS_S, time_s + QRS_S)
        return max(shares, default=1) < _LOOKALIKE_SHARE and min(shares) < _P_WAVE_SHARE

    def _beside_the_last_beats(self, step: Step, start_s: float, end_s: float) -> list[float]:
        """Each lead's steepness, as a share of the second gentlest beat's.

        The steeper ones may be PVCs, and the gentlest an artifact.
        """
        if not step.leads or len(self._last_beats_s) < _COMPARED_BEATS:
            return []
        slopes = Slopes(step, self._last_beats_s[0])
        qrs_mv = np.sort([slopes.around(beat_s) for beat_s in self._last_beats_s], axis=0)[1]
        waves_mv = slopes.between(start_s, end_s)
        return [wave / qrs for wave, qrs in zip(waves_mv, qrs_mv, strict=True) if qrs > 0]

    @property
    def _slow_s(self) -> float:
        return min(60 / self.settings.bradycardia_per_min, self.settings.pause_s)

    @property
    def _beat_s(self) -> float | None:
        return max(self._last_beats_s[-1], self._hidden_beat_s) if self._last_beats_s else None

    @property
    def _seen_beat_s(self) -> float | None:
        return self._last_beats_s[-1] if self._last_beats_s else None

    @property
    def _silent_since_s(self) -> float:
        return max(self._beat_s or 0.0, self._blind_until_s)

    def _report_silence(self, step: Step, silence: _Interval) -> None:
        if silence.sure_s >= self.settings.asystole_s:
            self._report_asystole(step, silence)
        if silence.sure_s >= self.settings.pause_s:
            step.begin(PAUSE, silence.start_s, duration_s=silence.duration_s)
            step.end(PAUSE, silence.end_s)

    def _report_asystole(self, step: Step, silence: _Interval) -> None:
        self._asystole.extend(silence.start_s, silence.end_s)
        step.begin(ASYSTOLE, silence.start_s)

    def _remember(self, interval: _Interval) -> None:
        self._intervals.append(interval)
        while self._intervals[0].end_s < interval.end_s - self.settings.bradycardia_s:
            self._intervals.popleft()

    def _judge_extreme(self, step: Step, newest: _Interval) -> None:
        """Fewer beats will do once they have taken as long: a very slow heart cannot wait."""
        limit_s = 60 / self.settings.extreme_bradycardia_per_min
        count = self.settings.extreme_bradycardia_beats - 1
        row, weight = [newest], _weight(newest)
        for interval in reversed(self._intervals):
            if weight >= count or interval.end_s != row[0].start_s:
                break
            row.insert(0, interval)
            weight += _weight(interval)
        total_s = newest.end_s - row[0].start_s
        if total_s <= count * limit_s or len(row) < count - 1:
            return
        slow = [interval for interval in row if interval.duration_s > _NEARLY * limit_s]
        if any(interval.unseen for interval in row):
            # A hidden beat makes one slow interval of two ordinary ones, but not time after time.
            shortest_s = min(interval.duration_s for interval in row)
            single_s = [
                i.duration_s for i in row if not i.unseen or i.duration_s < _SINGLE * shortest_s
            ]
            rate = 60 * len(single_s) / sum(single_s)
            enough = weight >= count and rate < 60 / limit_s and _SINGLE * shortest_s > limit_s
        else:
            rate = 60 * len(row) / total_s
            # One long interval is a pause, not a rate.
            enough = len(slow) >= count / 2 and len(slow) > 1
        if enough:
            self._extreme.extend(slow[0].start_s, slow[-1].end_s)
            step.begin(EXTREME_BRADYCARDIA, slow[0].start_s, rate_per_min=rate)

    def _judge_slow(self, step: Step) -> None:
        settings, last = self.settings, self._intervals[-1]
        limit = settings.bradycardia_per_min * (1 if self._slow.start_s is None else _RECOVERED)
        if last.duration_s <= 60 / limit:
            return
        seen = [i for i in self._intervals if i.duration_s < settings.asystole_s]
        share = _SEEN_SHARE
        if any(interval.unseen for interval in seen):
            longest_s = _SINGLE * sorted(i.duration_s for i in seen)[len(seen) // 4]
            seen = [i for i in seen if not i.unseen or i.duration_s < longest_s]
            share = _SEEN_SHARE_WITH_GAPS
        seen_s = sum(interval.duration_s for interval in seen)
        covered = last.end_s - self._intervals[0].start_s >= settings.bradycardia_s
        enough = seen_s >= share * settings.bradycardia_s
        if covered and enough and (rate := 60 * len(seen) / seen_s) < limit:
            start_s = next(i.start_s for i in seen if i.duration_s > 60 / limit)
            self._slow.extend(start_s, last.end_s)
            step.begin(BRADYCARDIA, start_s, rate_per_min=rate)


def _weight(interval: _Interval) -> float:
    return 0.5 if interval.unseen else 1.0


def _holds_a_lookalike(step: Step, interval: _Interval, beat_s: float | None) -> bool:
    """Whether every lead shows a wave about as steep as the last beat's QRS complex."""
    if not step.leads:  # Beats from annotations come without a waveform.
        return False
    known_beat = beat_s is not None and step.end_s - beat_s < LONGEST_LOOK_BACK_S
    since_s = beat_s if beat_s is not None and known_beat else interval.start_s
    slopes = Slopes(step, since_s)
    qrs_mv = slopes.around(since_s) * known_beat
    least_mv = np.maximum(_LOOKALIKE_SHARE * qrs_mv, _SMALLEST_LOOKALIKE_MV)
    start_s = max(interval.start_s, since_s + _T_WAVE_S)
    return bool((slopes.between(start_s, interval.end_s - QRS_S) > least_mv).all())
