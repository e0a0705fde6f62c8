"""When each event that `early_warning` foresees was under way, by a record's annotations."""

import math
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from wardbeat.adapters.common.spans import covered, union
from wardbeat.engine import Reference, Span

_RUN_S = 1.2
"""Three beats within this time are over 100 a minute."""
_SLOW_PER_MIN, _RAPID_PER_MIN = 50, 110
_RATE_S, _LONGEST_RR_S = 30, 3.0


def events(reference: Reference, comments: str) -> dict[str, list[Span]]:
    """Bradycardia and rapid AF can be told only where beats are marked."""

    def marked(*names: str) -> list[Span]:
        return [span for name in names for span in reference.rhythms.get(name, ())]

    found = {
        "af": marked("AFIB", "AFL"),
        "svt": [*marked("SVTA"), *_runs(reference, "S")],
        "vt": [*marked("VT", "VF"), *_runs(reference, "V"), *_sudden_death(comments)],
    }
    if len(beats_s := reference.beats_s):
        per_min = _rates_per_min(beats_s)
        in_af = covered(
            beats_s, (Span(a, b - _RATE_S) for a, b in marked("AFIB") if b - a > _RATE_S)
        )
        rapid = in_af & (per_min > _RAPID_PER_MIN)
        for event, holds in (("bradycardia", per_min < _SLOW_PER_MIN), ("rvr", rapid)):
            found[event] = [Span(start_s, start_s + _RATE_S) for start_s in beats_s[holds].tolist()]
    return {event: union(spans) for event, spans in found.items()}


def _runs(reference: Reference, label: str) -> Iterator[Span]:
    beats_s, labelled = reference.beats_s, reference.labels == label
    threes = labelled[:-2] & labelled[1:-1] & labelled[2:] & (beats_s[2:] - beats_s[:-2] < _RUN_S)
    return map(Span, beats_s[:-2][threes].tolist(), beats_s[2:][threes].tolist())


def _rates_per_min(beats_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """Over the half minute from each beat. A gap in the marks is no slow beat, and may give NaN."""
    rr_s = np.diff(beats_s, prepend=-np.inf)
    known = rr_s <= _LONGEST_RR_S
    ends = np.searchsorted(beats_s, beats_s + _RATE_S) - 1
    beats, seconds = (sums[ends] - sums for sums in np.cumsum([known, np.where(known, rr_s, 0)], 1))
    return np.asarray(60 * beats / np.where(seconds > 0.8 * _RATE_S, seconds, np.nan))


def _sudden_death(comments: str) -> Iterator[Span]:
    for hours, minutes, seconds in re.findall(r"vfon: *(\d+):(\d+):(\d+)", comments):
        yield Span(3600 * int(hours) + 60 * int(minutes) + int(seconds), math.inf)
