"""Could a beat have been missed here: in noise, by the beat finder, or in a lost message?"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wardbeat.engine import Step

from ..common.gaps import REFRACTORY_S, Gap, between
from .hidden_beats import UsualBeat
from .slopes import LONGEST_LOOK_BACK_S, QRS_S, Slopes

_T_WAVE_S = 0.55
"""Waves this soon after a beat are its own T wave."""
_LOOKALIKE_SHARE = 0.5
"""A wave with this share of a QRS complex's steepness may be one. P and T waves have less."""
_SMALLEST_LOOKALIKE_MV = 0.05
"""Less is the noise of a flat trace, whatever the last beat was like."""
_HIDING_SHARE = 0.35
"""Noise with less than this share of a QRS complex's steepness cannot hide one."""
_P_WAVE_SHARE = 0.25
"""A late wave with less than this share in one lead, and a lookalike in none, is no beat."""
_COMPARED_BEATS = 5
"""Enough for the second gentlest to be a conducted beat, and recent enough to be in the history."""
_WAVES_S = 0.5
"""A gap is judged once the T wave of a beat in it would have been seen."""
_DOUBT_PER_GAP_S, _LONGEST_GAP_DOUBT_S = 1.0, 4.0
"""A silence must be seen for this much longer if it has gaps that may hide beats. The limit lets
lost messages delay an asystole alert, but never prevent it."""


class Interval(NamedTuple):
    """A time in which no beat was seen."""

    start_s: float
    end_s: float
    gaps: tuple[Gap, ...] = ()
    """Those that may hide one."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def proven_s(self) -> float:
        """How long a silence it proves: its longest part, or all its parts less the doubt."""
        if not self.gaps:
            return self.duration_s
        edges_s = [self.start_s, *(time_s for gap in self.gaps for time_s in gap), self.end_s]
        seen_s = [end - start for start, end in zip(edges_s[::2], edges_s[1::2], strict=True)]
        doubt_s = min(len(self.gaps) * _DOUBT_PER_GAP_S, _LONGEST_GAP_DOUBT_S)
        return max(*seen_s, sum(seen_s) - doubt_s)


class MissedBeats:
    """Knows when the heart last beat, or last could have done so unseen."""

    def __init__(self) -> None:
        self.seen_s: deque[float] = deque(maxlen=_COMPARED_BEATS)
        """The last reliable beats."""
        self.unreadable_until_s = -math.inf
        self._usual_beat = UsualBeat()
        self._hidden_beat_s = self._gaps_judged_s = -math.inf
        self._doubtful_gaps: deque[Gap] = deque(maxlen=32)

    @property
    def last_beat_s(self) -> float | None:
        """Seen, or known by its waves to be in a gap."""
        return max(self.seen_s[-1], self._hidden_beat_s) if self.seen_s else None

    @property
    def silent_since_s(self) -> float:
        return max(self.last_beat_s or 0.0, self.unreadable_until_s)

    def silence(self, step: Step, end_s: float, hiding_until_s: float) -> Interval:
        """Since the last beat. Gaps that are not judged yet may hide one too."""
        start_s = self.silent_since_s
        from_s = max(start_s + REFRACTORY_S, self._gaps_judged_s)
        gaps = [
            Gap(gap.start_s, min(gap.end_s, end_s))
            for gap in self._doubtful_gaps
            if start_s <= gap.start_s < hiding_until_s
        ]
        if from_s < hiding_until_s:
            gaps += between(step, from_s, hiding_until_s)
        return Interval(start_s, end_s, tuple(gaps))

    def search_gaps(
        self, step: Step, until_s: float, beats_s: Sequence[float], asystole_s: float
    ) -> Iterator[Interval]:
        """Judge the gaps since the last beat, and give the interval before each beat in one."""
        since_s = max(self.silent_since_s + REFRACTORY_S, self._gaps_judged_s)
        for gap in between(step, since_s, step.end_s):
            if gap.start_s >= until_s or gap.end_s > step.end_s - _WAVES_S:
                break
            verdict, time_s = self._usual_beat.judge(step, gap, beats_s)
            # A lone P wave can pass for a hidden beat, and must not restart a long wait.
            in_time = time_s < min(until_s, self.silent_since_s + asystole_s)
            if verdict == "beat" and in_time:
                interval = self.silence(step, time_s, gap.start_s)
                if interval.start_s == self.last_beat_s:
                    yield interval
                self._hidden_beat_s = time_s
            elif verdict != "empty":
                self._doubtful_gaps.append(gap)
            self._gaps_judged_s = gap.end_s

    def is_silent_despite_noise(self, step: Step, until_s: float) -> bool:
        """Whether some lead, however noisy, shows that no beat has followed the last one."""
        since_s = self.silent_since_s
        if since_s != self.last_beat_s:
            return False
        shares = self._steepness(step, since_s + _T_WAVE_S, until_s - QRS_S)
        return any(share < _HIDING_SHARE for share in shares)

    def is_a_p_wave(self, step: Step, time_s: float) -> bool:
        """In a standstill the beat finder now and then counts one, which would restart the wait."""
        shares = self._steepness(step, time_s - QRS_S, time_s + QRS_S)
        return max(shares, default=1) < _LOOKALIKE_SHARE and min(shares) < _P_WAVE_SHARE

    def has_qrs_lookalike(self, step: Step, start_s: float, end_s: float) -> bool:
        """Whether every lead shows a wave about as steep as the last beat's QRS complex."""
        if not step.leads:  # Beats from annotations come without a waveform.
            return False
        known_beat = bool(self.seen_s) and step.end_s - self.seen_s[-1] < LONGEST_LOOK_BACK_S
        since_s = self.seen_s[-1] if known_beat else start_s
        slopes = Slopes(step, since_s)
        qrs_mv = slopes.around(since_s) * known_beat
        least_mv = np.maximum(_LOOKALIKE_SHARE * qrs_mv, _SMALLEST_LOOKALIKE_MV)
        waves_mv = slopes.between(max(start_s, since_s + _T_WAVE_S), end_s - QRS_S)
        return bool((waves_mv > least_mv).all())

    def _steepness(self, step: Step, start_s: float, end_s: float) -> list[float]:
        """In each lead, as a share of the second gentlest beat's.

        The steeper ones may be PVCs, and the gentlest an artifact.
        """
        if not step.leads or len(self.seen_s) < _COMPARED_BEATS:
            return []
        slopes = Slopes(step, self.seen_s[0])
        qrs_mv = np.sort([slopes.around(beat_s) for beat_s in self.seen_s], axis=0)[1]
        waves_mv = slopes.between(start_s, end_s)
        return [wave / qrs for wave, qrs in zip(waves_mv, qrs_mv, strict=True) if qrs > 0]
