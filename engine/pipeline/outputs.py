"""Checking what a detector reports and provides, before anything else builds on it."""

import math
from copy import copy
from typing import Any, get_args

from ..core.kinds import EpisodeKind, MeasurementKind
from ..core.products import BEATS, AtrialRhythm, Beat, BeatLabel, Beats, Quality, VentricularRhythm
from ..sdk.declaration import Declaration
from ..sdk.step import HISTORY_S, Doubted, Measured, Report, Step
from .guard import DetectorFault, T

_MOST_REPORTS = 1000
_MOST_BEATS = 1000
_SAME_BEAT_S = 0.2
"""No heart beats twice in this time, so such a step back is a repeat, and is left out."""
_LABELS = get_args(BeatLabel)


def take_reports(declared: Declaration, reports: list[Report]) -> list[Report]:
    if len(reports) > _MOST_REPORTS:
        raise DetectorFault(f"it made over {_MOST_REPORTS} reports in one step")
    taken = [each if isinstance(each, Doubted) else _declared(declared, each) for each in reports]
    reports.clear()
    return taken


def _declared(declared: Declaration, report: Any) -> Any:
    expected = MeasurementKind if isinstance(report, Measured) else EpisodeKind
    if not isinstance(report.kind, expected) or report.kind not in declared.own_kinds:
        raise DetectorFault(f"it reported something that is no {expected.__name__} in `kinds`")
    kind = declared.kinds[declared.own_kinds.index(report.kind)]
    return report if kind is report.kind else report._replace(kind=kind)


def check_products(
    declared: Declaration, provided: dict[str, Any], step: Step, last_beat_s: dict[str, float]
) -> None:
    """Make wardbeat's own products immutable, with plain numbers in them, or refuse them.

    `last_beat_s` is the instance's last beat in each product, and is brought up to date.
    """
    for product in declared.provides:
        name = product.name
        value = provided.get(name)
        if not isinstance(value, product.value_type):
            raise DetectorFault(f"it must provide {name} in every step")
        if isinstance(value, Beats):
            value = provided[name] = _beats(value, step.end_s, last_beat_s.get(name, -1.0))
            if value.new:
                last_beat_s[name] = value.new[-1].time_s
            # Asystole is judged up to this time, so one that stood still would hide it.
            if (
                name == BEATS.name
                and step.end_s - value.until_s > declared.look_ahead_s + HISTORY_S
            ):
                raise DetectorFault("its beats' `until_s` trails far more than its `look_ahead_s`")
        elif isinstance(value, Quality):
            connected, usable = tuple(map(bool, value.connected)), tuple(map(bool, value.usable))
            if step.leads and not len(connected) == len(usable) == len(step.leads):
                raise DetectorFault("its Quality must have one entry for each of `step.leads`")
            if not type(value.connected) is type(value.usable) is tuple:
                provided[name] = _with(value, connected=connected, usable=usable)
        elif isinstance(value, VentricularRhythm):
            if not type(value.fibrillation) is type(value.tachycardia) is bool:
                flags = {"fibrillation": value.fibrillation, "tachycardia": value.tachycardia}
                provided[name] = _with(value, **{key: bool(each) for key, each in flags.items()})
        elif isinstance(value, AtrialRhythm):
            total = (value.fibrillation_since_s or 0) + value.probability
            total += (value.flutter_since_s or 0) + value.flutter_probability
            if not math.isfinite(total):
                raise DetectorFault("its AtrialRhythm must hold finite numbers")
    if len(provided) > len(declared.provides):
        raise DetectorFault("it set a product that is not in its `provides`")


def _beats(beats: Beats, end_s: float, last_s: float) -> Beats:
    if len(beats.new) > _MOST_BEATS:
        raise DetectorFault(f"it handed over more than {_MOST_BEATS} beats in one step")
    until_s = beats.until_s
    if type(beats.new) is tuple and isinstance(until_s, float) and until_s <= end_s:
        before_s = last_s
        for beat in beats.new:
            if not _is_sound(beat, before_s, end_s):
                break
            before_s = beat.time_s
        else:
            return beats
    if math.isnan(until_s):
        raise DetectorFault("its beats' `until_s` is NaN")
    new = []
    for given in beats.new:
        time_s, rr_s = float(given.time_s), given.rr_s and float(given.rr_s)
        if 0 <= last_s - time_s < _SAME_BEAT_S:
            continue
        label = next((each for each in _LABELS if each == given.label), given.label)
        optional = given.features, given.scores, given.probabilities
        new.append(Beat(time_s, label, rr_s, bool(given.reliable), *optional))
        if not _is_sound(new[-1], last_s, end_s):
            raise DetectorFault(
                "its beats must be in order, in seconds and not after the step, "
                "with a label of N, S, V, F or Q, and `rr_s` None or over 0"
            )
        last_s = time_s
    return _with(beats, new=tuple(new), until_s=min(float(until_s), end_s))


def _is_sound(beat: Beat, last_s: float, end_s: float) -> bool:
    time_s, rr_s = beat.time_s, beat.rr_s
    return (
        isinstance(time_s, float)
        and last_s < time_s <= end_s + 1
        and (rr_s is None or (isinstance(rr_s, float) and 0 < rr_s < math.inf))
        and type(beat.label) is str
        and beat.label in _LABELS
        and type(beat.reliable) is bool
    )


def _with(value: T, **plain: Any) -> T:
    """A copy with these fields. That of a subclass keeps its further ones."""
    value = copy(value)
    for name, each in plain.items():
        object.__setattr__(value, name, each)
    return value
