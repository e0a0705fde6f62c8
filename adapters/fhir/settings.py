"""How one sender's Observations are read."""

from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from wardbeat.adapters.common.decoded import ChannelKind
from wardbeat.adapters.common.mappings import Mappings
from wardbeat.adapters.common.signals import gs_per, millivolts_per, mmhg_per
from wardbeat.engine import Settings

from .server import ServerSettings


class ChannelSettings(Settings):
    """What an Observation leaves out or gets wrong about a channel. These overrule it."""

    kind: ChannelKind | None = None
    name: str | None = None
    """The lead, or the axis X, Y or Z."""
    unit: str | None = None
    """The unit of origin + factor x datum."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        unit = self.unit
        if unit is not None and not (millivolts_per(unit) or gs_per(unit) or mmhg_per(unit)):
            raise ValueError("give a unit of voltage, acceleration or pressure: uV, mg or mmHg")
        return self


class ReaderSettings(Mappings):
    server: ServerSettings | None = None
    """The only server on which references are followed, and which relative ones point to."""
    timezone: ZoneInfo | None = None
    """The zone of times that state none. Default: this machine's."""
    channels: dict[str, ChannelSettings] = Field(default_factory=dict)
    """By code or display text; a kind, such as "ecg", stands for every channel of that kind."""
    patient_system: str | None = None
    """Know patients by their identifier in this system, as the other feeds and the EHR do."""
    default_ward: str | None = None
    continuous: bool | None = None
    """Whether silence is a lost feed. Default: yes, except after a study or a long strip."""
