"""What a message decodes to: the common ground of the HL7 v2 and FHIR readers and `inspect`."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from wardbeat.engine import Location, Patient, PatientEvent, Samples


@dataclass(eq=False)
class DecodedChannel:
    """Like a `Channel`, but of any kind, and with None for what the message leaves open."""

    kind: Literal["ecg", "accelerometer", "other"]
    name: str | None
    rate_hz: float | None
    unit: str | None
    start: datetime | None
    samples: Samples


@dataclass
class Decoded:
    patient: Patient | None = None
    location: Location = field(default_factory=Location)
    channels: list[DecodedChannel] = field(default_factory=list)
    events: list[PatientEvent] = field(default_factory=list)
    continuous: bool = True
    warnings: list[str] = field(default_factory=list)
