"""Whose signal an Observation holds, and from which bed."""

from datetime import datetime
from urllib.parse import unquote

from wardbeat.engine import Location, Patient, WardbeatError

from . import elements, systems
from .elements import EncounterLocation, Identifier, Observation, Reference
from .message import FhirMessage, MessageEntry, address_of
from .settings import ReaderSettings
from .times import DateTimeParser

MAX_LOCATION_DEPTH = 6

_PARTS = {"wa": "ward", "ro": "room", "bd": "bed"}
_BY_IDENTIFIER = "Patient?identifier="


class SubjectResolver:
    """Follows an Observation's references. Those that lead nowhere stay in `message.missing`."""

    def __init__(self, item: MessageEntry, message: FhirMessage, settings: ReaderSettings) -> None:
        self._item, self._message, self._settings = item, message, settings
        self.observation = Observation.read(item.resource)
        self._reference = reference = self.observation.subject
        self._address = address_of(reference.reference, item.base)
        self._target = message.resolve(reference.reference, item)
        known = self._target or self._address
        self._type = (known.type if known else reference.type or "Patient").rpartition("/")[2]

    def patient(self) -> Patient | None:
        reference, system = self._reference, self._settings.patient_system
        if self._type != "Patient" or not (reference.reference or reference.identifier.value):
            return None
        stated = _stated_identifiers(reference)
        on_record = elements.Patient.read(self._target.resource).identifier if self._target else ()
        usable = [each for each in (*stated, *on_record) if each.value and each.use != "old"]
        if system:
            choices = [[each for each in usable if each.system == system]]
        else:
            choices = [stated, [each for each in usable if "MR" in each.type.codes], usable]
        for fitting in choices:
            found = {Patient(i.value, i.system or i.assigner.display) for i in fitting if i.value}
            if len(found) == 1:
                return self._settings.identify(found.pop())
        if system:
            raise WardbeatError(
                f"The patient has no single identifier in the system {system}. Send it with the "
                "subject, or set server so that the Patient can be read, or check patient_system."
            )
        if self._address:
            return Patient(self._address.id, systems.patient_ids(self._address.base))
        raise WardbeatError(
            "The subject leads to no Patient with one clear identifier. Refer to Patient/ID, or "
            "send the Patient along, and set patient_system if it has several identifiers."
        )

    def location(self) -> Location:
        if self._type == "Location":
            found = self._location_names(self._target, unstated="bed")
            if name := self._reference.identifier.value or (self._address and self._address.id):
                found = found or {"bed": name}
        else:
            found = self._place_of_encounter()
            # Several patients share a room, and every ward has a bed 1.
            if not {"ward", "bed"} <= found.keys():
                found = {part: name for part, name in found.items() if part == "ward"}
        ward = found.get("ward", self._settings.default_ward or "")
        return self._settings.locate(ward, found.get("room", ""), found.get("bed", ""))

    def _place_of_encounter(self) -> dict[str, str]:
        encounter = self._message.resolve(self.observation.encounter.reference, self._item)
        if not encounter:
            return {}
        times = DateTimeParser(self._settings.timezone, [])
        start, _ = times.span(self.observation)
        found: dict[str, str] = {}
        for stay in elements.Encounter.read(encounter.resource).location:
            if _holds_at(stay, start, times):
                place = self._message.resolve(stay.location.reference, encounter)
                for part, name in self._location_names(place, unstated="unit").items():
                    if found.setdefault(part, name) != name and part != "unit":
                        return {}  # in two places at once
        # A place of no stated form may be a whole department, so it never counts as a bed.
        return {"ward": found["unit"]} | found if "unit" in found else found

    def _location_names(self, place: MessageEntry | None, unstated: str) -> dict[str, str]:
        """The names of a Location and those it is part of. `unstated` is the first one's form."""
        found: dict[str, str] = {}
        for depth in range(MAX_LOCATION_DEPTH):
            if not place:
                break
            location = elements.Location.read(place.resource)
            forms = [_PARTS[code] for code in location.form.codes if code in _PARTS]
            forms += [unstated] * (depth == 0 and not location.form.codes)
            if forms and (name := location.name or location.id):
                found.setdefault(forms[0], name)
            if "ward" in found:
                break
            place = self._message.resolve(location.part_of.reference, place)
        return found


def _stated_identifiers(reference: Reference) -> list[Identifier]:
    if reference.identifier.value:
        return [reference.identifier]
    text = reference.reference or ""
    if text.startswith(_BY_IDENTIFIER) and "&" not in text:
        system, _, value = unquote(text.removeprefix(_BY_IDENTIFIER)).rpartition("|")
        return [Identifier(system=system or None, value=value)]
    return []


def _holds_at(stay: EncounterLocation, time: datetime | None, times: DateTimeParser) -> bool:
    start, end = times.read(stay.period.start), times.read(stay.period.end)
    if stay.status in ("planned", "reserved") or (start and time and time < start):
        return False
    return time < end if end and time else stay.status != "completed"
