"""The order of ADT events, and which of them concern one visit."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from itertools import groupby

from ..core.keys import bed_key, fold, without_facility
from ..core.messages import Location, PatientEvent, Visit

OUTPATIENT, EMERGENCY, INPATIENT = range(3)
_LEVELS = {"O": OUTPATIENT, "R": OUTPATIENT, "E": EMERGENCY, "I": INPATIENT, "B": INPATIENT}
_AT_ONE_INSTANT = {"update": 0, "admit": 1, "transfer": 2, "leave": 3, "return": 4, "discharge": 5}


def level(visit: Visit) -> int:
    """A visit of unknown class is taken for an inpatient's."""
    return _LEVELS.get(visit.patient_class or "", INPATIENT)


def numbers(visit: Visit | None) -> set[str]:
    return {number for number in (visit.number, visit.account) if number} if visit else set()


def recorded(event: PatientEvent) -> datetime:
    return event.recorded or event.time


def in_order(events: Iterable[PatientEvent]) -> list[PatientEvent]:
    """By what the events say alone, so that the order of their arrival cannot matter."""

    def key(event: PatientEvent) -> tuple[datetime, datetime, int]:
        return event.time, recorded(event), _AT_ONE_INSTANT.get(event.action, len(_AT_ONE_INSTANT))

    ties = (list(tied) for _, tied in groupby(sorted(events, key=key), key))
    return [event for tied in ties for event in (sorted(tied, key=_text) if tied[1:] else tied)]


def same_place(one: Location, other: Location) -> bool:
    """Only two stated facilities can disagree."""
    facilities = {fold(one.facility), fold(other.facility)} - {""}
    return bed_name(one) == bed_name(other) and len(facilities) <= 1


def bed_name(location: Location) -> str:
    """The key that the beds of one name in every facility share."""
    return without_facility(bed_key(location))


def fit(known: Visit, place: Location, event: PatientEvent) -> tuple[bool, ...] | None:
    """How well an event fits a visit that was last in this place, or None if it is another's."""
    stated = event.former_visit or event.visit or Visit()
    if known.number and stated.number:
        return (True, True, True) if known.number == stated.number else None
    if known.account and stated.account and known.account != stated.account:
        return None
    if "P" in (known.patient_class, stated.patient_class):
        same_class = known.patient_class == stated.patient_class
    elif stated.patient_class not in _LEVELS:
        same_class = True
    elif known.patient_class not in _LEVELS:
        elsewhere = event.location.ward and fold(event.location.ward) != fold(place.ward)
        same_class = level(stated) == INPATIENT or not elsewhere
    else:
        same_class = level(known) == level(stated)
    # The class may have changed unannounced, but an admission is a visit of its own.
    same_bed = place.is_bed and same_place(place, event.location)
    if same_class or (same_bed and event.action != "admit"):
        return False, bool(known.account and stated.account), same_class
    return None


def _text(event: PatientEvent) -> str:
    return repr(
        (event.demographics and vars(event.demographics), replace(event, demographics=None))
    )
