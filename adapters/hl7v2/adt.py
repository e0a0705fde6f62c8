"""Admissions, transfers, discharges and merges, read with hl7apy."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from hl7apy.exceptions import HL7apyException
from hl7apy.parser import parse_segment

from wardbeat.adapters.common.decoded import Decoded
from wardbeat.engine import Patient, PatientEvent, Visit, WardbeatError

from .identity import PatientIdentifier, choose_patient, stated_place
from .message import Message, Segment
from .settings import ReaderSettings
from .times import TimeParser
from .visits import read_demographics, read_former_visit, read_visit

_ACTIONS: dict[str, Any] = {
    "A01": "admit",
    "A02": "transfer",
    "A03": "discharge",
    "A04": "admit",
    "A05": "update",
    "A06": "transfer",
    "A07": "transfer",
    "A08": "update",
    "A11": "cancel_admit",
    "A12": "cancel_transfer",
    "A13": "cancel_discharge",
    "A14": "update",
    "A17": "transfer",
    "A18": "merge",
    "A21": "leave",
    "A22": "return",
    "A28": "update",
    "A31": "update",
    "A34": "merge",
    "A36": "merge",
    "A40": "merge",
    "A44": "move_visit",
    "A45": "move_visit",
    "A47": "merge",
    "A49": "move_visit",
    "A50": "move_visit",
    "A52": "cancel_leave",
    "A53": "cancel_return",
}
_PRE_ADMISSIONS = ("A05", "A14")
_PERSONAL_DETAILS = ("A28", "A31")
_CHANGES_OF_CLASS = ("A06", "A07")
_EXPECTED_AFTER = timedelta(hours=1)
"""An admission that is dated this far ahead has yet to happen."""

# These fields have kept their places in every version, so one grammar reads them all.
_VERSION = "2.6"
_VISIT_TIMES = {"admit": 44, "discharge": 45}
_MAX_EVENTS = 50
_MAX_SEGMENT_LENGTH = 4096


def read_adt(message: Message, settings: ReaderSettings, times: TimeParser) -> list[Decoded]:
    trigger = message.header.get(9, 2).upper()
    try:
        return _read(message, trigger, settings, times) if trigger in _ACTIONS else [Decoded()]
    except WardbeatError as error:
        if trigger not in (*_PRE_ADMISSIONS, *_PERSONAL_DETAILS):
            raise
        # It moves nobody, so it is not worth holding up the sender's queue.
        return [Decoded(warnings=[f"An {trigger} was left out. {error}"])]


def _read(
    message: Message, trigger: str, settings: ReaderSettings, times: TimeParser
) -> list[Decoded]:
    groups: list[dict[str, Segment]] = []
    for segment in message.segments:
        if segment.name == "PID":
            groups.append({})
        elif trigger == "A45" and groups and segment.name in groups[-1].keys() & {"MRG", "PV1"}:
            # Under one PID, it has an MRG and a PV1 for each visit that moves.
            groups.append({"PID": groups[-1]["PID"]})
        if groups:
            groups[-1].setdefault(segment.name, segment)
    if not 0 < len(groups) <= _MAX_EVENTS:
        raise WardbeatError(f"An ADT message needs a PID, and at most {_MAX_EVENTS} PID or MRG.")
    try:
        return [_read_patient(message, group, trigger, settings, times) for group in groups]
    except (HL7apyException, ValueError):
        # The library's own text would quote the patient's data.
        raise WardbeatError("The PID or MRG segment is malformed. Check its delimiters.") from None


def _read_patient(
    message: Message,
    group: dict[str, Segment],
    trigger: str,
    settings: ReaderSettings,
    times: TimeParser,
) -> Decoded:
    action, delimiters = _ACTIONS[trigger], message.header.delimiters
    pid, pv1, mrg = (group.get(name, Segment(name, delimiters)) for name in ("PID", "PV1", "MRG"))
    warnings: list[str] = []

    def patient_in(segment: Segment, field: int) -> Patient:
        if patient := choose_patient(_identifiers(segment, field), settings, warnings):
            return patient
        lack = f"{segment.name}-{field} names no patient, which {trigger} needs."
        raise WardbeatError(" ".join([lack, *warnings]))

    patient = patient_in(pid, 3)
    names_another = action == "merge" or trigger == "A44" or (action == "move_visit" and mrg.get(1))
    merged = patient_in(mrg, 1) if names_another else None
    place = stated_place(pv1, 3)
    if action == "discharge" and not any(place[:3]):
        place = stated_place(pv1, 6)
    decoded = Decoded(patient, settings.locate(*place), warnings=warnings)
    visit, demographics = read_visit(pid, pv1, settings), read_demographics(pid)
    # A registration with no bed matters only in an emergency, where an update may bring one.
    is_bedless = not decoded.location.is_bed and visit.patient_class != "E"
    only_details = trigger in _PERSONAL_DETAILS or (trigger == "A04" and is_bedless)
    if only_details and not demographics:
        return decoded
    time = _time_of(action, message, pv1, times, warnings)
    event = PatientEvent(
        "update", patient, time, demographics=demographics, recorded=_recorded(message, times)
    )
    if not only_details:
        expected = times.peek(pv1.get(44)) if trigger == "A08" else None
        if trigger in _PRE_ADMISSIONS or (expected and expected > time + _EXPECTED_AFTER):
            visit = replace(visit, patient_class="P")
        elif trigger == "A01" and visit.patient_class == "P":
            visit = replace(visit, patient_class="I")
        stays_put = trigger in _CHANGES_OF_CLASS and not decoded.location.is_bed
        event = replace(
            event,
            action="update" if stays_put else action,
            location=decoded.location,
            merged=merged,
            visit=visit,
            former_visit=_former_visit(trigger, visit, read_former_visit(mrg, settings)),
            is_transfer=trigger == "A08" and settings.update_is_transfer,
        )
    decoded.events.append(event)
    return decoded


def _former_visit(trigger: str, visit: Visit, former: Visit) -> Visit | None:
    if trigger in _CHANGES_OF_CLASS:
        return Visit(former.number or visit.number, former.account or visit.account)
    if trigger in ("A44", "A49") and former.account:
        return Visit(account=former.account)
    if _ACTIONS[trigger] != "move_visit":
        return None
    if former == Visit() and trigger != "A44":
        raise WardbeatError(f"{trigger} needs the former account in MRG-3 or visit in MRG-5.")
    return None if former == Visit() else former


def _recorded(message: Message, times: TimeParser) -> datetime | None:
    """EVN-2, which a resend keeps. MSH-7 stands in, and tells apart the events of one minute."""
    stamp, sent = message.first("EVN").get(2), times.peek(message.header.get(7))
    recorded = times.peek(stamp) if stamp[:12].isdigit() and len(stamp) >= 12 else None
    if recorded and sent and not stamp[12:13].isdigit():
        return sent if timedelta() <= sent - recorded < timedelta(minutes=1) else recorded
    return recorded or sent


def _time_of(
    action: str, message: Message, visit: Segment, times: TimeParser, warnings: list[str]
) -> datetime:
    """When it happened, else when it was recorded, else when it was sent."""
    event = message.first("EVN")
    of_visit = [(visit, _VISIT_TIMES[action])] if action in _VISIT_TIMES else []
    for segment, field in ((event, 6), *of_visit, (event, 2), (message.header, 7)):
        stamp = segment.get(field)
        # A bare date would move the event back to midnight, when the bed was someone else's.
        if len(stamp) >= 12 and stamp[:12].isdigit():
            try:
                if time := times.read(stamp, f"{segment.name}-{field}"):
                    return time
            except WardbeatError as error:
                warnings.append(f"{error} The event is timed by another field.")
    raise WardbeatError("The event has no time of day. Have the sender fill EVN-6 or EVN-2.")


def _identifiers(segment: Segment, field: int) -> list[PatientIdentifier]:
    """Parse only what is read: it is faster, and a fault in an address loses no admission."""
    delimiters = segment.delimiters
    line = segment.name + delimiters.field * field + segment.raw(field)
    if len(line) > _MAX_SEGMENT_LENGTH:
        raise WardbeatError(f"The {segment.name} segment is far too long. Check its delimiters.")
    marks = {name.upper(): mark for name, mark in delimiters._asdict().items()}
    parsed = parse_segment(line, _VERSION, marks | {"SEGMENT": "\r", "GROUP": "\r"})

    def text(element: Any) -> str:
        """Its first value. hl7apy leaves escape sequences as they are."""
        node = element[0] if len(element) else None
        while node is not None and len(node.children):
            node = node.children[0]
        return delimiters.plain(getattr(getattr(node, "value", None), "value", None) or "")

    return [
        PatientIdentifier(*map(text, (cx.cx_1, cx.cx_4.hd_1, cx.cx_4.hd_2, cx.cx_5)))
        for cx in getattr(parsed, f"{segment.name.lower()}_{field}")
    ]
