"""Writing findings: settle the patient, keep the present state, and queue it for the sinks."""

import logging
import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from sqlmodel import Session, col, or_, select

from ..census import Census, Effect
from ..connectors import Sink
from ..findings import Finding
from ..keys import fold
from ..logs import describe
from ..messages import Location, Patient
from ..routing import route
from ..store import outbox, upsert
from ..store.partitions import Partition
from ..store.tables import FindingRow
from .watch import Draft

log = logging.getLogger(__name__)

_CHUNK = 500
_KEPT = ("revision", "start", "detected", "review")


class Ledger:
    def __init__(self, census: Census, sinks: Mapping[str, Sink], partition: Partition) -> None:
        self._census, self._sinks, self._partition = census, sinks, partition

    def write(self, session: Session, drafts: Sequence[Draft]) -> None:
        for at in range(0, len(drafts), _CHUNK):
            self._write(session, drafts[at : at + _CHUNK])

    def reattribute(self, session: Session, effect: Effect) -> None:
        """Send again, to the right patient, whatever a late ADT event has proved wrong."""
        rows = session.exec(
            select(FindingRow).where(
                or_(
                    col(FindingRow.bed_key).in_(effect.bed_keys),
                    col(FindingRow.stated_patient_id).in_(effect.patient_ids),
                ),
                # A measurement that began earlier may reach across the change.
                FindingRow.start_s >= effect.since_s - 3600,
            )
        )
        corrections = []
        for draft in (stored_draft(row) for row in rows if self._partition.holds(row.bed_key)):
            finding = draft.finding
            if self._patient_of(draft) != finding.patient:
                alert = finding.alert and finding.alert.model_copy(update={"phase": "update"})
                corrections.append(
                    draft._replace(finding=finding.model_copy(update={"alert": alert}))
                )
        self.write(session, corrections)

    def _write(self, session: Session, drafts: Sequence[Draft]) -> None:
        ids = {draft.finding.id for draft in drafts}
        stored = select(FindingRow.document).where(col(FindingRow.id).in_(ids))
        # Locked, or this could write over a verdict that a clinician is giving just now.
        documents = session.exec(stored.with_for_update())
        known = {found.id: found for found in map(Finding.model_validate_json, documents)}
        rows, deliveries = {}, []
        for draft in drafts:
            finding = self._revised(draft, known.get(draft.finding.id))
            if finding is None:
                continue
            known[finding.id] = finding
            rows[finding.id] = _row(draft._replace(finding=finding))
            for name, sink in () if draft.shadow else self._sinks.items():
                try:
                    routed = route(sink, finding, draft.partner)
                except Exception as error:
                    log.error("Sink %s could not choose, so it gets all: %s", name, describe(error))
                    routed = finding
                if routed:
                    deliveries.append((name, routed))
        upsert(session, FindingRow, list(rows.values()))
        outbox.enqueue(session, deliveries)

    def _revised(self, draft: Draft, before: Finding | None) -> Finding | None:
        """The next revision, or None if nothing is new."""
        finding = draft.finding
        if before:
            # Times stay as first told, though the stream's clock follows the monitor's drift.
            alert = finding.alert
            if alert and before.alert:
                raised = before.alert.raised
                alert = alert.model_copy(
                    update={"raised": raised, "ended": _not_before(alert.ended, raised)}
                )
            kept = {name: getattr(before, name) for name in _KEPT}
            finding = finding.model_copy(
                update={
                    **kept,
                    "end": _not_before(finding.end, before.start),
                    "alert": alert,
                    "strip": before.strip or finding.strip,
                }
            )
        patient = self._patient_of(draft._replace(finding=finding))
        finding = finding.model_copy(update={"patient": patient})
        if before is None:
            return finding
        if finding == before:
            return None
        return finding.model_copy(update={"revision": before.revision + 1})

    def _patient_of(self, draft: Draft) -> Patient | None:
        finding = draft.finding
        location = finding.location if draft.in_bed else Location()

        def at(time_s: float) -> Patient | None:
            return self._census.subject(draft.stated, location, time_s).patient

        if finding.kind == "feed_lost":
            return at(finding.start.timestamp() - 0.01)
        patient = at(finding.start.timestamp())
        # A measurement, or an episode's evidence, may mix two patients' signal. It is neither's.
        last_s = max(finding.detected.timestamp() - 0.01, finding.start.timestamp())
        return patient if at(last_s) in (patient, None) else None


def open_drafts(session: Session, partition: Partition) -> list[Draft]:
    rows = session.exec(select(FindingRow).where(col(FindingRow.is_open).is_(True)))
    return [stored_draft(row) for row in rows if partition.holds(row.bed_key)]


def stored_draft(row: FindingRow) -> Draft:
    stated = Patient(row.stated_patient_id, row.stated_authority) if row.stated_patient_id else None
    return Draft(Finding.model_validate_json(row.document), row.bed_key, stated, row.shadow)


def _not_before(time: datetime | None, earliest: datetime) -> datetime | None:
    return time and max(time, earliest)


def _row(draft: Draft) -> dict[str, Any]:
    finding, stated = draft.finding, draft.stated
    return {
        "id": finding.id,
        "kind": finding.kind,
        "bed_key": draft.bed_key,
        "ward_key": fold(finding.location.ward),
        "stated_patient_id": stated and stated.id,
        "stated_authority": stated and stated.authority,
        "start_s": finding.start.timestamp(),
        "is_open": finding.end is None,
        "alert_raised_s": finding.alert and finding.alert.raised.timestamp(),
        "is_alerting": bool(finding.alert and not finding.alert.ended),
        "shadow": draft.shadow,
        "verdict": finding.review and finding.review.verdict,
        "written_s": time.time(),
        "document": finding.model_dump_json(),
    }
