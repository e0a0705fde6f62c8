"""Waveforms out of FHIR R4, R4B and R5, in JSON or XML."""

from datetime import datetime

from wardbeat.adapters.common.decoded import Decoded, Hints
from wardbeat.engine import WardbeatError

from .channels import ChannelReader
from .document import parse
from .joining import join
from .message import FhirMessage, MessageEntry
from .naming import ECG_STUDY
from .settings import ReaderSettings
from .subjects import SubjectResolver
from .times import DateTimeParser

# Pieces this long arrive too seldom for the engine to tell a pause from a lost feed.
LONGEST_FEED_PIECE_S = 25

ID_ONLY = (
    "The notification names an Observation by id only, and it could not be read. Set server.url "
    "to the base that the notification uses, or subscribe with full-resource content."
)
_HINTS = Hints(
    rate="Have the sender state period (R4) or interval (R5).",
    scale="Have the sender give origin a unit, or state it in the source, as in channels.ecg.unit "
    '= "uV" or channels.accelerometer.unit = "mg".',
    time="Have the sender give effectiveDateTime or effectivePeriod a time of day.",
    identity="Have the sender give the Observation a subject: a Patient, or a bed's Location.",
)


def read_message(raw: bytes, settings: ReaderSettings | None = None) -> list[Decoded]:
    """Decode an Observation or a Bundle, or raise `WardbeatError`. No server is asked."""
    settings = settings or ReaderSettings()
    message = open_message(raw, settings)
    if message.announced():
        raise WardbeatError(ID_ONLY)
    readings = [read_observation(item, message, settings) for item in message.waveforms()]
    what = "notification" if message.is_notification else message.resource["resourceType"]
    return join(readings, sending_time(message, settings)) or [
        Decoded(warnings=[f"The {what} holds no waveform (SampledData)."])
    ]


def sending_time(message: FhirMessage, settings: ReaderSettings) -> datetime | None:
    try:
        return DateTimeParser(settings.timezone, []).read(message.bundle.timestamp)
    except WardbeatError:
        return None


def open_message(raw: bytes, settings: ReaderSettings) -> FhirMessage:
    resource = parse(raw)
    if (name := resource["resourceType"]) not in ("Bundle", "Observation"):
        raise WardbeatError(
            f"A {name} holds no waveform. Send an Observation with SampledData, or a Bundle."
        )
    return FhirMessage(resource, settings.server.url if settings.server else None)


def read_observation(item: MessageEntry, message: FhirMessage, settings: ReaderSettings) -> Decoded:
    subject = SubjectResolver(item, message, settings)
    observation = subject.observation
    if observation.status in ("cancelled", "entered-in-error"):
        return Decoded(warnings=[f"An Observation that is {observation.status} was left out."])
    warnings: list[str] = []
    channels = ChannelReader(observation, settings, warnings).read()
    is_strip = ECG_STUDY in observation.code.codes or any(
        channel.duration_s >= LONGEST_FEED_PIECE_S for channel in channels
    )
    return Decoded(
        subject.patient(),
        subject.location(),
        channels,
        continuous=not is_strip if settings.continuous is None else settings.continuous,
        warnings=list(dict.fromkeys(warnings)),
        hints=_HINTS,
    )
