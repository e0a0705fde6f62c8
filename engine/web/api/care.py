"""The census, overrides for one patient, and standby for one bed."""

from typing import Annotated, Any

from fastapi import HTTPException, Path
from pydantic import BaseModel, Field

from ...admin import care
from ...admin.access import User
from ...admin.census_listing import CensusEntry, list_census
from ...admin.status import timestamp
from ...core.messages import Location, Patient
from ...store.tables import OverrideRow
from ..app_state import AppState
from ..auth import Clinician, TheApp, Viewer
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
def census(ward: str, state: TheApp, user: Viewer) -> list[CensusEntry]:
    """Who is in which bed, under which visit, and whether signal arrives."""
    with state.store.read() as session:
        entries = list_census(session, state.config, ward)
    state.note_views(user.name, "census", (entry["patient"] for entry in entries))
    return entries


@router.get("/wards/{ward}/overrides")
def overrides(ward: str, state: TheApp, user: Clinician) -> list[care.OverrideSummary]:
    """Those of the patients in the ward view. A user of every ward gets all there are."""
    reach = _reach(state, user, ward)
    with state.store.read() as session:
        found = care.list_overrides(session)
    found = [each for each in found if reach is None or each["patient"] in reach]
    state.note_views(user.name, "overrides", (each["patient"] for each in found))
    return found


@router.post("/wards/{ward}/overrides", status_code=201)
def add_override(ward: str, new: NewOverride, state: TheApp, user: Clinician) -> Expiry:
    """Change a plugin for one patient, until the expiry or the discharge."""
    _require(_reach(state, user, ward), new.patient)
    patient, detectors = Patient(new.patient, new.authority), state.host.detectors
    terms = new.model_dump(exclude={"patient", "authority"})
    with state.store.write() as session:
        row = care.add_override(session, detectors, user.name, patient, **terms)
    return Expiry(expires=timestamp(row.expires_s))


@router.delete("/wards/{ward}/overrides/{number}", status_code=204)
def remove_override(
    ward: str, number: Annotated[int, Path(ge=1, le=2**62)], state: TheApp, user: Clinician
) -> None:
    """End an override now."""
    reach = _reach(state, user, ward)
    with state.store.write() as session:
        if row := session.get(OverrideRow, number):
            _require(reach, row.patient_id)
        care.remove_override(session, user.name, number)


@router.put("/wards/{ward}/beds/{bed}/standby")
def start_standby(
    ward: str,
    bed: str,
    standby: Standby,
    state: TheApp,
    user: Clinician,
    room: str | None = None,
    facility: str | None = None,
) -> Expiry:
    """Stop analysing a bed and end its alerts, until the expiry or the next admission."""
    location = Location(ward, room, bed, facility)
    with state.store.write() as session:
        row = care.start_standby(session, user.name, location, standby.reason, standby.duration_s)
    return Expiry(expires=timestamp(row.expires_s))


@router.delete("/wards/{ward}/beds/{bed}/standby", status_code=204)
def end_standby(
    ward: str,
    bed: str,
    state: TheApp,
    user: Clinician,
    room: str | None = None,
    facility: str | None = None,
) -> None:
    """Monitor a bed again."""
    with state.store.write() as session:
        care.end_standby(session, user.name, Location(ward, room, bed, facility))


def _reach(state: AppState, user: User, ward: str) -> set[str | None] | None:
    """An override follows its patient everywhere, so a ward's staff reach only its patients."""
    if user.wards is None:
        return None
    return {tile.patient for tile in state.ward_view(ward).look(float("inf"))[0]}


def _require(reach: set[str | None] | None, patient_id: str) -> None:
    if reach is not None and patient_id not in reach:
        raise HTTPException(403, "This patient is not in your ward's view. Check the id.")
