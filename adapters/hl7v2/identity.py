"""Whose message it is, and from where."""

from collections.abc import Iterable
from typing import NamedTuple

from wardbeat.engine import Location, Patient

from .settings import ReaderSettings

_RECORD_NUMBER_TYPES = ("MR", "PI", "PT", "")


class Identifier(NamedTuple):
    """One repetition of PID-3 or MRG-1."""

    id: str
    namespace: str
    universal_id: str
    type: str


def choose_patient(
    identifiers: Iterable[Identifier], settings: ReaderSettings, warnings: list[str]
) -> Patient | None:
    """Take the identifier that the settings ask for, else the medical record number."""
    stated = [each for each in identifiers if each.id]
    authority = (settings.patient_authority or "").casefold()
    id_type = (settings.patient_id_type or "").upper()

    def rank(each: Identifier) -> tuple[bool, int] | None:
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
            warnings.append(
                "No patient identifier fits patient_authority and patient_id_type, so the patient "
                "is unknown. Check those settings against PID-3."
            )
        return None
    best = min(ranks, key=ranks.__getitem__)
    if any(place == ranks[best] and each.id != best.id for each, place in ranks.items()):
        warnings.append(
            "Several patient identifiers fit equally well, and the first was taken. "
            "Set patient_authority or patient_id_type to choose."
        )
    return Patient(
        best.id, settings.patient_authority or best.namespace or best.universal_id or None
    )


def locate(ward: str, room: str, bed: str, settings: ReaderSettings) -> Location:
    return Location(settings.wards.get(ward.casefold(), ward) or None, room or None, bed or None)
