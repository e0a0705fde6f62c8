"""What good pulses say against an alarm from the ECG. A missing or poor pulse says nothing."""

from itertools import pairwise
from statistics import median
from typing import Literal

from wardbeat.engine import PULSES, Span, Step

_LAG_S = 1.3
"""The longest that a pulse trails its QRS complex, as monitors delay their pleth."""
_BEHIND_S = 1.0
"""A channel that stops this much short of the end of a silence cannot speak for it."""
_UNEVEN = 1.15
"""No interval may be longer than this many times the limit's, or one slow beat could pass."""
_EARLIER_S, _FEWEST_EARLIER = 8, 5
_SAME_INTERVAL, _SAME_STRENGTH = 0.1, 0.7
"""Shares: how far an interval may stray from the earlier ones, and how weak a pulse may be."""
_LONGEST_WAIT_S = 3
"""After a run, for its pulses."""


def beats_throughout(step: Step, span: Span, per_min: float) -> bool:
    """Whether good pulses go on at over this rate, from the span's start to its end."""
    pulses = step.get(PULSES)
    train = pulses.best(span.start_s, span.end_s + _LAG_S) if pulses else None
    if train is None or train.end_s < span.end_s - _BEHIND_S:
        return False
    return (train.rate_per_min or 0) > per_min and train.longest_gap_s < _UNEVEN * 60 / per_min


def keeps_its_rhythm(step: Step, run: Span) -> Literal["yes", "no", "not known yet"]:
    """Whether the pulse goes through a run of beats just as it went before."""
    pulses = step.get(PULSES)
    train = pulses.best(run.start_s - _EARLIER_S, run.end_s + _LAG_S) if pulses else None
    if train is None or not train.is_clean:
        return "no"
    earlier_s = [time_s for time_s in train.good_s if time_s < run.start_s]
    if len(earlier_s) < _FEWEST_EARLIER:
        return "no"
    usual_s = median(later - sooner for sooner, later in pairwise(earlier_s))
    is_same = (
        all(abs((b - a) / usual_s - 1) < _SAME_INTERVAL for a, b in pairwise(train.good_s))
        and train.longest_gap_s < (1 + _SAME_INTERVAL) * usual_s
        and all(pulse.strength > _SAME_STRENGTH for pulse in train.pulses)
    )
    if not is_same:
        return "no"
    # At a stream's end, the pulses of the run's first beats must do.
    needed_s = min(run.start_s + 2 * usual_s, run.end_s) if step.final else run.end_s
    if train.end_s >= needed_s + _LAG_S - 1e-6:
        return "yes"
    return "no" if step.final or step.end_s > run.end_s + _LONGEST_WAIT_S else "not known yet"
