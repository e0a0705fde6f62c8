"""Checking what a detector reports and provides, before anything else builds on it."""

import math
from copy import copy
from typing import Any, get_args

from .declaration import Declaration
from .guard import DetectorFault, T
from .kinds import EpisodeKind, MeasurementKind
from .products import BEATS, AtrialRhythm, Beat, BeatLabel, Beats, Quality, VentricularRhythm
from .step import HISTORY_S, Doubted, Measured, Report, Step

_MOST_REPORTS = 1000
_MOST_BEATS = 1000
_SAME_BEAT_S = 0.2
"""No heart beats twice in this time, so such a step back is a repeat, and is left out."""
_LABELS = get_args(BeatLabel)


def checked_reports(declared: Declaration, reports: list[Report]) -> list[Report]:
    if len(reports) > _MOST_REPORTS:
        raise DetectorFault(f"it made over {_MOST_REPORTS} reports in one step")
    return [each if isinstance(each, Doubted) else _declared(declared, each) for each in reports]


def _declared(declared: Declaration, report: Any) -> Any:
    expected = MeasurementKind if isinstance(report, Measured) else EpisodeKind
    if not isinstance(report.kind, expected) or report.kind not in declared.own_kinds:
        raise DetectorFault(f"it reported something that is no {expected.__name__} in `kinds`")
    kind = declared.kinds[declared.own_kinds.index(report.kind)]
    return report if kind is report.kind else report._replace(kind=kind)


def checked_products(
    declared: Declaration, provided: dict[str, Any], step: Step, last_beat_s: dict[str, float]
) -> dict[str, Any]:
    """wardbeat's own products come out immutable, and with plain numbers in them.

    `last_beat_s` is the instance's last beat in each product, and is brought up to date.
    """
    checked = {}
    for product in declared.provides:
        value = provided.get(product.name)
        if not isinstance(value, product.value_type):
            raise DetectorFault(f"it must provide {product.name} in every step")
        if isinstance(value, Beats):
            value = _beats(value, step, last_beat_s.get(product.name, -1.0))
            if value.new:
                last_beat_s[product.name] = value.new[-1].time_s
            # Asystole is judged up to this time, so one that stood still would hide it.
            longest_s = declared.look_ahead_s + HISTORY_S
            if product.name == BEATS.name and step.end_s - value.until_s > longest_s:
                raise DetectorFault(f"its beats' `until_s` trails the step by over {longest_s:g} s")
        elif isinstance(value, Quality):
            if step.leads and not len(value.connected) == len(value.usable) == len(step.leads):
                raise DetectorFault("its Quality must have one entry for each of `step.leads`")
            value = _with(value, connected=_flags(value.connected), usable=_flags(value.usable))
        elif isinstance(value, VentricularRhythm):
            fibrillation, tachycardia = _flags((value.fibrillation, value.tachycardia))
            value = _with(value, fibrillation=fibrillation, tachycardia=tachycardia)
        elif isinstance(value, AtrialRhythm):
            total = (value.fibrillation_since_s or 0) + value.probability
            if not math.isfinite(total):
                raise DetectorFault("its AtrialRhythm must hold finite numbers")
        checked[product.name] = value
    if len(provided) > len(checked):
        raise DetectorFault("it set a product that is not in its `provides`")
    return checked


def _beats(beats: Beats, step: Step, last_s: float) -> Beats:
    if len(beats.new) > _MOST_BEATS or math.isnan(beats.until_s):
        raise DetectorFault(f"its Beats must have an `until_s`, and {_MOST_BEATS} beats at most")
    new = []
    for beat in beats.new:
        time_s, rr_s = beat.time_s, beat.rr_s
        if 0 <= last_s - time_s < _SAME_BEAT_S:
            continue
        if not last_s < time_s <= step.end_s + 1:
            raise DetectorFault("its beats must be in order, in seconds, and not after the step")
        if beat.label not in _LABELS or not (rr_s is None or 0 < rr_s < math.inf):
            raise DetectorFault(
                "a beat needs a label of N, S, V, F or Q, and `rr_s` None or over 0"
            )
        is_plain = isinstance(time_s, float) and (rr_s is None or isinstance(rr_s, float))
        if not (is_plain and type(beat.label) is str and type(beat.reliable) is bool):
            label = _LABELS[_LABELS.index(beat.label)]
            beat = Beat(
                float(time_s), label, rr_s and float(rr_s), bool(beat.reliable), beat.features
            )
        new.append(beat)
        last_s = time_s
    return _with(beats, new=tuple(new), until_s=min(float(beats.until_s), step.end_s))


def _flags(values: Any) -> tuple[bool, ...]:
    return tuple(map(bool, values))


def _with(value: T, **plain: Any) -> T:
    """A copy with these fields. That of a subclass keeps its further ones."""
    if type(value) in (Beats, Quality, VentricularRhythm):
        return type(value)(**plain)
    value = copy(value)
    for name, each in plain.items():
        object.__setattr__(value, name, each)
    return value
