"""Scoring a plugin that puts each stretch of signal into one of a few classes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from ..counts import DetectionCounts

Confusion: TypeAlias = Counter[tuple[str, str]]
"""How often each class of the reference was called each class."""

NO_ANSWER = "none"


def by_class(
    confusion: Confusion, classes: Sequence[str], mix: dict[str, int] | None = None
) -> dict[str, dict[str, Any]]:
    """With `mix`, F1 is what it would be if the classes were as common as that says."""
    totals = {
        name: sum(n for (true, _), n in confusion.items() if true == name) for name in classes
    }
    weights = {name: mix[name] / max(totals[name], 1) if mix else 1 for name in classes}
    figures = {}
    for name in classes:
        right = confusion[name, name] * weights[name]
        false = sum(confusion[other, name] * weights[other] for other in classes if other != name)
        f1 = DetectionCounts(right, totals[name] * weights[name] - right, right, false).f1
        figures[name] = {
            "count": totals[name],
            "f1": None if f1 is None or not totals[name] else f1 / 100,
            "called": {called: confusion[name, called] for called in (*classes, NO_ANSWER)},
        }
    return figures


def mean_f1(classes: dict[str, dict[str, Any]], weights: dict[str, int]) -> float | None:
    """Over those of the weighted classes that the reference has."""
    present = {name: weight for name, weight in weights.items() if classes[name]["count"]}
    total = sum(weight * classes[name]["f1"] for name, weight in present.items())
    return total / sum(present.values()) if present else None


def table(classes: dict[str, dict[str, Any]]) -> str:
    """A row for each class of the reference, and a column for what it was called."""
    rows: list[Iterable[object]] = [("Reference", *classes, NO_ANSWER, "F1")]
    rows += [(name, *row["called"].values(), shown(row["f1"])) for name, row in classes.items()]
    return "\n".join("".join(f"{cell!s:>10}" for cell in row) for row in rows)


def shown(f1: float | None) -> str:
    return "-" if f1 is None else f"{f1:.3f}"
