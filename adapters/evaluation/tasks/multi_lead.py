"""Every five seconds of annotated records against the rhythm that their marks amount to."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from wardbeat.adapters.common.spans import total_s, within
from wardbeat.engine import (
    EvaluationRecord,
    EvaluationTask,
    Reference,
    Results,
    Span,
    WardbeatError,
)

from .confusion import NO_ANSWER, Confusion, by_class, mean_f1, shown, table

PAPERS_MIX = {"sinus": 4000, "noise": 3000, "vt": 249, "af": 1452, "bigeminy": 896, "pvc": 2374}
"""Kim's windows of each class."""

_CLASSES = {f"multi_lead_{name}": name for name in PAPERS_MIX}
_WINDOW_S = 5
_LEAST_VT_S = 1.0
_SINUS = frozenset({"N", "NSR", "SBR", "BI", "B", "T", "AB", "PREX"})
"""Marks of a sinus rhythm, with or without ectopic beats."""


def summarise(scores: list[Confusion]) -> dict[str, Any]:
    confusion: Confusion = sum(scores, Counter())
    classes = by_class(confusion, list(PAPERS_MIX))
    reweighted = by_class(confusion, list(PAPERS_MIX), PAPERS_MIX)
    return {
        "windows": confusion.total(),
        "weighted_f1": mean_f1(classes, {name: row["count"] for name, row in classes.items()}),
        "classes": classes,
        "at_papers_mix": {
            "weighted_f1": mean_f1(reweighted, PAPERS_MIX),
            "f1": {name: row["f1"] for name, row in reweighted.items()},
        },
    }


def describe(summary: dict[str, Any]) -> str:
    return (
        f"{table(summary['classes'])}\n\nWindows scored: {summary['windows']}.\n"
        f"Weighted F1: {shown(summary['weighted_f1'])}, or "
        f"{shown(summary['at_papers_mix']['weighted_f1'])} at the paper's mix of these classes"
    )


def score(record: EvaluationRecord) -> Confusion:
    if not (record.reference.rhythms or len(record.reference.beats_s)):
        raise WardbeatError("It has no marks of beats or rhythms. Add its annotations.")
    return compare(record.reference, record.analyse())


def compare(reference: Reference, results: Results, noisy: Sequence[Span] = ()) -> Confusion:
    """`noisy` is where noise was mixed in. The databases' own marks of it often are readable."""
    called = [NO_ANSWER] * int(results.duration_s // _WINDOW_S)
    for episode in results.episodes:
        if name := _CLASSES.get(episode.kind.name):
            first, stop = (round((s or 0) / _WINDOW_S) for s in (episode.start_s, episode.end_s))
            called[first:stop] = [name] * len(called[first:stop])
    confusion: Confusion = Counter()
    for index, answer in enumerate(called):
        window = Span(index * _WINDOW_S, (index + 1) * _WINDOW_S)
        true = "noise" if within(noisy, window) else _label(reference, window)
        # Where no beats are marked, a claim of ectopic ones cannot be checked.
        unchecked = true == "sinus" and answer in ("pvc", "bigeminy") and not len(reference.beats_s)
        if true and not unchecked:
            confusion[true, answer] += 1
    return confusion


def _label(reference: Reference, window: Span) -> str | None:
    """None for a rhythm that is not among the six, and for the change from one to another."""
    parts = {name: within(spans, window) for name, spans in reference.rhythms.items()}
    marked_s = {name: total_s(spans) for name, spans in parts.items() if spans}
    inside = slice(*np.searchsorted(reference.beats_s, window))
    ventricular = reference.labels[inside] == "V"
    if "VF" in marked_s:
        return None
    if marked_s.get("VT", 0) >= _LEAST_VT_S:
        return "vt"
    if set(marked_s) == {"AFIB"}:
        return "af"
    if not set(marked_s) <= _SINUS or not (marked_s or len(ventricular)):
        return None
    if not len(reference.beats_s):
        return "sinus" if set(marked_s) <= {"N", "NSR", "SBR", "BI"} else None
    if ventricular.sum() >= 2 and np.diff(ventricular).all():
        return "bigeminy"
    return "pvc" if ventricular.any() else "sinus"


TASK = EvaluationTask("multi_lead", score, summarise, describe)
