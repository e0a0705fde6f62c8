"""The settings that turn one sender's names for beds and patients into everyone else's."""

import re
from dataclasses import replace
from typing import Literal, TypeAlias

from pydantic import Field, field_validator

from wardbeat.engine import Location, Patient, Settings

_Padded: TypeAlias = Literal["patient", "visit", "room", "bed"]


class Mappings(Settings):
    wards: dict[str, str] = Field(default_factory=dict)
    """From the sender's name for a ward to ours."""
    facilities: dict[str, str] = Field(default_factory=dict)
    """From the sender's name for a facility to ours. "*" is any other, and "" leaves it out."""
    default_facility: str | None = None
    """The facility of messages that state none."""
    beds: dict[str, str] = Field(default_factory=dict)
    """From the sender's ward^room^bed to ours, such as { "4W^^Annex" = "4W^430^A" }."""
    bed_pattern: re.Pattern[str] | None = None
    """Splits a room and bed sent as one name, such as '(?P<room>[0-9]+)(?P<bed>[A-Z])'."""
    strip_zeros: tuple[_Padded, ...] = ()
    """Which of "patient", "visit", "room" and "bed" lose their leading zeros."""

    @field_validator("wards", "facilities", "beds")
    @classmethod
    def _ignore_case(cls, names: dict[str, str]) -> dict[str, str]:
        return {theirs.casefold(): ours for theirs, ours in names.items()}

    @field_validator("beds")
    @classmethod
    def _are_beds(cls, beds: dict[str, str]) -> dict[str, str]:
        if any(name.count("^") != 2 for pair in beds.items() for name in pair):
            raise ValueError('write each bed as ward^room^bed, such as "4W^^417A" = "4W^417^A"')
        return beds

    @field_validator("bed_pattern")
    @classmethod
    def _has_groups(cls, pattern: re.Pattern[str] | None) -> re.Pattern[str] | None:
        if pattern and not (pattern.groupindex and pattern.groupindex.keys() <= {"room", "bed"}):
            raise ValueError("name its groups room and bed, as in (?P<room>[0-9]+)(?P<bed>[A-Z])")
        return pattern

    def locate(self, ward: str, room: str, bed: str, facility: str = "") -> Location:
        if self.beds and (ours := self.beds.get(f"{ward}^{room}^{bed}".casefold())):
            ward, room, bed = ours.split("^")
        else:
            ward = self.wards.get(ward.casefold(), ward)
            pattern = None if room and bed else self.bed_pattern
            if parts := pattern and pattern.fullmatch(room or bed):
                room, bed = (parts.groupdict().get(name) or "" for name in ("room", "bed"))
            if self.strip_zeros:
                room, bed = self.unpadded("room", room), self.unpadded("bed", bed)
        if facility and self.facilities:
            facility = self.facilities.get(facility.casefold(), self.facilities.get("*", facility))
        return Location(ward or None, room or None, bed or None, facility or self.default_facility)

    def identify(self, patient: Patient) -> Patient:
        if "patient" not in self.strip_zeros:
            return patient
        return replace(patient, id=self.unpadded("patient", patient.id))

    def unpadded(self, what: _Padded, name: str) -> str:
        return (name.lstrip("0") or name[-1:]) if what in self.strip_zeros else name
