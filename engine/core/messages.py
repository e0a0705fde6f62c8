"""What a source hands to the engine: waveforms, and the movements of patients."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from .errors import WardbeatError

Samples: TypeAlias = NDArray[np.float32]
"""An array of samples, with NaN for those that are missing."""

PulseKind: TypeAlias = Literal["pleth", "pressure"]
"""The kinds of channel that show the pulse: a photoplethysmogram, and arterial pressure."""

PULSE_KINDS = get_args(PulseKind)
ECG_RATES_HZ = (50.0, 4000.0)
OTHER_RATES_HZ = (1.0, 4000.0)
MOST_CHANNELS = 32
VISIT_AUTHORITY = "urn:wardbeat:visit"
"""The authority of a `Patient` whose id is a visit or account number, for the census to resolve."""


@dataclass(frozen=True)
class Patient:
    """An identifier, with the assigning authority (HL7 v2) or system (FHIR) that issued it."""

    id: str
    authority: str | None = None

    def matches(self, other: "Patient") -> bool:
        """Monitors often leave the authority out, so only two stated ones can disagree."""
        authorities = {self.authority, other.authority} - {None}
        return self.id == other.id and len(authorities) <= 1


@dataclass(frozen=True)
class Location:
    """A place as PV1-3 gives it. Parts are matched without regard to case."""

    ward: str | None = None
    room: str | None = None
    bed: str | None = None
    facility: str | None = None
    """Two stated facilities never share a bed. Monitors often state none."""

    @property
    def is_bed(self) -> bool:
        """Whether this is narrow enough to tell one patient's signal from another's."""
        return bool(self.room or self.bed)

    def __str__(self) -> str:
        return " ".join(part for part in (self.ward, self.room, self.bed) if part)


@dataclass(frozen=True, eq=False)
class Channel:
    """Evenly spaced samples of one signal, with NaN for those that are missing.

    ECG is in mV and named by its lead. Acceleration is in g and named X, Y or Z. Pleth is in any
    unit, and rises with the pulse. Pressure is in mmHg, and only ever a systemic artery's.
    """

    kind: Literal["ecg", "accelerometer", "pleth", "pressure"]
    name: str
    rate_hz: float
    start: datetime
    samples: Samples

    def __post_init__(self) -> None:
        if not isinstance(self.start, datetime):
            raise WardbeatError(f"The start of channel {self.name} must be a datetime.")
        if np.ndim(self.samples) != 1:
            raise WardbeatError(
                f"The samples of channel {self.name} must be a 1-D array, not one of shape "
                f"{np.shape(self.samples)}. Make one Channel for each lead."
            )
        lowest_hz, highest_hz = ECG_RATES_HZ if self.kind == "ecg" else OTHER_RATES_HZ
        if not lowest_hz <= self.rate_hz <= highest_hz:
            raise WardbeatError(
                f"Channel {self.name} is sampled at {self.rate_hz:g} Hz, but {self.kind} needs "
                f"{lowest_hz:g} to {highest_hz:g} Hz. Check the rate and its unit."
            )
        if self.start.tzinfo is None:
            raise WardbeatError(f"The start of channel {self.name} needs a time zone.")
        if not 1900 <= self.start.year < 9000:
            raise WardbeatError(
                f"Channel {self.name} starts in the year {self.start.year}. Set the device's clock."
            )
        if self.kind == "accelerometer" and self.name not in ("X", "Y", "Z"):
            raise WardbeatError(f"Name the accelerometer axis X, Y or Z, not {self.name!r}.")

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz


@dataclass(frozen=True)
class Waveform:
    """Signal from one bed or one patient."""

    channels: tuple[Channel, ...]
    location: Location = Location()
    patient: Patient | None = None
    continuous: bool = True
    """False for a strip or a file, whose end is no lost feed."""
    last: bool = False
    """True where the source knows that no more follows, so that the end is analysed at once."""
    sender: str | None = None
    """The gateway or device, where the message names one. It tells two feeds of a bed apart."""
    connection: str | None = field(default=None, compare=False)
    """Any name for the connection that it came on. It tells apart two senders of one name."""

    def __post_init__(self) -> None:
        if self.patient is None and not self.location.is_bed:
            raise WardbeatError("The waveform names neither a patient nor a bed. Send either.")
        counted = {(each.kind, each.name) for each in self.channels if each.kind not in PULSE_KINDS}
        if len(counted) > MOST_CHANNELS:
            raise WardbeatError(
                f"The waveform has over {MOST_CHANNELS} channels. Send fewer leads."
            )


@dataclass(frozen=True)
class Visit:
    """What an event says of the visit that it concerns."""

    number: str | None = None
    account: str | None = None
    patient_class: str | None = None
    """As in PV1-2: I inpatient, E emergency, O outpatient, P pre-admission, and so on."""
    ended: bool = False


@dataclass(frozen=True, repr=False)
class Demographics:
    """A patient's personal details. Its `repr` hides them from logs and tracebacks."""

    family_name: str | None = None
    given_name: str | None = None
    birth_date: date | None = None
    sex: str | None = None
    """As in PID-8, such as F or M."""


@dataclass(frozen=True)
class PatientEvent:
    """An ADT event, at the time when it happened and not when it was sent."""

    action: Literal[
        "admit",
        "transfer",
        "discharge",
        "update",
        "merge",
        "cancel_admit",
        "cancel_transfer",
        "cancel_discharge",
        "leave",
        "return",
        "cancel_leave",
        "cancel_return",
        "move_visit",
    ]
    patient: Patient
    time: datetime
    location: Location = Location()
    """Where the patient is after the event; for a discharge, the bed that was left."""
    merged: Patient | None = None
    """For a merge, the identifier that `patient` replaces; for `move_visit`, who had the visit."""
    visit: Visit | None = None
    """None from a source that knows no visits. Its updates put no bed in doubt."""
    former_visit: Visit | None = None
    """How the visit was known until this event."""
    demographics: Demographics | None = None
    recorded: datetime | None = None
    """When it was entered, which tells a correction from what it corrects. Default: as it came."""
    is_transfer: bool = False
    """For an update, whether another bed means that the patient of an open visit has moved."""
