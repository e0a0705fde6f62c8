"""What the times of a run, the held messages of one sender, say about it."""

from itertools import pairwise
from typing import TypeAlias

from .arrival import Arrival
from .feed import EXACT_S, IMPRECISE_S, Feed
from .lead_buffer import KEPT_S
from .stream import REORDER_WINDOW_S

Run: TypeAlias = list[Arrival]
"""In order of arrival."""

COMPARED = 16
"""Held messages that are enough to tell what they are."""

_TWO_SIGNALS = 1.6
_LEAST_SHARE = 0.55
"""Of its time that a feed's messages fill, even on a lossy network."""


def goes_forward(run: Run) -> bool:
    """Whether they are mostly in order, and more than stray messages."""
    steps_s = [b.stamp_s - a.stamp_s for a, b in pairwise(run[:COMPARED])]
    forward = sum(-IMPRECISE_S / 2 < step_s < KEPT_S + run[0].duration_s for step_s in steps_s)
    is_dense = _density(run) > _LEAST_SHARE and signal_s(run) > 0.7 * REORDER_WINDOW_S
    return 2 * forward >= len(steps_s) and is_dense


def near(first: Arrival, run: Run) -> Run:
    """A sender's live messages may be held together with its backfill."""
    return [each for each in run if abs(each.stamp_s - first.stamp_s) <= KEPT_S + first.duration_s]


def goes_backward(run: Run) -> bool:
    return 2 * sum(b.stamp_s < a.stamp_s - a.slack_s for a, b in pairwise(run)) > len(run)


def hole_s(one: Arrival, later: Arrival) -> float:
    return later.stamp_s - one.stamp_s - one.duration_s


def is_unbroken(run: Run) -> bool:
    """Whether each follows on from the one before, but for a few lost in between."""
    return all(-b.slack_s <= hole_s(a, b) <= IMPRECISE_S for a, b in pairwise(run))


def is_exact(run: Run) -> bool:
    """Whether each starts just where the one before ends."""
    return all(abs(hole_s(a, b)) <= EXACT_S for a, b in pairwise(run))


def is_paced(run: Run, batch_s: float = 0.0) -> bool:
    """Whether they took about as long to arrive as they last."""
    lags_s = sorted(each.received_s - each.stamp_s for each in run)
    span_s = max(each.stamp_s for each in run) - min(each.stamp_s for each in run)
    # Up to half may have come late.
    is_steady = lags_s[len(run) // 2] - lags_s[0] <= 0.125 * span_s + 0.5 + batch_s
    took_s = run[-1].received_s - run[0].received_s
    return is_steady and signal_s(run[1:]) <= 2 * took_s + 0.5 + batch_s


def keeps_pace(run: Run, feed: Feed) -> bool:
    """Beside a live feed, what comes faster than real time is no live signal."""
    pace = feed.stream.pace
    return pace.live_lag_s is None or is_paced(run, max(pace.interval_s - 1, 0))


def is_imprecise(feed: Feed, first: Arrival, run: Run) -> bool:
    """Whether they fit each other badly where the feed ends, yet hold no more than one signal."""
    is_near = abs(feed.offset_s(first)) <= REORDER_WINDOW_S
    if feed.is_imprecise or feed.sender != first.sender or not is_near:
        return False
    run = near(first, run)[:COMPARED]
    holes_s = [hole_s(*pair) for pair in pairwise(sorted(run, key=lambda each: each.stamp_s))]
    # No lost message leaves so small a hole.
    uneven = first.slack_s < abs(feed.offset_s(first)) < first.duration_s - first.slack_s and any(
        EXACT_S < abs(each_s) < first.duration_s / 2 for each_s in holes_s
    )
    overlap = any(each_s < -first.slack_s for each_s in holes_s)
    return (overlap or uneven) and _density(run) < _TWO_SIGNALS


def is_doubled(run: Run) -> bool:
    """Whether they hold two signals for their time. A stuck clock seems to hold many more."""
    return _TWO_SIGNALS <= _density(run) < 2 * _TWO_SIGNALS - 0.5 and len(run) > 2


def _density(run: Run) -> float:
    """Their seconds of signal for each second of their timestamps."""
    stamps_s = [each.stamp_s for each in run]
    span_s = max(stamps_s) - min(stamps_s) + run[0].duration_s
    return signal_s(run) / span_s


def signal_s(run: Run) -> float:
    return sum(each.duration_s for each in run)
