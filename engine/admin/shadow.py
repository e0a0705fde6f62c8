"""Comparing the alerts that a ward's shadow would have raised with the live ones."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sqlmodel import Session

from ..core.errors import WardbeatError
from ..core.findings import Finding
from ..core.keys import bed_key
from ..core.kinds import ENGINE_KINDS, PLUGIN_FAILED
from ..core.settings import unknown
from ..sdk.detector import Detector
from ..store.alerts import find_alerts
from .wards import get_ward, shadow_began

_NOT_FROM_DETECTORS = {kind.name for kind in ENGINE_KINDS if kind is not PLUGIN_FAILED}


def parse_pair(text: str, detectors: Mapping[str, type[Detector]]) -> tuple[str, str]:
    live, equals, shadow = text.partition("=")
    if not equals:
        raise WardbeatError(f"Write the pair {text!r} as LIVE_KIND=SHADOW_KIND.")
    known = sorted({kind.name for detector in detectors.values() for kind in detector.kinds})
    for name in (live, shadow):
        if name not in known:
            raise WardbeatError(unknown("finding", name, known))
    return live, shadow


def compare_alerts(
    session: Session, ward_name: str, since_s: float, pairs: Sequence[tuple[str, str]] = ()
) -> list[dict[str, Any]]:
    """Counts by kind. Two alerts agree if their episodes overlap in one bed.

    A pair of a live kind and a shadow kind gets one row, in place of theirs.
    """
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
    kinds = {finding.kind for finding in (*live, *shadow)}.difference(_NOT_FROM_DETECTORS, *pairs)
    rows = []
    for kind, shadow_kind in (*pairs, *((kind, kind) for kind in sorted(kinds))):
        ours = [each for each in live if each.kind == kind]
        theirs = [each for each in shadow if each.kind == shadow_kind]
        rows.append(
            {
                "kind": kind if kind == shadow_kind else f"{kind}={shadow_kind}",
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
