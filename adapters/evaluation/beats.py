"""Scoring beats one by one, as ANSI/AAMI EC57 does."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from wardbeat.adapters.common.spans import covered, without
from wardbeat.engine import Reference, Span

from .counts import DetectionCounts

TOLERANCE_S = 0.15
NO_BEAT = "-"

_TASKS = {
    # The classes that count, and the reference classes that may be called so without error.
    "qrs": ("NSVFQ", ""),
    "v": ("V", "FQ"),
    "s": ("S", ""),
}


def match(reference_s: NDArray[np.float64], found_s: NDArray[np.float64]) -> dict[int, int]:
    """Pair the indices of two sorted lists of times within the tolerance, closest first."""
    reach_s = TOLERANCE_S + 1e-9
    firsts = np.searchsorted(found_s, reference_s - reach_s).tolist()
    stops = np.searchsorted(found_s, reference_s + reach_s).tolist()
    theirs_s, ours_s = reference_s.tolist(), found_s.tolist()
    candidates = sorted(
        (abs(time_s - ours_s[ours]), theirs, ours)
        for theirs, time_s in enumerate(theirs_s)
        for ours in range(firsts[theirs], stops[theirs])
    )
    pairs: dict[int, int] = {}
    taken = set()
    for _, theirs, ours in candidates:
        if theirs not in pairs and ours not in taken:
            pairs[theirs] = ours
            taken.add(ours)
    return pairs


class Comparison:
    """Every beat of either side, with both of its labels. Marked VF has no beats to find."""

    def __init__(
        self,
        reference: Reference,
        found_s: NDArray[np.float64],
        labels: list[str],
        scored: list[Span],
    ) -> None:
        pairs = match(reference.beats_s, found_s)
        extra = sorted(set(range(len(labels))) - set(pairs.values()))
        ours = [labels[pairs[i]] if i in pairs else NO_BEAT for i in range(len(reference.labels))]
        times_s = np.concatenate((reference.beats_s, found_s[extra]))
        kept = covered(times_s, without(scored, reference.rhythms.get("VF", [])))
        self._times_s = times_s[kept]
        self._theirs = np.array([*reference.labels, *NO_BEAT * len(extra)], "U1")[kept]
        self._ours = np.array([*ours, *(labels[index] for index in extra)], "U1")[kept]

    def counts(self) -> dict[str, DetectionCounts]:
        return {task: self._count(*rule) for task, rule in _TASKS.items()}

    def confusion(self) -> Counter[str]:
        """Beats by the reference's class and then ours, such as "VN"."""
        return Counter(np.char.add(self._theirs, self._ours).tolist())

    def _count(self, classes: str, excused: str) -> DetectionCounts:
        real, called = np.isin(self._theirs, [*classes]), np.isin(self._ours, [*classes])
        missed_s = self._times_s[real & ~called].tolist()
        false_s = self._times_s[called & ~np.isin(self._theirs, [*classes, *excused])].tolist()
        missed, false = ([Span(s, s) for s in times_s] for times_s in (missed_s, false_s))
        hits = int((real & called).sum())
        return DetectionCounts(hits, len(missed), hits, len(false), (), missed, false)
