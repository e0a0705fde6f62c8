"""Writing findings: keep the present state of each, and queue it for the sinks."""

import logging
import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from sqlmodel import Session, col, or_, select

from ..admin.routing import route
from ..core.keys import fold
from ..core.kinds import NOT_MONITORED
from ..core.logs import describe
from ..patients.census import Census, Effect
from ..sdk.connectors import Sink
from ..store import outbox, upsert
from ..store.partitions import Partition
from ..store.tables import BedRow, FindingRow
from .pending import PendingFinding

log = logging.getLogger(__name__)

_CHUNK = 500
_KEPT = ("revision", "start", "detected", "review")
_LONGEST_SPAN_S = 3600
"""A measurement that began this long before an ADT event may reach across it."""


class FindingWriter:
    def __init__(self, sinks: Mapping[str, Sink]) -> None:
        self._sinks = sinks

    def write(self, session: Session, findings: Sequence[PendingFinding]) -> None:
        """A finding keeps its first patient, until ADT or the discovery of a wrong clock."""
        for at in range(0, len(findings), _CHUNK):
            self._write(session, findings[at : at + _CHUNK], keep_patient=True)

    def reattribute(
        self, session: Session, census: Census, effect: Effect, partition: Partition
    ) -> None:
        """Send again, to the right patient, whatever a late ADT event has proved wrong."""
        keys = session.exec(select(BedRow.key).where(col(BedRow.name).in_(effect.bed_keys)))
        affected = or_(
            col(FindingRow.bed_key).in_({*effect.bed_keys, *keys}),
            col(FindingRow.stated_patient_id).in_(effect.patient_ids),
        )
        since_s = effect.since_s - _LONGEST_SPAN_S
        rows = {
            row.id: row
            for start_s in (FindingRow.start_s, FindingRow.skewed_start_s)
            for row in session.exec(select(FindingRow).where(affected, col(start_s) >= since_s))
            if partition.holds(row.bed_key)
        }
        corrections = [
            corrected.as_update()
            for stored in map(PendingFinding.stored, rows.values())
            if (corrected := stored.attributed(census)).finding.patient != stored.finding.patient
        ]
        for at in range(0, len(corrections), _CHUNK):
            self._write(session, corrections[at : at + _CHUNK], keep_patient=False)

    def _write(
        self, session: Session, findings: Sequence[PendingFinding], keep_patient: bool
    ) -> None:
        ids = {pending.finding.id for pending in findings}
        # Locked, or this could write over a verdict that a clinician is giving just now.
        stored = select(FindingRow).where(col(FindingRow.id).in_(ids)).with_for_update()
        fresh = stored.execution_options(populate_existing=True)
        known = {row.id: PendingFinding.stored(row) for row in session.exec(fresh)}
        rows, deliveries = {}, []
        for pending in findings:
            before = known.get(pending.finding.id)
            revised = _revised(pending, before, keep_patient) if before else pending
            if revised is None:
                continue
            finding = revised.finding
            known[finding.id], rows[finding.id] = revised, _row(revised)
            for name, sink in () if pending.shadow else self._sinks.items():
                try:
                    routed = route(sink, finding, pending.partner)
                except Exception as error:
                    log.error("Sink %s could not choose, so it gets all: %s", name, describe(error))
                    routed = finding
                if routed:
                    deliveries.append((name, routed))
        upsert(session, FindingRow, list(rows.values()))
        outbox.enqueue(session, deliveries)


def open_findings(session: Session, partition: Partition) -> list[PendingFinding]:
    """Those that the analysis must end. The coverage monitor ends its own."""
    is_open = col(FindingRow.is_open).is_(True)
    rows = session.exec(select(FindingRow).where(is_open, FindingRow.kind != NOT_MONITORED.name))
    return [PendingFinding.stored(row) for row in rows if partition.holds(row.bed_key)]


def _revised(
    pending: PendingFinding, stored: PendingFinding, keep_patient: bool
) -> PendingFinding | None:
    """The next revision, or None if nothing is new."""
    finding, before = pending.finding, stored.finding
    # Times stay as first told, though the stream's clock follows the monitor's drift.
    alert = finding.alert
    if alert and before.alert:
        raised = before.alert.raised
        alert = alert.model_copy(
            update={"raised": raised, "ended": _not_before(alert.ended, raised)}
        )
    clock_found_wrong = finding.clock_offset_s and not before.clock_offset_s
    revised = stored.changed(
        **{name: getattr(finding, name) for name in type(finding).model_fields if name not in _KEPT}
    ).changed(
        end=_not_before(finding.end, before.start),
        alert=alert,
        strip=before.strip or finding.strip,
        clock_offset_s=before.clock_offset_s or finding.clock_offset_s,
        patient=before.patient if keep_patient and not clock_found_wrong else finding.patient,
    )
    return None if revised.finding == before else revised.changed(revision=before.revision + 1)


def _not_before(time: datetime | None, earliest: datetime) -> datetime | None:
    return time and max(time, earliest)


def _row(pending: PendingFinding) -> dict[str, Any]:
    finding, stated = pending.finding, pending.stated
    start_s = finding.start.timestamp()
    return {
        "id": finding.id,
        "kind": finding.kind,
        "bed_key": pending.bed_key,
        "ward_key": fold(finding.location.ward),
        "stated_patient_id": stated and stated.id,
        "stated_authority": stated and stated.authority,
        "start_s": start_s,
        "skewed_start_s": start_s + finding.clock_offset_s if finding.clock_offset_s else None,
        "contested": pending.contested,
        "is_open": finding.end is None,
        "alert_raised_s": finding.alert and finding.alert.raised.timestamp(),
        "is_alerting": bool(finding.alert and not finding.alert.ended),
        "shadow": pending.shadow,
        "verdict": finding.review and finding.review.verdict,
        "written_s": time.time(),
        "document": finding.model_dump_json(),
    }
