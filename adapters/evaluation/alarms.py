"""Confirming a bedside monitor's alarms, as in the PhysioNet/CinC challenge of 2015."""

from collections.abc import Iterable
from typing import NamedTuple

from wardbeat.engine import Results, Span, WardbeatError

from .counts import DetectionCounts, percent
from .episodes import spans_of

_LAST_S = 16
_MISS_WEIGHT = 5
_VF = ("ventricular_fibrillation",)
_VT = ("ventricular_tachycardia", "sustained_ventricular_tachycardia", *_VF)
_CONFIRMED_BY = {
    "asystole": ("asystole",),
    "bradycardia": ("extreme_bradycardia", "asystole"),
    "tachycardia": ("extreme_tachycardia", *_VT),
    "ventricular_tachycardia": _VT,
    "ventricular_flutter_fib": _VF,
}


class Alarm(NamedTuple):
    """Raised at the end of its record, and judged true or false by people."""

    name: str
    true: bool


def read_alarm(row: dict[str, str]) -> Alarm | None:
    if "verdict" not in row:
        return None
    name, verdict = row.get("alarm", "").lower(), row["verdict"].lower()
    if name not in _CONFIRMED_BY or verdict not in ("true", "false"):
        raise WardbeatError(
            "In RECORDS.csv its verdict must be true or false, and its alarm one of: "
            f"{', '.join(_CONFIRMED_BY)}."
        )
    return Alarm(name, verdict == "true")


def score_alarm(alarm: Alarm, results: Results) -> dict[str, DetectionCounts]:
    """It is confirmed by the same finding, or a graver one of its family, shortly before it."""
    last = Span(results.duration_s - _LAST_S, results.duration_s)
    confirmed = any(map(last.touches, spans_of(results, _CONFIRMED_BY[alarm.name])))
    found = int(alarm.true and confirmed)
    missed = [last] if alarm.true and not confirmed else []
    false = [last] if confirmed and not alarm.true else []
    counts = DetectionCounts(found, len(missed), found, len(false), (), missed, false)
    return {f"{alarm.name}_alarms": counts}


def challenge_score(counts: Iterable[DetectionCounts]) -> float | None:
    """With counts for each alarm: the share judged right, with a missed true one weighing five."""
    alarms = list(counts)
    total = sum(alarms, DetectionCounts())
    right = len(alarms) - total.missed - total.false
    return percent(right, right + total.false + _MISS_WEIGHT * total.missed)
