"""Waveforms from an ORU message, which may speak of several patients."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from wardbeat.adapters.common.decoded import Decoded, Hints
from wardbeat.adapters.common.stray_leads import refuse_stray_leads
from wardbeat.engine import Location, WardbeatError

from .channels import RawChannel, add_channels
from .chapter7 import chapter7_channels
from .identity import choose_patient, stated_identifiers, stated_place, stated_visit
from .message import Message, Segment
from .settings import ReaderSettings
from .times import TimeParser
from .wcm import wcm_channels

_LONGEST_SENDER = 256
_HINTS = Hints(
    rate="In the source's settings, set channels.ecg.rate_hz (or channels.accelerometer.rate_hz).",
    scale="In the source's settings, set the resolution per count, such as "
    'channels.ecg.scale = "2.44 uV" (or channels.accelerometer.scale = "1 mg").',
    time='Have the sender fill OBR-7, or set untimed = "arrival" in the source\'s settings.',
    identity="Have the sender fill PID-3 or PV1-3, or give it a source of its own with "
    'default_location = { ward = "ICU", bed = "1" }.',
)


@dataclass
class _PatientResult:
    """The segments about one patient or bed."""

    identification: Segment | None = None
    visit: Segment | None = None
    orders: list[tuple[Segment, list[Segment]]] = field(default_factory=list)


def read_observations(
    message: Message, settings: ReaderSettings, times: TimeParser, others: bool
) -> list[Decoded]:
    header, results = message.header, []
    channel_count = 0
    for subject in _subjects(message):
        by_continuity: dict[bool, list[RawChannel]] = {}
        for order, rows in subject.orders:
            value_types = [row.raw(2) for row in rows]
            channel_count += value_types.count("NA")
            _limit(channel_count, settings)
            is_chapter7 = "CD" in value_types or "MA" in value_types
            layout = chapter7_channels if is_chapter7 else wcm_channels
            continuous = _is_continuous(order)
            for channel in layout(order, rows, times):
                stated = by_continuity.setdefault(continuous, [])
                stated.append(channel)
                _limit(len(stated), settings)
        for continuous, stated in (by_continuity or {True: []}).items():
            decoded = identify_subject(header, subject.identification, subject.visit, settings)
            decoded.continuous = continuous
            add_channels(decoded, stated, settings, others)
            if len(decoded.channels) > 1:
                refuse_stray_leads([decoded], lambda: times.peek(header.get(7)))
            if not stated and any(_promises_waveform(order) for order, _ in subject.orders):
                decoded.warnings.append(
                    "OBR-4 announces a waveform, but no OBX row of type NA or MA follows."
                )
            results.append(decoded)
    return results


def identify_subject(
    header: Segment, identification: Segment | None, visit: Segment | None, settings: ReaderSettings
) -> Decoded:
    # Whole fields, since two gateways may differ only in their universal ids.
    sender = f"{header.raw(3)}|{header.raw(4)}".rstrip("|")[:_LONGEST_SENDER]
    decoded = Decoded(hints=_HINTS, sender=sender or None)
    if settings.visit_number_in:
        decoded.patient = stated_visit(identification, visit, settings)
    if identification and not decoded.patient and settings.visit_number_in != "PID-3":
        identifiers = stated_identifiers(identification)
        decoded.patient = choose_patient(identifiers, settings, decoded.warnings)
    ward, room, bed, facility = stated_place(visit, 3) if visit else ("", "", "", "")
    if header.get(3) == "VitalRecorder" and not (room or bed):
        bed = ward  # Its PV1-3 is the name of the bed alone.
    stated, default = settings.locate(ward, room, bed, facility), settings.default_location
    within_ward = stated if stated.is_bed else default
    decoded.location = Location(
        stated.ward or default.ward,
        within_ward.room,
        within_ward.bed,
        stated.facility or default.facility,
    )
    return decoded


def _subjects(message: Message) -> Iterator[_PatientResult]:
    subject = _PatientResult()
    for segment in message.segments:
        if segment.name == "OBX":
            if not subject.orders:
                subject.orders.append((Segment("OBR", segment.delimiters), []))
            subject.orders[-1][1].append(segment)
        elif segment.name == "OBR":
            subject.orders.append((segment, []))
        elif segment.name == "PID":
            if subject.identification or (subject.visit and subject.orders):
                yield subject
                subject = _PatientResult()
            subject.identification = segment
        elif segment.name == "PV1":
            if subject.visit:
                yield subject
                subject = _PatientResult()
            subject.visit = segment
    yield subject


def _limit(channel_count: int, settings: ReaderSettings) -> None:
    if channel_count > settings.max_channels:
        raise WardbeatError(
            f"The message has over {settings.max_channels} channels. Send fewer, or raise "
            "max_channels in the source's settings."
        )


def _is_continuous(order: Segment) -> bool:
    service = order.raw(4).upper()
    return not (order.get(4) == "69122" or "BOUNDED" in service or "WAVE_NONCTS" in service)


def _promises_waveform(order: Segment) -> bool:
    return order.get(4) in ("69121", "69122") or "WAVEFORM" in order.raw(4).upper()
