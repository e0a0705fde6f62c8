"""The JSON API. Every route but sign-in needs a token, a role and the ward."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from pydantic import BaseModel, Field

from .. import care
from ..access import SESSION_S, Access, Role, TooManyAttempts, User
from ..config import Config
from ..host import Host
from ..messages import Location
from ..status import read_status, timestamp
from ..store import Store
from ..store.alerts import audit_views, find_alerts, summarise
from ..wards import Ward, WardEditor, get_ward

MOST_BODY_BYTES = 65536


class Credentials(BaseModel):
    name: str = Field(max_length=64)
    password: str = Field(max_length=1024)


class PluginChange(BaseModel, extra="forbid"):
    enabled: bool | None = None
    settings: dict[str, Any] | None = None
    shadow: bool = False
    reason: str | None = None


class Standby(BaseModel, extra="forbid"):
    reason: str
    duration_s: float


def bearer_token(request: Request) -> str:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def api_routes(config: Config, store: Store, host: Host, access: Access) -> APIRouter:
    router = APIRouter(prefix="/api")

    def needs(role: Role, *, any_ward: bool = False) -> Any:
        return Depends(_checker(access, role, any_ward))

    @router.post("/sign-in")
    def sign_in(credentials: Credentials, request: Request) -> dict[str, Any]:
        address = request.client.host if request.client else "unknown"
        try:
            token = access.sign_in(credentials.name, credentials.password, address)
        except TooManyAttempts as error:
            raise HTTPException(429, str(error), {"Retry-After": "300"}) from None
        if token is None:
            raise HTTPException(401, "The name or the password is wrong.")
        return {"token": token, "expires_in_s": SESSION_S}

    @router.post("/sign-out", status_code=204, dependencies=[needs("viewer", any_ward=True)])
    def sign_out(request: Request) -> None:
        access.sign_out(bearer_token(request))

    @router.get("/status", dependencies=[needs("admin")])
    def status() -> dict[str, Any]:
        with store.read() as session:
            return read_status(session, config)

    @router.get("/wards/{ward}", dependencies=[needs("viewer")])
    def show_ward(ward: str) -> Ward:
        with store.read() as session:
            return get_ward(session, ward)

    @router.get("/wards/{ward}/alerts")
    def alerts(
        ward: str,
        user: Annotated[User, needs("viewer")],
        only_open: Annotated[bool, Query(alias="open")] = False,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> list[dict[str, Any]]:
        with store.read() as session:
            found = find_alerts(session, ward=ward, only_open=only_open, limit=limit)
            listed = [summarise(session, finding) for finding in found]
        with store.write() as session:
            audit_views(session, user.name, "alerts", (alert["patient"] for alert in listed))
        return listed

    @router.patch("/wards/{ward}/plugins/{plugin}")
    def change_plugin(
        ward: str, plugin: str, change: PluginChange, user: Annotated[User, needs("admin")]
    ) -> Ward:
        detectors = host.detectors
        with store.write() as session:
            return WardEditor(session, detectors, user.name).change(ward, plugin, **dict(change))

    @router.put("/wards/{ward}/beds/{bed}/standby")
    def start_standby(
        ward: str,
        bed: str,
        standby: Standby,
        user: Annotated[User, needs("clinician")],
        room: str | None = None,
    ) -> dict[str, str | None]:
        with store.write() as session:
            row = care.start_standby(
                session, user.name, Location(ward, room, bed), standby.reason, standby.duration_s
            )
        return {"expires": timestamp(row.expires_s)}

    @router.delete("/wards/{ward}/beds/{bed}/standby", status_code=204)
    def end_standby(
        ward: str, bed: str, user: Annotated[User, needs("clinician")], room: str | None = None
    ) -> None:
        with store.write() as session:
            care.end_standby(session, user.name, Location(ward, room, bed))

    return router


def _checker(access: Access, role: Role, any_ward: bool) -> Callable[[Request], User]:
    def check(request: Request) -> User:
        user = access.user_of(bearer_token(request))
        if user is None:
            raise HTTPException(401, "Send a valid bearer token.", {"WWW-Authenticate": "Bearer"})
        if not user.has_role(role):
            raise HTTPException(403, f"This needs the role {role}.")
        if not (any_ward or user.has_ward(request.path_params.get("ward"))):
            raise HTTPException(403, "This is outside your wards.")
        return user

    return check
