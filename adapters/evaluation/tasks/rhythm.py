"""Strips against the one label that RECORDS.csv gives each, as in the 2017 challenge."""

from collections import Counter
from typing import Any

from wardbeat.engine import EvaluationRecord, EvaluationTask, WardbeatError

from .confusion import NO_ANSWER, Confusion, by_class, mean_f1, shown, table

_LABELS = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}
_CLASSES = {f"rhythm_{name}": name for name in _LABELS.values()}


def _labelled(records: list[EvaluationRecord]) -> list[EvaluationRecord]:
    if not any(record.row.get("label") in _LABELS for record in records):
        raise WardbeatError(
            f"No strip in {records[0].file('hea').parent} is labelled. "
            "List them in a RECORDS.csv with the columns record and label: N, A, O or ~."
        )
    return records


def summarise(scores: list[Confusion]) -> dict[str, Any]:
    confusion: Confusion = sum(scores, Counter())
    classes = by_class(confusion, list(_LABELS.values()))
    return {
        "strips": confusion.total(),
        "mean_f1": mean_f1(classes, {"normal": 1, "af": 1, "other": 1}),
        "classes": classes,
    }


def describe(summary: dict[str, Any]) -> str:
    return (
        f"{table(summary['classes'])}\n\nStrips scored: {summary['strips']}.\n"
        f"Mean F1 of normal, AF and other: {shown(summary['mean_f1'])}"
    )


def score(record: EvaluationRecord) -> Confusion:
    """A recording of several strips is what most of them are."""
    label = record.row.get("label", "")
    if label not in _LABELS:
        raise WardbeatError(f"Its label is {label!r}. In RECORDS.csv, give it N, A, O or ~.")
    episodes = record.analyse().episodes
    called = Counter(_CLASSES[each.kind.name] for each in episodes if each.kind.name in _CLASSES)
    return Counter([(_LABELS[label], called.most_common(1)[0][0] if called else NO_ANSWER)])


TASK = EvaluationTask("rhythm", score, summarise, describe, select=_labelled)
