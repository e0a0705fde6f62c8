"""Admissions, transfers, discharges and merges, read with hl7apy."""

from datetime import datetime
from typing import Any

from hl7apy.exceptions import HL7apyException
from hl7apy.parser import parse_segment

from wardbeat.adapters.decoded import Decoded
from wardbeat.engine import Location, Patient, PatientEvent, WardbeatError

from .identity import Identifier, choose_patient, locate
from .message import Delimiters, Message, Segment
from .settings import ReaderSettings
from .times import Clock

_ACTIONS: dict[str, Any] = {
    "A01": "admit",
    "A02": "transfer",
    "A03": "discharge",
    "A04": "admit",
    "A06": "transfer",
    "A07": "transfer",
    "A08": "update",
    "A11": "cancel_admit",
    "A12": "cancel_transfer",
    "A13": "cancel_discharge",
    "A17": "transfer",
    "A18": "merge",
    "A34": "merge",
    "A36": "merge",
    "A40": "merge",
    "A47": "merge",
}

# These fields have kept their places in every version, so one grammar reads them all.
_VERSION = "2.6"
_FIELDS_READ = {"PID": (3,), "PV1": (3, 6), "MRG": (1,)}
_VISIT_TIMES = {"admit": 44, "discharge": 45}
_MAX_PATIENTS = 50
_MAX_SEGMENT_LENGTH = 4096


def read_adt(message: Message, settings: ReaderSettings, clock: Clock) -> list[Decoded]:
    trigger = message.header.get(9, 2).upper()
    if trigger not in _ACTIONS:
        return [Decoded()]
    groups: list[dict[str, Segment]] = []
    for segment in message.segments:
        if segment.name == "PID":
            groups.append({})
        if groups:
            groups[-1].setdefault(segment.name, segment)
    if not 0 < len(groups) <= _MAX_PATIENTS:
        raise WardbeatError(f"An ADT message needs from 1 to {_MAX_PATIENTS} PID segments.")
    try:
        return [_read_patient(message, group, trigger, settings, clock) for group in groups]
    except (HL7apyException, ValueError):
        # The library's own text would quote the patient's data.
        raise WardbeatError(
            "The PID, PV1 or MRG segment is malformed. Check its delimiters."
        ) from None


def _read_patient(
    message: Message,
    group: dict[str, Segment],
    trigger: str,
    settings: ReaderSettings,
    clock: Clock,
) -> Decoded:
    action, delimiters = _ACTIONS[trigger], message.header.delimiters
    segments = {name: group.get(name, Segment(name, delimiters)) for name in _FIELDS_READ}
    identification, visit, merge = map(_parse, segments.values())
    warnings: list[str] = []

    def patient_in(identifiers: Any, field: str) -> Patient:
        stated = [
            Identifier(*_texts(delimiters, cx.cx_1, cx.cx_4.hd_1, cx.cx_4.hd_2, cx.cx_5))
            for cx in identifiers
        ]
        if patient := choose_patient(stated, settings, warnings):
            return patient
        raise WardbeatError(
            " ".join([f"{field} names no patient, which {trigger} needs.", *warnings])
        )

    def location_in(place: Any) -> Location:
        ward, room, bed = _texts(delimiters, place.pl_1, place.pl_2, place.pl_3)
        return locate(ward, room, bed, settings)

    patient = patient_in(identification.pid_3, "PID-3")
    merged = patient_in(merge.mrg_1, "MRG-1") if action == "merge" else None
    location = location_in(visit.pv1_3)
    if action == "discharge" and location == Location():
        location = location_in(visit.pv1_6)
    decoded = Decoded(patient, location, warnings=warnings)
    # A registration, or a change between inpatient and outpatient, need not involve a bed.
    if location.is_bed or trigger not in ("A04", "A06", "A07"):
        time = _time_of(action, message, segments["PV1"], clock, warnings)
        decoded.events.append(PatientEvent(action, patient, time, location, merged))
    return decoded


def _time_of(
    action: str, message: Message, visit: Segment, clock: Clock, warnings: list[str]
) -> datetime:
    """When it happened, else when it was recorded, else when it was sent."""
    event = message.first("EVN")
    of_visit = [(visit, _VISIT_TIMES[action])] if action in _VISIT_TIMES else []
    for segment, field in ((event, 6), *of_visit, (event, 2), (message.header, 7)):
        stamp = segment.get(field)
        # A bare date would move the event back to midnight, when the bed was someone else's.
        if len(stamp) >= 12 and stamp[:12].isdigit():
            try:
                if time := clock.read(stamp, f"{segment.name}-{field}"):
                    return time
            except WardbeatError as error:
                warnings.append(f"{error} The event is timed by another field.")
    raise WardbeatError("The event has no time of day. Have the sender fill EVN-6 or EVN-2.")


def _parse(segment: Segment) -> Any:
    """Parse only what is read: it is faster, and a fault in an address loses no admission."""
    wanted = _FIELDS_READ[segment.name]
    fields = (
        segment.raw(number) if number in wanted else "" for number in range(1, wanted[-1] + 1)
    )
    line = segment.delimiters.field.join([segment.name, *fields])
    if len(line) > _MAX_SEGMENT_LENGTH:
        raise WardbeatError(f"The {segment.name} segment is far too long. Check its delimiters.")
    marks = {name.upper(): mark for name, mark in segment.delimiters._asdict().items()}
    return parse_segment(line, _VERSION, marks | {"SEGMENT": "\r", "GROUP": "\r"})


def _texts(delimiters: Delimiters, *elements: Any) -> list[str]:
    """The first value in each element. hl7apy leaves escape sequences as they are."""
    texts = []
    for element in elements:
        node = element[0] if len(element) else None
        while node is not None and len(node.children):
            node = node.children[0]
        value = getattr(getattr(node, "value", None), "value", None)
        texts.append(delimiters.plain(value or ""))
    return texts
