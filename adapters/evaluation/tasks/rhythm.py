"""Strips against the one label that RECORDS.csv gives each, as in the 2017 challenge."""

from collections import Counter
from functools import partial
from typing import Any

from wardbeat.engine import WardbeatError

from ..folder import Record
from ..trial import Conditions, Trial
from . import Options
from .confusion import NO_ANSWER, Confusion, by_class, count, mean_f1, shown, table

_LABELS = {"N": "normal", "A": "af", "O": "other", "~": "noisy"}
_CLASSES = {f"rhythm_{name}": name for name in _LABELS.values()}


def score(records: list[Record], options: Options) -> dict[str, Any]:
    if not any(record.row.get("label") in _LABELS for record in records):
        raise WardbeatError(
            f"No strip in {records[0].folder} is labelled. "
            "List them in a RECORDS.csv with the columns record and label: N, A, O or ~."
        )
    conditions = Conditions(options.profile, lead=options.lead)
    confusion, unscored = count(partial(_compare, conditions), records, options.jobs)
    classes = by_class(confusion, list(_LABELS.values()))
    return {
        "strips": confusion.total(),
        "mean_f1": mean_f1(classes, {"normal": 1, "af": 1, "other": 1}),
        "classes": classes,
        "unscored": unscored,
    }


def describe(summary: dict[str, Any]) -> str:
    return (
        f"{table(summary['classes'])}\n\nStrips scored: {summary['strips']}.\n"
        f"Mean F1 of normal, AF and other: {shown(summary['mean_f1'])}"
    )


def _compare(conditions: Conditions, record: Record) -> Confusion:
    """A recording of several strips is what most of them are."""
    label = record.row.get("label", "")
    if label not in _LABELS:
        raise WardbeatError(f"Its label is {label!r}. In RECORDS.csv, give it N, A, O or ~.")
    episodes = Trial(record, conditions).results.episodes
    called = Counter(_CLASSES[each.kind.name] for each in episodes if each.kind.name in _CLASSES)
    return Counter([(_LABELS[label], called.most_common(1)[0][0] if called else NO_ANSWER)])
