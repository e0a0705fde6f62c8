"""From one person's events to their visits, and their stays in beds."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum

from ..core.messages import Location, Patient, PatientEvent, Visit
from .cancellations import standing
from .events import INPATIENT, OUTPATIENT, fit, level, recorded, same_place


class Basis(IntEnum):
    """Why a stay begins. That decides how it stands against others in its bed."""

    ARRIVED = 0
    """An admission or transfer. It displaces whoever was there."""
    CONFIRMED = 1
    """An update names the same bed again."""
    DOUBTED = 2
    """The patient may have left this bed, or the visit may be someone else's."""
    CLAIMED = 3
    """The first bed of a known visit, from an update. It puts an occupied bed in doubt."""
    PRESUMED = 4
    """An update is all that is known of the visit, which may be over. It yields to an arrival."""
    POSSIBLE = 5
    """An update names this bed, but no transfer does."""


@dataclass(frozen=True)
class Stay:
    patient: Patient
    location: Location
    visit: Visit
    basis: Basis
    start_s: float
    end_s: float = math.inf


@dataclass(eq=False)
class _Course:
    """A visit so far."""

    visit: Visit
    is_open: bool = False
    is_presumed: bool = False
    discharge: PatientEvent | None = None
    place: Location = field(default_factory=Location)
    former_place: Location = field(default_factory=Location)
    arrival: PatientEvent | None = None
    on_leave_since_s: float | None = None
    stays: tuple[Stay, ...] = ()
    """Those that have yet to end."""


class VisitHistory:
    def __init__(self, patient: Patient, events: list[PatientEvent]) -> None:
        self._patient = patient
        self._courses: list[_Course] = []
        self.stays: list[Stay] = []
        for event in _discharges_first(standing(events)):
            (self._dispute if event.action == "move_visit" else self._follow)(event)
        self.stays += [stay for course in self._courses for stay in course.stays]
        leaves = (course.on_leave_since_s for course in self._courses)
        self.on_leave_since_s = min((each for each in leaves if each is not None), default=None)

    def stays_at(self, time_s: float) -> list[Stay]:
        """An inpatient's own bed comes first, and then any room that they are visiting."""
        found = [stay for stay in self.stays if stay.start_s <= time_s < stay.end_s]
        return sorted(found, key=lambda s: (not s.location.is_bed, -level(s.visit), s.basis))

    def _follow(self, event: PatientEvent) -> None:
        stated = event.visit or Visit()
        course, is_new = self._course_of(event)
        if event.action == "cancel_admit" or stated.patient_class == "P":
            if event.action == "discharge" and stated.number:
                self._close(course, event)
        elif event.action == "discharge":
            self._close(course, event)
            course.discharge = event
        elif event.action in ("admit", "transfer"):
            self._arrive(course, event)
        elif event.action == "update":
            if not stated.ended:
                self._update(course, event, is_new)
            if is_new and not (course.is_open or stated.ended):
                self._courses.remove(course)
        elif course.is_open or is_new:
            if is_new:
                self._update(course, event, is_new)
            course.is_open = True
            course.on_leave_since_s = event.time.timestamp() if event.action == "leave" else None

    def _course_of(self, event: PatientEvent) -> tuple[_Course, bool]:
        ranked = [
            (score, each.is_open, same_place(each.place, event.location), level(each.visit), number)
            for number, each in enumerate(self._courses)
            if (score := fit(each.visit, each.place, event))
        ]
        # Without its number, a visit that is over matters only if no open one fits as well.
        best = max(ranked, key=lambda rank: (rank[0][0], rank[0][2], rank[1], rank), default=None)
        if best and (best[1] or best[0][0] or event.action not in ("admit", "transfer")):
            return self._courses[best[-1]], False
        self._courses.append(_Course(event.visit or Visit()))
        return self._courses[-1], True

    def _arrive(self, course: _Course, event: PatientEvent) -> None:
        discharge = course.discharge if event.action == "transfer" else None
        if discharge and event.visit and recorded(event) < recorded(discharge):
            return  # The discharge was backdated to before this.
        course.visit = _updated(course.visit, event.visit)
        for other in self._courses:
            # A person has one bed, but keeps it during a lesser visit, such as to a clinic.
            replaced = level(other.visit) <= level(course.visit) and event.location.is_bed
            readmitted = level(other.visit) == level(course.visit) == INPATIENT
            if other is not course and (replaced or readmitted):
                self._close(other, event)
        last, bed = course.arrival, event.location
        if last and _are_simultaneous(last, event) and not same_place(course.place, bed):
            self._stay(course, event, (course.place, Basis.DOUBTED), (bed, Basis.POSSIBLE))
            return
        self._stay(course, event, (bed, Basis.CLAIMED if discharge else Basis.ARRIVED))
        course.former_place, course.place, course.arrival = course.place, bed, event
        course.is_open, course.is_presumed, course.discharge = True, False, None
        course.on_leave_since_s = None

    def _update(self, course: _Course, event: PatientEvent, is_new: bool) -> None:
        bed, last = event.location, course.arrival
        if course.is_open:
            course.visit = _updated(course.visit, event.visit)
        if not bed.is_bed or not (course.is_open or (is_new and self._may_presume(course))):
            return
        if last and recorded(event) < recorded(last) and same_place(bed, course.former_place):
            return  # It was written before a backdated transfer was entered.
        if event.visit is None:
            if not course.place.is_bed:
                self._arrive(course, event)
        elif is_new or (course.is_presumed and same_place(bed, course.place)):
            course.is_open, course.is_presumed, course.place = True, True, bed
            self._stay(course, event, (bed, Basis.PRESUMED))
        elif same_place(bed, course.place):
            self._stay(course, event, (course.place, Basis.CONFIRMED))
        elif event.is_transfer:
            self._arrive(course, event)
        elif course.place.is_bed:
            self._stay(course, event, (course.place, Basis.DOUBTED), (bed, Basis.POSSIBLE))
        else:
            course.place = bed
            self._stay(course, event, (bed, Basis.CLAIMED))

    def _may_presume(self, course: _Course) -> bool:
        """Whether a visit may have begun before the feed did, and still go on."""
        others = [each for each in self._courses if each.is_open or each.discharge]
        return level(course.visit) > max((level(e.visit) for e in others), default=OUTPATIENT)

    def _dispute(self, move: PatientEvent) -> None:
        """A visit has gone to someone else, and no number tells whether it is one of these."""
        moved = move.former_visit or move.visit or Visit()
        for course in self._courses:
            visit = course.visit
            is_other = (visit.number and moved.number) or (visit.account and moved.account)
            if course.is_open and not is_other:
                self._stay(course, move, (course.place, Basis.DOUBTED))

    def _close(self, course: _Course, event: PatientEvent) -> None:
        self._stay(course, event)
        course.is_open, course.on_leave_since_s, course.arrival = False, None, None

    def _stay(self, course: _Course, event: PatientEvent, *places: tuple[Location, Basis]) -> None:
        time_s = event.time.timestamp()
        self.stays += [replace(stay, end_s=time_s) for stay in course.stays]
        course.stays = tuple(
            Stay(self._patient, place, course.visit, basis, time_s) for place, basis in places
        )


def _updated(known: Visit, stated: Visit | None) -> Visit:
    if stated is None:
        return known
    return Visit(
        stated.number or known.number,
        stated.account or known.account,
        stated.patient_class or (None if known.patient_class == "P" else known.patient_class),
    )


def _are_simultaneous(one: PatientEvent, other: PatientEvent) -> bool:
    return (one.action, one.time, one.recorded) == (other.action, other.time, other.recorded)


def _discharges_first(events: list[PatientEvent]) -> list[PatientEvent]:
    """A patient who is discharged and admitted at one instant stays, if they were here before."""
    admissions = {event.time: event for event in reversed(events) if event.action == "admit"}

    def ends_earlier_visit(event: PatientEvent) -> bool:
        admission = admissions.get(event.time) if event.action == "discharge" else None
        if admission is None or event.visit is None or event.time == events[0].time:
            return False
        return not (
            event.visit.number and event.visit.number == (admission.visit or Visit()).number
        )

    return sorted(events, key=lambda event: (event.time, not ends_earlier_visit(event)))
