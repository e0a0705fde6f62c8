"""Confirming a bedside monitor's alarms, as in the PhysioNet/CinC challenge of 2015."""

from collections.abc import Iterable
from typing import NamedTuple

from wardbeat.engine import Results, Span, WardbeatError

from .episodes import spans_of
from .tally import Mistake, Tally, percent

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


def score_alarm(alarm: Alarm, results: Results) -> dict[str, Tally]:
    """It is confirmed by the same finding, or a graver one of its family, shortly before it."""
    last = Span(results.duration_s - _LAST_S, results.duration_s)
    confirmed = any(map(last.touches, spans_of(results, _CONFIRMED_BY[alarm.name])))
    if alarm.true and confirmed:
        tally = Tally(found=1, right=1)
    elif alarm.true:
        tally = Tally(missed=1, mistakes=(Mistake("missed", last),))
    elif confirmed:
        tally = Tally(false=1, mistakes=(Mistake("false", last),))
    else:
        tally = Tally()
    return {f"{alarm.name}_alarms": tally}


def challenge_score(tallies: Iterable[Tally]) -> float | None:
    """Of one tally for each alarm: the share judged right, with a missed true one weighing five."""
    alarms = list(tallies)
    total = sum(alarms, Tally())
    right = len(alarms) - total.missed - total.false
    return percent(right, right + total.false + _MISS_WEIGHT * total.missed)
