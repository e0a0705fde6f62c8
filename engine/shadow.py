"""Comparing the alerts that a ward's shadow would have raised with the live ones."""

import math
from typing import Any

from sqlmodel import Session

from .errors import WardbeatError
from .findings import Finding
from .keys import bed_key
from .store.alerts import find_alerts
from .wards import get_ward, shadow_began

_NOT_FROM_DETECTORS = {"feed_lost", "patient_conflict"}


def compare_alerts(session: Session, ward_name: str, since_s: float) -> list[dict[str, Any]]:
    """Counts by kind. Two alerts agree if their episodes overlap in one bed."""
    ward = get_ward(session, ward_name)
    began = shadow_began(session, ward.name)
    if began is None:
        raise WardbeatError(
            f"Ward {ward.name} has nothing in shadow. Use `plugins enable` or `set` with --shadow."
        )
    since_s = max(since_s, began.time_s)
    live, shadow = (
        find_alerts(session, ward=ward.name, shadow=flag, since_s=since_s) for flag in (False, True)
    )
    rows = []
    for kind in sorted({finding.kind for finding in (*live, *shadow)} - _NOT_FROM_DETECTORS):
        ours, theirs = ([each for each in side if each.kind == kind] for side in (live, shadow))
        rows.append(
            {
                "kind": kind,
                "live": len(ours),
                "shadow": len(theirs),
                "only_live": _unmatched(ours, theirs),
                "only_shadow": _unmatched(theirs, ours),
            }
        )
    return rows


def _unmatched(findings: list[Finding], others: list[Finding]) -> int:
    return sum(not any(_overlap(finding, other) for other in others) for finding in findings)


def _overlap(one: Finding, other: Finding) -> bool:
    same_bed = bed_key(one.location, one.patient) == bed_key(other.location, other.patient)
    first_end_s = min(each.end.timestamp() if each.end else math.inf for each in (one, other))
    return same_bed and max(one.start, other.start).timestamp() <= first_end_s
