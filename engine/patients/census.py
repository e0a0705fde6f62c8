"""Who was in which bed when, worked out from ADT events in whatever order they arrive.

An event makes its people's stays be worked out again from all of their events: `people` says
whose each event is, `cancellations` which still stand, and `visits` what stays they make.
`beds` then weighs the stays of one bed against each other.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import NamedTuple

from ..core.keys import fold
from ..core.messages import VISIT_AUTHORITY, Demographics, Location, Patient, PatientEvent, Visit
from .beds import Beds, Occupancy
from .events import INPATIENT, bed_name, level, same_place
from .people import People
from .visits import Basis as Basis
from .visits import Stay as Stay
from .visits import VisitHistory

_END_OF_TIME_S = 1e15
_IN_USE_BEFORE_S = 86400
"""How far back findings are put right when ADT first mentions an id or a visit's number."""
_LONG_AGO = datetime(1900, 1, 1, tzinfo=UTC)


class Subject(NamedTuple):
    """Whose signal a bed carries at some moment."""

    patient: Patient | None
    location: Location
    conflict: str | None = None


class Effect(NamedTuple):
    """Where and from when an event may have changed the subject of a finding."""

    bed_keys: set[str]
    """Without their facility."""
    patient_ids: set[str]
    """With the visit and account numbers that a monitor may have stated instead."""
    since_s: float


def same_patient(one: Patient | None, other: Patient | None) -> bool:
    return one.matches(other) if one and other else one is other


class _Record:
    """The events of ids that have been linked, and what follows from them."""

    def __init__(self, events: set[PatientEvent]) -> None:
        self.events, self.people = events, People(events)
        self.ids = {patient.id for event in events for patient in _patients(event)}
        self.numbers = set(self.people.holders)
        self.histories = {each: VisitHistory(each, own) for each, own in self.people.events.items()}
        self.stays = {stay for history in self.histories.values() for stay in history.stays}


class Census:
    def __init__(self, events: Iterable[PatientEvent] = ()) -> None:
        """Stored events load far faster here than one by one."""
        self._records: dict[str, _Record] = {}
        self._by_number: dict[str, set[_Record]] = defaultdict(set)
        self._beds: dict[str, Beds] = defaultdict(Beds)
        self._arrivals = count()
        by_id: dict[str, set[PatientEvent]] = defaultdict(set)
        links: list[PatientEvent] = []
        for event in map(self._take, events):
            (links.append if event.merged else by_id[event.patient.id].add)(event)
        for own in by_id.values():
            self._replace(set(), _Record(own))
        for event in links:
            self.apply(event)

    def apply(self, event: PatientEvent) -> Effect:
        event = self._take(event)
        old = {self._records[each.id] for each in _patients(event) if each.id in self._records}
        new = _Record({event}.union(*(record.events for record in old)))
        changed = self._replace(old, new)
        since_s = min((stay.start_s for stay in changed), default=math.inf)
        since_s = min(since_s, self._renamed_since_s(old, new, event))
        names = new.ids.union(*(record.numbers for record in (new, *old)))
        return Effect({bed_name(stay.location) for stay in changed}, names, since_s)

    def note_monitor(self, location: Location) -> Effect | None:
        """Learn of a bed from its monitor: ADT that states no facility may then fit several."""
        if not (location.is_bed and location.facility):
            return None
        if not self._beds[bed_name(location)].note_monitor(location.facility):
            return None
        return Effect({bed_name(location)}, set(), -math.inf)

    def subject(self, stated: Patient | None, location: Location, time_s: float) -> Subject:
        """Reconcile what a waveform says with the census. A doubtful patient is no patient."""
        known = self._find(stated) if stated else None
        is_number = stated is not None and stated.authority == VISIT_AUTHORITY
        patient = known if known or is_number else stated
        if not location.is_bed:
            return Subject(patient, next(self._whereabouts(known, time_s), location))
        found = self.occupancy(location, time_s)
        if known and found.doubt and not location.facility:
            # The patient shows which facility's bed it is.
            beds = self._beds[bed_name(location)].candidates(time_s)
            found = next((each for each in beds if each.patient == known), found)
        if found.doubt:
            return Subject(None, location, found.doubt)
        occupant = found.patient
        if stated is None or (occupant and occupant == known):
            return Subject(occupant, location)
        if occupant and not known and not is_number and occupant.matches(stated):
            return Subject(occupant, location)
        if occupant:
            named = patient.id if patient else f"the unknown visit {stated.id}"
            conflict = f"The monitor names {named}; the census has {occupant.id} in this bed."
            return Subject(None, location, conflict)
        listed = [place for place in self._whereabouts(known, time_s) if place.is_bed]
        if listed and not any(same_place(place, location) for place in listed):
            place = f"{listed[0]} at {listed[0].facility}" if listed[0].facility else str(listed[0])
            return Subject(patient, location, f"The census has the monitor's patient in {place}.")
        return Subject(patient, location)

    def occupancy(self, location: Location, time_s: float = _END_OF_TIME_S) -> Occupancy:
        beds = self._beds.get(bed_name(location))
        return beds.occupancy(location.facility, time_s) if beds else Occupancy()

    def occupant(self, location: Location, time_s: float) -> Patient | None:
        return self.occupancy(location, time_s).patient

    def is_in(self, patient: Patient, location: Location) -> bool:
        """Whether the patient's latest known place is this bed, or may be."""
        return self.occupancy(location).may_hold(self.current(patient))

    def is_admitted(self, patient: Patient) -> bool:
        history = self._history(patient)
        return bool(history and history.stays_at(_END_OF_TIME_S))

    def on_leave_since(self, patient: Patient) -> float | None:
        history = self._history(patient)
        return history.on_leave_since_s if history else None

    def knows_bed(self, location: Location) -> bool | None:
        """Whether ADT has ever named a bed that fits. None where there is no ADT at all."""
        if not self._records:
            return None
        beds = self._beds.get(bed_name(location))
        return beds is not None and beds.is_named(location.facility)

    def current(self, patient: Patient) -> Patient:
        """The identifier that stands for this one after any merges, or for a visit's number."""
        return self._find(patient) or patient

    def demographics(self, patient: Patient) -> Demographics:
        known = self._find(patient)
        return self._records[known.id].people.demographics(known) if known else Demographics()

    def visit(self, patient: Patient, time_s: float) -> Visit | None:
        """Of several at once, the inpatient one."""
        history = self._history(patient)
        stays = history.stays_at(time_s) if history else []
        return max(stays, key=lambda stay: level(stay.visit)).visit if stays else None

    def stays_in_beds(self, time_s: float) -> list[Stay]:
        """Those of everyone who is, or may be, in a bed."""
        stays = (stay for beds in self._beds.values() for stay in beds.stays)
        present = [stay for stay in stays if stay.start_s <= time_s < stay.end_s]
        return sorted((s for s in present if self._holds(s, time_s)), key=lambda s: s.patient.id)

    def forget(self, before_s: float) -> set[str]:
        """Drop the ids that have had no event and no bed since this time, and return them."""
        old = {each for each in set(self._records.values()) if self._is_over(each, before_s)}
        while needed := {each for each in old if self._displaces_others(each, old)}:
            old -= needed
        self._replace(old, None)
        return {patient_id for record in old for patient_id in record.ids}

    def _take(self, event: PatientEvent) -> PatientEvent:
        """Note its bed, and let its turn stand in if it does not say when it was entered."""
        if event.location.is_bed:
            self._beds[bed_name(event.location)].named.add(fold(event.location.facility))
        if event.recorded:
            return event
        return replace(event, recorded=_LONG_AGO + timedelta(seconds=next(self._arrivals)))

    def _find(self, patient: Patient) -> Patient | None:
        if patient.authority == VISIT_AUTHORITY:
            records = self._by_number.get(patient.id, ())
            holders = {each for record in records for each in record.people.holders[patient.id]}
            return holders.pop() if len(holders) == 1 else None
        record = self._records.get(patient.id)
        return record.people.find(patient) if record else None

    def _history(self, patient: Patient) -> VisitHistory | None:
        known = self._find(patient)
        return self._records[known.id].histories[known] if known else None

    def _whereabouts(self, patient: Patient | None, time_s: float) -> Iterator[Location]:
        history = self._history(patient) if patient else None
        for stay in history.stays_at(time_s) if history else ():
            if stay.basis is not Basis.PRESUMED or self._holds(stay, time_s):
                yield stay.location

    def _holds(self, stay: Stay, time_s: float) -> bool:
        return self.occupancy(stay.location, time_s).may_hold(stay.patient)

    def _replace(self, old: set[_Record], new: _Record | None) -> set[Stay]:
        """Return the stays that appeared or vanished."""
        changed: set[Stay] = set()
        for record in old:
            changed |= record.stays
            for patient_id in record.ids:
                del self._records[patient_id]
            for number in record.numbers:
                self._by_number[number].remove(record)
                if not self._by_number[number]:
                    del self._by_number[number]
        if new:
            changed ^= new.stays
            self._records |= dict.fromkeys(new.ids, new)
            for number in new.numbers:
                self._by_number[number].add(new)
        for stay in changed:
            if stay.location.is_bed:
                self._beds[bed_name(stay.location)].change([stay])
        return changed

    def _renamed_since_s(self, old: set[_Record], new: _Record, event: PatientEvent) -> float:
        """From when an id or number that a monitor has stated may now stand for someone else."""
        people = new.people
        fresh = new.numbers.difference(*(record.numbers for record in old))
        if (
            event.merged
            or any(len(self._by_number[number]) > 1 for number in fresh)
            or any(record.people.current != people.current for record in old)
            or any(
                people.holders.get(number) != holders
                for record in old
                for number, holders in record.people.holders.items()
            )
        ):
            return -math.inf
        return event.time.timestamp() - _IN_USE_BEFORE_S if fresh or not old else math.inf

    def _is_over(self, record: _Record, before_s: float) -> bool:
        def goes_on(stay: Stay) -> bool:
            if stay.location.is_bed:
                return self._holds(stay, before_s)
            return level(stay.visit) == INPATIENT

        return all(event.time.timestamp() < before_s for event in record.events) and not any(
            stay.end_s >= before_s and goes_on(stay) for stay in record.stays
        )

    def _displaces_others(self, record: _Record, old: set[_Record]) -> bool:
        """Whether forgetting it could give a bed back to someone whose discharge never came."""
        return any(
            other.start_s <= stay.start_s < other.end_s
            and self._records[other.patient.id] not in old
            for stay in record.stays
            if stay.location.is_bed and stay.basis is Basis.ARRIVED
            for other in self._beds[bed_name(stay.location)].stays
        )


def _patients(event: PatientEvent) -> list[Patient]:
    return [event.patient, event.merged] if event.merged else [event.patient]
