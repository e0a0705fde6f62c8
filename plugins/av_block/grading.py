"""Which kind of block an interval shows, by the P waves in and around it."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum

from wardbeat.models.p_wave import Reading, Rhythm

_PR_RANGE_S = (0.07, 0.6)
"""From the middle of a P wave to the peak of the beat that it may have caused."""
_PR_RECOVERY_S = 0.035
"""PR is shorter by this much after a Wenckebach pause. Less is within the error of timing."""
_SAME_RR = 0.15
_CONFIRMING = 3
"""Intervals that must show a grade before it outranks a commoner one."""


class Grade(Enum):
    """From the least grave."""

    SECOND_DEGREE = "second degree"
    WENCKEBACH = "second degree, Wenckebach"
    TWO_TO_ONE = "second degree, 2:1"
    MOBITZ_II = "second degree, Mobitz II"
    HIGH_GRADE = "second degree, high grade"
    COMPLETE = "complete"


def grade(reading: Reading, start_s: float, end_s: float, rr_before_s: float | None) -> Grade:
    logits, p_waves_s = reading.log_odds(start_s, end_s), reading.p_waves_s()
    if logits[Rhythm.COMPLETE_BLOCK] > logits[Rhythm.DROPPED_BEAT]:
        return Grade.COMPLETE
    if sum(start_s < time_s < end_s - _PR_RANGE_S[0] for time_s in p_waves_s) > 2:
        return Grade.HIGH_GRADE
    if rr_before_s and abs(rr_before_s / (end_s - start_s) - 1) < _SAME_RR:
        return Grade.TWO_TO_ONE
    before_s, after_s = _pr_s(p_waves_s, start_s), _pr_s(p_waves_s, end_s)
    if before_s is None or after_s is None or rr_before_s is None:
        return Grade.SECOND_DEGREE
    return Grade.WENCKEBACH if before_s - after_s > _PR_RECOVERY_S else Grade.MOBITZ_II


def overall(seen: Counter[Grade]) -> Grade:
    """The gravest that is confirmed, or else the commonest."""
    return max(reversed(Grade), key=lambda each: min(seen[each], _CONFIRMING))


def _pr_s(p_waves_s: Sequence[float], beat_s: float) -> float | None:
    shortest_s, longest_s = _PR_RANGE_S
    delays_s = (beat_s - time_s for time_s in p_waves_s)
    return min((each for each in delays_s if shortest_s < each < longest_s), default=None)
