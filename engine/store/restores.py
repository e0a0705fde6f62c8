"""What a restored store knows of its own past. Receivers may hold much that it has lost."""

import json
import time
from dataclasses import asdict, dataclass

from sqlmodel import Session, col, func, or_, select

from ..core.findings import Finding
from ..core.keys import fold
from . import get_state, journal, partitions, set_state
from .tables import (
    AnalysedSignalRow,
    BedRow,
    FindingRow,
    MessageRow,
    OutboxRow,
    PatientEventRow,
    WardRow,
)

_CLOCK_ERROR_S = 60
"""A monitor's clock may be this far from ours and have no offset."""


@dataclass(frozen=True)
class Restore:
    backup_s: float
    """When the last thing that the backup holds happened."""
    restored_s: float
    position: int
    """The end of the backup's journal."""

    def concerns(self, finding: Finding) -> bool:
        """Whether the lost store may have had this finding."""
        began_s = finding.start.timestamp() + finding.clock_offset_s
        return began_s <= self.restored_s + _CLOCK_ERROR_S

    def is_analysed(self, session: Session) -> bool:
        return partitions.slowest(session).position >= self.position

    def is_news(self, session: Session, finding: Finding, queued_s: float) -> bool:
        """Whether it was found in signal that came after the restore."""
        found = max(finding.detected, finding.alert.raised) if finding.alert else finding.detected
        # A journal outside the store goes on past the backup's end.
        last_old = select(func.max(MessageRow.received_s)).where(
            MessageRow.status == "accepted", MessageRow.received_s <= self.restored_s
        )
        first_new = select(func.min(MessageRow.received_s)).where(
            MessageRow.status == "accepted", MessageRow.received_s > self.restored_s
        )
        found_s = found.timestamp() + finding.clock_offset_s
        if found_s > self.restored_s + _CLOCK_ERROR_S:
            return True
        first_new_s = session.exec(first_new).one()
        is_later = found_s > (session.exec(last_old).one() or self.backup_s)
        return is_later and first_new_s is not None and first_new_s <= queued_s

    def has_new_signal(self, session: Session, row: FindingRow, finding: Finding) -> bool:
        """Whether signal that came from its bed since the restore has been analysed."""
        since = select(MessageRow.id).where(
            MessageRow.status == "accepted",
            MessageRow.received_s > self.restored_s,
            MessageRow.slot == partitions.slot_of(row.bed_key),
            col(MessageRow.id) <= partitions.slowest(session).position,
            or_(
                func.lower(MessageRow.place) == func.lower(str(finding.location)),
                MessageRow.patient_id == (row.stated_patient_id or ""),
            ),
        )
        return session.exec(since.limit(1)).first() is not None

    def known_until_s(self, session: Session, finding: Finding) -> float:
        """Until when the store has followed whose finding this is: ADT may have come since."""
        if finding.patient:
            concerned = col(PatientEventRow.patient_id) == finding.patient.id
        else:
            bed = json.dumps(finding.location.bed or finding.location.room, ensure_ascii=False)
            concerned = col(PatientEventRow.document).contains(bed, autoescape=True)
        latest = select(func.max(PatientEventRow.received_s))
        latest = latest.where(concerned, PatientEventRow.position > self.position)
        return session.exec(latest).one() or self.backup_s


def note_restore(session: Session) -> None:
    """Call it before any engine starts on a restored store."""
    times = MessageRow.received_s, FindingRow.written_s
    backup_s = max(session.exec(select(func.max(each))).one() or 0.0 for each in times)
    restore = Restore(backup_s, time.time(), journal.last_position(session))
    set_state(session, "restore", asdict(restore))


def last_restore(session: Session) -> Restore | None:
    noted = get_state(session, "restore")
    return Restore(**noted) if noted else None


def known_wards(session: Session) -> set[str]:
    columns = WardRow.key, BedRow.ward_key, AnalysedSignalRow.ward_key
    return {fold(key) for each in columns for key in session.exec(select(each).distinct())}


def will_end(session: Session, sink: str, finding_id: str) -> bool:
    """Whether this sink is yet to hear from the store how a finding's alert ends."""
    row = session.get(FindingRow, finding_id)
    queued = select(OutboxRow.sink, OutboxRow.alert_id).where(OutboxRow.finding_id == finding_id)
    return bool(row and row.is_alerting) or any(
        its_sink == sink and alert_id for its_sink, alert_id in session.exec(queued)
    )
