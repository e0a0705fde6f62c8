"""Wards and their plugins."""

from typing import Annotated, Any

from fastapi import Query

from .. import care
from ..desk.gate import Admin, Clinician, TheOffice, Viewer
from ..messages import Location
from ..status import read_status, timestamp
from ..store.alerts import audit_views, find_alerts, summarise
from ..wards import Ward, WardEditor, get_ward
from .common import Body, Limit, make_router

router = make_router("Wards")


class PluginChange(Body):
    enabled: bool | None = None
    settings: dict[str, Any] | None = None
    shadow: bool = False
    reason: str | None = None


class Standby(Body):
    reason: str
    duration_s: float


@router.get("/status")
def status(office: TheOffice, user: Admin) -> dict[str, Any]:
    with office.store.read() as session:
        return read_status(session, office.config)


@router.get("/wards/{ward}")
def show_ward(ward: str, office: TheOffice, user: Viewer) -> Ward:
    with office.store.read() as session:
        return get_ward(session, ward)


@router.get("/wards/{ward}/alerts")
def alerts(
    ward: str,
    office: TheOffice,
    user: Viewer,
    only_open: Annotated[bool, Query(alias="open")] = False,
    limit: Limit = 100,
) -> list[dict[str, Any]]:
    with office.store.read() as session:
        found = find_alerts(session, ward=ward, only_open=only_open, limit=limit)
        listed = [summarise(session, finding) for finding in found]
    with office.store.write() as session:
        audit_views(session, user.name, "alerts", (alert["patient"] for alert in listed))
    return listed


@router.patch("/wards/{ward}/plugins/{plugin}")
def change_plugin(
    ward: str, plugin: str, change: PluginChange, office: TheOffice, user: Admin
) -> Ward:
    detectors = office.host.detectors
    with office.store.write() as session:
        return WardEditor(session, detectors, user.name).change(ward, plugin, **dict(change))


@router.put("/wards/{ward}/beds/{bed}/standby")
def start_standby(
    ward: str,
    bed: str,
    standby: Standby,
    office: TheOffice,
    user: Clinician,
    room: str | None = None,
) -> dict[str, str | None]:
    with office.store.write() as session:
        row = care.start_standby(
            session, user.name, Location(ward, room, bed), standby.reason, standby.duration_s
        )
    return {"expires": timestamp(row.expires_s)}


@router.delete("/wards/{ward}/beds/{bed}/standby", status_code=204)
def end_standby(
    ward: str, bed: str, office: TheOffice, user: Clinician, room: str | None = None
) -> None:
    with office.store.write() as session:
        care.end_standby(session, user.name, Location(ward, room, bed))
