"""Stretches of time."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import Span


def union(spans: Iterable[Span], closer_than_s: float = 0.0) -> list[Span]:
    """The same time, in order and with nothing counted twice."""
    joined: list[Span] = []
    for span in sorted(spans):
        if joined and span.start_s <= joined[-1].end_s + closer_than_s:
            joined[-1] = Span(joined[-1].start_s, max(joined[-1].end_s, span.end_s))
        else:
            joined.append(span)
    return joined


def within(spans: Iterable[Span], bounds: Span) -> list[Span]:
    cut = (Span(max(start, bounds.start_s), min(end, bounds.end_s)) for start, end in spans)
    return [span for span in cut if span.duration_s > 0]


def without(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    edges_s = [-np.inf, *(edge for hole in union(holes) for edge in hole), np.inf]
    between = [Span(*pair) for pair in zip(edges_s[::2], edges_s[1::2], strict=True)]
    return [part for span in union(spans) for part in within(between, span)]


def total_s(spans: Iterable[Span]) -> float:
    return sum(span.duration_s for span in union(spans))


def covered(times_s: NDArray[np.float64], spans: Iterable[Span]) -> NDArray[np.bool_]:
    """Which of these times fall in one of the spans."""
    edges_s = [edge for span in union(spans) for edge in span]
    return np.asarray(np.searchsorted(edges_s, times_s, side="right") % 2 == 1)
