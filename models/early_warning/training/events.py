"""When each event was under way in a training record."""

import numpy as np

from wardbeat.models.common.gaps import runs

from .. import BRADYCARDIA_PER_MIN, RR_RANGE_S, RVR_PER_MIN, Event, Floats
from .timelines import Timeline

_RATE_WINDOW_S = 30
_SHORTEST_AF_S = 30


def spans(timeline: Timeline, event: Event) -> tuple[Floats, Floats]:
    """The start and end of each stretch of the event, and the starts that are to be foreseen."""
    beats_s = timeline.beats_s
    if event == "af":
        found = _marked(timeline, "AFIB", "AF", "AFL")
    elif event == "svt":
        found = _marked(timeline, "SVTA") + _runs(timeline, "S")
    elif event == "vt":
        found = _marked(timeline, "VT", "VF") + _runs(timeline, "V")
    else:
        per_min = _rates_per_min(timeline)
        holds = per_min < BRADYCARDIA_PER_MIN
        if event == "rvr":
            holds = np.zeros(len(beats_s), bool)
            for start_s, end_s in _marked(timeline, "AFIB", "AF"):
                holds[slice(*np.searchsorted(beats_s, [start_s, end_s - _RATE_WINDOW_S]))] = True
            holds &= per_min > RVR_PER_MIN
        found = [(beats_s[a], beats_s[b - 1] + _RATE_WINDOW_S) for a, b in runs(holds)]
    joined = _joined(found)
    lasting = joined[:, 1] - joined[:, 0] >= (_SHORTEST_AF_S if event == "af" else 0)
    return joined, joined[lasting, 0]


def _marked(timeline: Timeline, *names: str) -> list[tuple[float, float]]:
    return [(start_s, end_s) for name, start_s, end_s in timeline.rhythms if name in names]


def _runs(timeline: Timeline, label: str) -> list[tuple[float, float]]:
    """Three or more such beats in a row at over 100 a minute."""
    beats_s, labelled = timeline.beats_s, timeline.labels == label
    threes = labelled[:-2] & labelled[1:-1] & labelled[2:] & (beats_s[2:] - beats_s[:-2] < 1.2)
    return [(beats_s[first], beats_s[stop + 1]) for first, stop in runs(threes)]


def _rates_per_min(timeline: Timeline) -> Floats:
    """Over the half minute from each beat; NaN unless its intervals are nearly all known."""
    beats_s, rr_s = timeline.beats_s, timeline.rr_s
    known = (rr_s >= RR_RANGE_S[0]) & (rr_s <= RR_RANGE_S[1])
    counts, seconds = np.cumsum(known), np.cumsum(np.where(known, rr_s, 0))
    last = np.searchsorted(beats_s, beats_s + _RATE_WINDOW_S) - 1
    seen_s = seconds[last] - seconds
    return np.asarray(60 * (counts[last] - counts) / np.where(seen_s > 24, seen_s, np.nan))


def _joined(found: list[tuple[float, float]]) -> Floats:
    joined: list[list[float]] = []
    for start_s, end_s in sorted(found):
        if joined and start_s <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], end_s)
        else:
            joined.append([start_s, end_s])
    return np.reshape(joined, (-1, 2))
