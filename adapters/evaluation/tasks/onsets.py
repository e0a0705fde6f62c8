"""When each event that `early_warning` foresees was under way, by a record's annotations."""

import math
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..reference import Reference
from ..spans import Span, union

_RUN_S = 1.2
"""Three beats within this time are over 100 a minute."""
_SLOW_S, _SLOW_PER_MIN, _LONGEST_RR_S = 30, 50, 3.0


def events(reference: Reference, comments: str) -> dict[str, list[Span]]:
    """Bradycardia can be told only where beats are marked."""

    def marked(*names: str) -> list[Span]:
        return [span for name in names for span in reference.rhythms.get(name, ())]

    found = {
        "af": marked("AFIB", "AFL"),
        "svt": [*marked("SVTA"), *_runs(reference, "S")],
        "vt": [*marked("VT", "VF"), *_runs(reference, "V"), *_sudden_death(comments)],
    }
    if len(reference.beats_s):
        found["bradycardia"] = list(_slow_half_minutes(reference.beats_s))
    return {event: union(spans) for event, spans in found.items()}


def _runs(reference: Reference, label: str) -> Iterator[Span]:
    beats_s, labelled = reference.beats_s, reference.labels == label
    threes = labelled[:-2] & labelled[1:-1] & labelled[2:] & (beats_s[2:] - beats_s[:-2] < _RUN_S)
    return map(Span, beats_s[:-2][threes].tolist(), beats_s[2:][threes].tolist())


def _slow_half_minutes(beats_s: NDArray[np.float64]) -> Iterator[Span]:
    """A gap in the marks is no slow beat."""
    rr_s = np.diff(beats_s, prepend=-np.inf)
    known = rr_s <= _LONGEST_RR_S
    ends = np.searchsorted(beats_s, beats_s + _SLOW_S) - 1
    beats, seconds = (sums[ends] - sums for sums in np.cumsum([known, np.where(known, rr_s, 0)], 1))
    starts_s = beats_s[(seconds > 0.8 * _SLOW_S) & (60 * beats < _SLOW_PER_MIN * seconds)]
    return (Span(start_s, start_s + _SLOW_S) for start_s in starts_s.tolist())


def _sudden_death(comments: str) -> Iterator[Span]:
    for hours, minutes, seconds in re.findall(r"vfon: *(\d+):(\d+):(\d+)", comments):
        yield Span(3600 * int(hours) + 60 * int(minutes) + int(seconds), math.inf)
