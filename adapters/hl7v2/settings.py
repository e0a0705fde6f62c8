"""How one feed's messages are read."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from wardbeat.adapters.common.decoded import ChannelKind
from wardbeat.adapters.common.mappings import Mappings
from wardbeat.adapters.common.signals import gs_per, millivolts_per, mmhg_per
from wardbeat.engine import Location, Settings

from .units import parse_scale


class ChannelSettings(Settings):
    """What a message leaves out or gets wrong about a channel. These overrule the message."""

    kind: ChannelKind | None = None
    name: str | None = None
    """The lead, or the axis X, Y or Z."""
    scale: str | None = None
    """The resolution per count, such as "2.44 uV"."""
    rate_hz: Annotated[float, Field(gt=0)] | None = None
    invalid: tuple[float, ...] = ()
    """Counts that mark a missing sample."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.scale is not None:
            unit = parse_scale(self.scale).unit
            if not (millivolts_per(unit) or gs_per(unit) or mmhg_per(unit)):
                raise ValueError('write scale as a number and a unit, such as "2.44 uV" or "1 mg"')
        if self.kind == "accelerometer" and self.name not in ("X", "Y", "Z"):
            raise ValueError('an accelerometer channel needs name = "X", "Y" or "Z"')
        return self


class ReaderSettings(Mappings):
    timezone: ZoneInfo | None = None
    """The zone of times that state none. Default: that of MSH-7, else this machine's."""
    untimed: Literal["refuse", "arrival"] = "refuse"
    """What to do with a waveform that has no timestamp."""
    charset: str = "cp1252"
    """For text that is neither declared in MSH-18 nor UTF-8."""
    channels: dict[str, ChannelSettings] = Field(default_factory=dict)
    """By OBX-3 code or name; a kind, such as "ecg", stands for every channel of that kind."""
    default_location: Location = Location()
    """The ward of waveforms that name none, and the room and bed of those that name neither."""
    patient_authority: str | None = None
    """Use the identifier in PID-3 that this authority assigned."""
    patient_id_type: str | None = None
    """Use the identifier in PID-3 of this type, such as "MR"."""
    visit_number_in: Literal["PID-3", "PID-18", "PV1-19"] | None = None
    """Where waveforms carry a visit or account number, by which the census finds the patient."""
    update_is_transfer: bool = False
    """Whether an A08 that names another bed moves the patient. If not, both beds are in doubt."""
    processing_ids: tuple[Literal["P", "T", "D"], ...] = ("P", "T", "D")
    """Which of production, training and debugging messages (MSH-11) to take."""
    max_channels: Annotated[int, Field(gt=0)] = 256

    @field_validator("charset")
    @classmethod
    def _is_known(cls, charset: str) -> str:
        try:
            b"MSH".decode(charset, "replace")
        except (LookupError, ValueError):
            raise ValueError('name a character set such as "cp1252" or "gb18030"') from None
        return charset
