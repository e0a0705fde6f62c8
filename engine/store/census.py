"""The census as the store has it."""

import threading
import time
from dataclasses import replace

from sqlmodel import Session, col, select

from ..attribution import Claim, attribute
from ..census import Census
from ..keys import location_of
from ..messages import Patient
from . import journal
from .tables import BedRow, PatientEventRow

_KEPT_S = 3600
"""Pruned events leave the store unannounced, so a cache starts afresh this often."""


def read_census(session: Session, census: Census, after: int = 0, until: int | None = None) -> int:
    """Apply the events after this id, up to this journal position. Returns the last one's id."""
    number = col(PatientEventRow.id)
    events = select(number, PatientEventRow.document).where(number > after).order_by(number)
    if until is not None:
        events = events.where(PatientEventRow.position <= until)
    for last, document in session.exec(events):
        census.apply(journal.PATIENT_EVENT.validate_json(document))
        after = last or 0
    monitors = select(BedRow.name, BedRow.facility).where(col(BedRow.facility).is_not(None))
    for name, facility in session.exec(monitors):
        census.note_monitor(replace(location_of(name), facility=facility))
    return after


class CensusCache:
    """For a process that does not follow the journal. Its threads may share one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.census, self._last, self._begun_s = Census(), 0, time.monotonic()

    def refresh(self, session: Session) -> None:
        with self.lock:
            if time.monotonic() - self._begun_s > _KEPT_S:
                self.census, self._last, self._begun_s = Census(), 0, time.monotonic()
            self._last = read_census(session, self.census, self._last)

    def patient_of(self, claim: Claim, start_s: float, end_s: float) -> Patient | None:
        with self.lock:
            return attribute(self.census, claim, start_s, end_s).patient
