"""Findings that a sink took before it had found their patient, to be sent again once it has.

There is one note for each sink, patient and bed, however many findings it stands for.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

from sqlmodel import Session, col, delete, select

from ..core.findings import Finding
from ..core.keys import identifier
from ..core.messages import Patient
from . import get_state, outbox, resends, set_state
from .tables import FindingRow, StateRow


class Note(NamedTuple):
    patient_id: str
    authority: str | None
    bed_key: str
    start_s: float
    """Of the earliest finding."""
    noted_s: float

    @property
    def patient(self) -> Patient:
        return Patient(self.patient_id, self.authority)


def add(session: Session, sink: str, findings: Sequence[Finding]) -> None:
    patients = {finding.id: finding.patient for finding in findings if finding.patient}
    query = select(FindingRow.id, FindingRow.bed_key, FindingRow.start_s)
    rows = session.exec(query.where(col(FindingRow.id).in_(patients))).all() if patients else []
    for id_, bed_key, start_s in rows:
        note = Note(patients[id_].id, patients[id_].authority, bed_key, start_s, time.time())
        before = get_state(session, _name(sink, note))
        if not before or start_s < Note(*before).start_s:
            set_state(session, _name(sink, note), note)


def notes(session: Session, sink: str) -> list[Note]:
    query = select(StateRow.value).where(col(StateRow.name).startswith(_prefix(sink)))
    return [Note(*value) for value in session.exec(query)]


def forget(session: Session, sink: str, note: Note) -> None:
    session.exec(delete(StateRow).where(col(StateRow.name) == _name(sink, note)))


def send_again(session: Session, sink: str, note: Note) -> None:
    """As new revisions, since a receiver may ignore one that it has."""
    note = Note(*(get_state(session, _name(sink, note)) or note))
    since = select(FindingRow).where(
        FindingRow.bed_key == note.bed_key,
        FindingRow.start_s >= note.start_s,
        ~col(FindingRow.shadow),
    )
    deliveries = []
    for row in session.exec(since.order_by(col(FindingRow.start_s)).with_for_update()).all():
        finding = Finding.model_validate_json(row.document)
        if finding.patient == note.patient:
            finding = finding.model_copy(update={"revision": finding.revision + 1})
            row.document = finding.model_dump_json()
            deliveries.append((sink, resends.restated(finding, None)))
    outbox.enqueue(session, deliveries, resends.AGAIN)
    forget(session, sink, note)


def _prefix(sink: str) -> str:
    return f"unlinked {identifier(sink)} "


def _name(sink: str, note: Note) -> str:
    return _prefix(sink) + identifier(note.patient_id, note.authority, note.bed_key)
