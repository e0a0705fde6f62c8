"""Who was in which bed when, worked out from ADT events in whatever order they arrive."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from .keys import bed_key
from .messages import Location, Patient, PatientEvent

_END_OF_TIME_S = 1e15


@dataclass(frozen=True)
class Stay:
    patient: Patient
    location: Location
    start_s: float
    end_s: float = math.inf


class Subject(NamedTuple):
    """Whose signal a bed carries at some moment."""

    patient: Patient | None
    location: Location
    conflict: str | None = None

    def same_as(self, other: "Subject") -> bool:
        return (
            same_patient(self.patient, other.patient)
            and bed_key(self.location) == bed_key(other.location)
            and self.conflict == other.conflict
        )


class Effect(NamedTuple):
    """Where and from when an event may have changed the subject of a finding."""

    bed_keys: set[str]
    patient_ids: set[str]
    since_s: float


@dataclass(eq=False)
class _Person:
    patient: Patient
    moves: list[PatientEvent] = field(default_factory=list)
    stays: list[Stay] = field(default_factory=list)
    merged_into: "_Person | None" = None


def same_patient(one: Patient | None, other: Patient | None) -> bool:
    return one.matches(other) if one and other else one is other


class Census:
    def __init__(self) -> None:
        self._people: dict[str, list[_Person]] = defaultdict(list)
        self._stays: dict[str, list[Stay]] = defaultdict(list)

    def apply(self, event: PatientEvent) -> Effect:
        person = self._enrol(event.patient)
        people = [person]
        if event.action == "merge":
            merged = self._enrol(event.merged) if event.merged else person
            if merged is not person:
                merged.merged_into, person.moves = person, [*merged.moves, *person.moves]
                merged.moves = []
                people.append(merged)
        elif event.action.startswith("cancel_"):
            undone = [m for m in person.moves if m.action == event.action.removeprefix("cancel_")]
            if undone:
                person.moves.remove(max(reversed(undone), key=lambda move: move.time))
        else:
            person.moves.append(event)

        changed = {stay for each in people for stay in self._rebuild(each)}
        since_s = min((stay.start_s for stay in changed), default=math.inf)
        ids = {each.patient.id for each in people} | {event.patient.id}
        keys = {bed_key(stay.location) for stay in changed}
        return Effect(keys, ids, -math.inf if len(people) > 1 else since_s)

    def subject(self, stated: Patient | None, location: Location, time_s: float) -> Subject:
        """Reconcile what a waveform says with the census. A doubtful patient is no patient."""
        person = self._find(stated) if stated else None
        patient = person.patient if person else stated
        whereabouts = _covering(person.stays, time_s) if person else None
        if not location.is_bed:
            return Subject(patient, whereabouts.location if whereabouts else location)
        occupant = self.occupant(location, time_s)
        if patient is None or (occupant and occupant == patient):
            return Subject(occupant, location)
        if occupant and not person and occupant.matches(patient):
            return Subject(occupant, location)
        if occupant:
            conflict = f"The monitor names {patient.id}; the census has {occupant.id} in this bed."
            return Subject(None, location, conflict)
        listed = whereabouts.location if whereabouts else location
        if listed.is_bed and bed_key(listed) != bed_key(location):
            return Subject(patient, location, f"The census has the monitor's patient in {listed}.")
        return Subject(patient, location)

    def occupant(self, location: Location, time_s: float) -> Patient | None:
        """An arrival displaces whoever was there, even if that discharge never comes."""
        begun = [stay for stay in self._stays.get(bed_key(location), ()) if stay.start_s <= time_s]
        if not begun:
            return None
        latest_s = max(stay.start_s for stay in begun)
        present = {s.patient for s in begun if s.start_s == latest_s and time_s < s.end_s}
        return present.pop() if len(present) == 1 else None

    def is_in(self, patient: Patient, location: Location) -> bool:
        """Whether the patient's latest known place is this bed."""
        return location.is_bed and self.occupant(location, _END_OF_TIME_S) == self.current(patient)

    def is_admitted(self, patient: Patient) -> bool:
        person = self._find(patient)
        return bool(person and _covering(person.stays, _END_OF_TIME_S))

    def current(self, patient: Patient) -> Patient:
        """The identifier that stands for this one after any merges."""
        person = self._find(patient)
        return person.patient if person else patient

    def forget(self, before_s: float) -> set[str]:
        """Drop the ids whose every stay ended before this time, and return them."""
        old = {
            patient_id
            for patient_id, people in self._people.items()
            if all(stay.end_s < before_s for each in people for stay in _survivor(each).stays)
        }
        for patient_id in old:
            for person in self._people.pop(patient_id):
                person.moves = []
                self._rebuild(person)
        return old

    def _find(self, patient: Patient) -> _Person | None:
        known = self._people.get(patient.id, ())
        found = [each for each in known if each.patient == patient] or [
            each for each in known if each.patient.matches(patient)
        ]
        return _survivor(found[0]) if len(found) == 1 else None

    def _enrol(self, patient: Patient) -> _Person:
        person = self._find(patient)
        if person is None:
            person = _Person(patient)
            self._people[patient.id].append(person)
        return person

    def _rebuild(self, person: _Person) -> set[Stay]:
        """Return the stays that appeared or vanished."""
        before, person.stays = person.stays, _stays_of(person)
        for stay in before:
            self._stays[bed_key(stay.location)].remove(stay)
        for stay in person.stays:
            self._stays[bed_key(stay.location)].append(stay)
        return set(before) ^ set(person.stays)


def _survivor(person: _Person) -> _Person:
    while person.merged_into:
        person = person.merged_into
    return person


def _stays_of(person: _Person) -> list[Stay]:
    stays: list[Stay] = []
    for move in sorted(person.moves, key=lambda move: move.time):
        time_s = move.time.timestamp()
        last = stays[-1] if stays else None
        present = last is not None and last.end_s == math.inf
        if move.action == "update":
            # An update is no movement. It only places a patient who came before the feed began,
            # or who was admitted before a bed was chosen.
            unplaced = not stays or (present and last is not None and not last.location.is_bed)
            if not (unplaced and move.location.is_bed):
                continue
        leaving = move.action == "discharge"
        if last and present:
            if not leaving and bed_key(last.location) == bed_key(move.location):
                continue
            stays[-1] = Stay(person.patient, last.location, last.start_s, time_s)
        if not leaving:
            stays.append(Stay(person.patient, move.location, time_s))
        elif not stays:
            stays.append(Stay(person.patient, Location(), time_s, time_s))
    return stays


def _covering(stays: list[Stay], time_s: float) -> Stay | None:
    return next((stay for stay in stays if stay.start_s <= time_s < stay.end_s), None)
