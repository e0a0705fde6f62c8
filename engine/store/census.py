"""The census as the store has it."""

import math
import threading
import time
from dataclasses import replace

from sqlmodel import Session, col, select

from ..core.keys import location_of
from ..core.messages import Patient, PatientEvent
from ..patients.attribution import Claim, attribute
from ..patients.census import Census
from . import journal
from .tables import BedRow, PatientEventRow

_KEPT_S = 3600
"""Pruned events leave the store unannounced, so a cache starts afresh this often."""
_MONITORS_KEPT_S = 2


def read_census(session: Session, until: int | None = None) -> Census:
    """With the events up to this position of the journal."""
    census = Census(_events(session, 0, until).values())
    _note_monitors(session, census)
    return census


def _events(session: Session, after: int, until: int | None = None) -> dict[int, PatientEvent]:
    number = col(PatientEventRow.id)
    query = select(number, PatientEventRow.document).where(number > after).order_by(number)
    if until is not None:
        query = query.where(PatientEventRow.position <= until)
    return {
        id_ or 0: journal.PATIENT_EVENT.validate_json(text) for id_, text in session.exec(query)
    }


def _note_monitors(session: Session, census: Census) -> None:
    monitors = select(BedRow.name, BedRow.facility).where(col(BedRow.facility).is_not(None))
    for name, facility in session.exec(monitors):
        census.note_monitor(replace(location_of(name), facility=facility))


class CensusCache:
    """For a process that does not follow the journal. Its threads may share one."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.census, self._last = Census(), 0
        self._begun_s = self._monitors_read_s = -math.inf

    def refresh(self, session: Session) -> None:
        with self.lock:
            now_s = time.monotonic()
            if now_s - self._begun_s > _KEPT_S:
                events = _events(session, 0)
                self.census, self._last = Census(events.values()), max(events, default=0)
                self._begun_s, self._monitors_read_s = now_s, -math.inf
            for number, event in _events(session, self._last).items():
                self.census.apply(event)
                self._last = number
            if now_s - self._monitors_read_s > _MONITORS_KEPT_S:
                _note_monitors(session, self.census)
                self._monitors_read_s = now_s

    def patient_of(self, claim: Claim, start_s: float, end_s: float) -> Patient | None:
        with self.lock:
            return attribute(self.census, claim, start_s, end_s).patient
