"""The census, overrides for one patient, and standby for one bed."""

from typing import Annotated, Any

from fastapi import HTTPException, Path
from pydantic import BaseModel, Field

from .. import care
from ..access import User
from ..census_listing import CensusEntry, list_census
from ..desk.gate import Clinician, TheOffice, Viewer
from ..desk.office import Office
from ..messages import Location, Patient
from ..status import timestamp
from ..store.tables import OverrideRow
from .common import Body, make_router

router = make_router("Census, overrides and standby")


class Standby(Body):
    reason: str = Field(max_length=1000)
    duration_s: float


class NewOverride(Standby):
    patient: str = Field(min_length=1, max_length=200)
    authority: str | None = None
    plugin: str
    enabled: bool | None = None
    settings: dict[str, Any] = Field(default_factory=dict)


class Expiry(BaseModel):
    expires: str | None


@router.get("/wards/{ward}/census")
def census(ward: str, office: TheOffice, user: Viewer) -> list[CensusEntry]:
    """Who is in which bed, under which visit, and whether signal arrives."""
    with office.store.read() as session:
        entries = list_census(session, office.config, ward)
    office.note_views(user.name, "census", (entry["patient"] for entry in entries))
    return entries


@router.get("/wards/{ward}/overrides")
def overrides(ward: str, office: TheOffice, user: Clinician) -> list[care.OverrideSummary]:
    """Those of the patients in the ward view. A user of every ward gets all there are."""
    reach = _reach(office, user, ward)
    with office.store.read() as session:
        found = care.list_overrides(session)
    found = [each for each in found if reach is None or each["patient"] in reach]
    office.note_views(user.name, "overrides", (each["patient"] for each in found))
    return found


@router.post("/wards/{ward}/overrides", status_code=201)
def add_override(ward: str, new: NewOverride, office: TheOffice, user: Clinician) -> Expiry:
    """Change a plugin for one patient, until the expiry or the discharge."""
    _require(_reach(office, user, ward), new.patient)
    patient, detectors = Patient(new.patient, new.authority), office.host.detectors
    with office.store.write() as session:
        row = care.add_override(
            session,
            detectors,
            user.name,
            patient,
            new.plugin,
            enabled=new.enabled,
            settings=new.settings,
            reason=new.reason,
            duration_s=new.duration_s,
        )
    return Expiry(expires=timestamp(row.expires_s))


@router.delete("/wards/{ward}/overrides/{number}", status_code=204)
def remove_override(
    ward: str, number: Annotated[int, Path(ge=1, le=2**62)], office: TheOffice, user: Clinician
) -> None:
    """End an override now."""
    reach = _reach(office, user, ward)
    with office.store.write() as session:
        if row := session.get(OverrideRow, number):
            _require(reach, row.patient_id)
        care.remove_override(session, user.name, number)


@router.put("/wards/{ward}/beds/{bed}/standby")
def start_standby(
    ward: str,
    bed: str,
    standby: Standby,
    office: TheOffice,
    user: Clinician,
    room: str | None = None,
    facility: str | None = None,
) -> Expiry:
    """Stop analysing a bed and end its alerts, until the expiry or the next admission."""
    with office.store.write() as session:
        row = care.start_standby(
            session,
            user.name,
            Location(ward, room, bed, facility),
            standby.reason,
            standby.duration_s,
        )
    return Expiry(expires=timestamp(row.expires_s))


@router.delete("/wards/{ward}/beds/{bed}/standby", status_code=204)
def end_standby(
    ward: str,
    bed: str,
    office: TheOffice,
    user: Clinician,
    room: str | None = None,
    facility: str | None = None,
) -> None:
    """Monitor a bed again."""
    with office.store.write() as session:
        care.end_standby(session, user.name, Location(ward, room, bed, facility))


def _reach(office: Office, user: User, ward: str) -> set[str | None] | None:
    """An override follows its patient everywhere, so a ward's staff reach only its patients."""
    if user.wards is None:
        return None
    return {tile.patient for tile in office.board(ward).look(float("inf"))[0]}


def _require(reach: set[str | None] | None, patient_id: str) -> None:
    if reach is not None and patient_id not in reach:
        raise HTTPException(403, "This patient is not in your ward's view. Check the id.")
