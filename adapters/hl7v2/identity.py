"""Whose message it is, and from where."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from wardbeat.engine import VISIT_AUTHORITY, Patient

from .message import Delimiters, Segment
from .settings import ReaderSettings

_RECORD_NUMBER_TYPES = ("MR", "PI", "PT", "")
_RECURRING_LENGTH = 512
_NONE_FITS = (
    "No patient identifier fits patient_authority and patient_id_type, so the patient is unknown. "
    "Check those settings against PID-3."
)
_SEVERAL_FIT = (
    "Several patient identifiers fit equally well, and the first was taken. "
    "Set patient_authority or patient_id_type to choose."
)


class PatientIdentifier(NamedTuple):
    """One repetition of PID-3 or MRG-1."""

    id: str
    namespace: str
    universal_id: str
    type: str


def choose_patient(
    identifiers: Iterable[PatientIdentifier], settings: ReaderSettings, warnings: list[str]
) -> Patient | None:
    """Take the identifier that the settings ask for, else the medical record number."""
    stated = [each for each in identifiers if each.id]
    authority = (settings.patient_authority or "").casefold()
    id_type = (settings.patient_id_type or "").upper()

    def rank(each: PatientIdentifier) -> tuple[bool, int] | None:
        """Lower is better. Monitors leave authority and type out, which rules nothing out."""
        authorities = {each.namespace.casefold(), each.universal_id.casefold()} - {""}
        types = (id_type, "") if id_type else _RECORD_NUMBER_TYPES
        own_type = each.type.upper()
        if authority and authorities and authority not in authorities:
            return None
        if own_type not in types:
            return None if id_type else (bool(authority and not authorities), len(types))
        return bool(authority and not authorities), types.index(own_type)

    ranks = {each: place for each in stated if (place := rank(each))}
    if not ranks:
        if stated:
            warnings.append(_NONE_FITS)
        return None
    best = min(ranks, key=ranks.__getitem__)
    if any(place == ranks[best] and each.id != best.id for each, place in ranks.items()):
        warnings.append(_SEVERAL_FIT)
    issuer = settings.patient_authority or best.namespace or best.universal_id or None
    return settings.identify(Patient(best.id, issuer))


def stated_identifiers(identification: Segment) -> tuple[PatientIdentifier, ...]:
    field = identification.raw(3)
    read = _recurring_identifiers if len(field) < _RECURRING_LENGTH else _identifiers
    return read(field, identification.delimiters)


def _identifiers(field: str, delimiters: Delimiters) -> tuple[PatientIdentifier, ...]:
    segment = Segment(f"PID{delimiters.field}{field}", delimiters)
    part = segment.part
    return tuple(
        PatientIdentifier(part(text, 1), part(text, 4), part(text, 4, 2), part(text, 5))
        for text in segment.repetitions(1)
    )


# A bed names the same patient every second.
_recurring_identifiers = lru_cache(maxsize=8192)(_identifiers)


def stated_place(visit: Segment, field: int) -> tuple[str, str, str, str]:
    """Ward, room, bed and facility. The last is an HD: a name, or else a universal id."""
    ward, room, bed, facility = visit.values(field)[:4]
    if not facility and visit.delimiters.subcomponent in visit.raw(field):
        facility = visit.part(visit.repetitions(field)[0], 4, 2)
    return ward, room, bed, facility


def stated_visit(
    identification: Segment | None, visit: Segment | None, settings: ReaderSettings
) -> Patient | None:
    """The number that a monitor sends in place of a patient's identifier."""
    name, _, field = (settings.visit_number_in or "").partition("-")
    segment = identification if name == "PID" else visit
    if segment is None:
        return None
    stated = segment.repetitions(int(field))
    typed = (each for each in stated if segment.part(each, 5).upper() in ("VN", "AN"))
    number = settings.unpadded("visit", segment.part(next(typed, stated[0]), 1))
    return Patient(number, VISIT_AUTHORITY) if number else None
