"""What people see and do over HTTP. `Desk` is the part of it that adapters may use."""

import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlmodel import select

from ..admin.access import Role, User, save_user
from ..admin.wards import list_wards
from ..core.findings import Finding, Strip
from ..core.keys import fold
from ..pipeline.profiles import Profile
from ..store import audit
from ..store.tables import AnalysedSignalRow, UserRow
from .app_state import AppState
from .auth import needs
from .review import judged_strips


class Desk:
    """Users, wards and the audit trail, for a plugin's routes. It is `Service.desk`.

    Its methods block, so call them from a thread.
    """

    def __init__(self, office: AppState) -> None:
        self._state = office

    @staticmethod
    def needs(role: Role, *, any_ward: bool = False) -> Any:
        """A FastAPI dependency that gives the `User`, known by bearer token or session cookie.

        The user must have the role and the route's `{ward}`. A route without one is for users of
        every ward, unless `any_ward` leaves that check to the route.
        """
        return needs(role, any_ward=any_ward)

    @property
    def uploads_folder(self) -> Path:
        """Where uploads and their reports are kept. It may not exist yet."""
        config, file = self._state.config, self._state.store.path
        usual = Path(f"{file}-uploads") if file else config.folder / "uploads"
        return config.store.uploads_folder or usual

    def wards(self, user: User) -> list[str]:
        """The user's wards that were added or have sent signal. "" stands for no ward."""
        with self._state.store.read() as session:
            heard = session.exec(select(AnalysedSignalRow.ward_key).distinct())
            names = {key: _as_usually_written(key) for key in (*heard, *(user.wards or ()))}
            names |= {fold(ward.name): ward.name for ward in list_wards(session)}
        return [name for key, name in sorted(names.items()) if user.has_ward(key)]

    def profile(self, ward: str) -> Profile:
        """What runs live on a ward. One that was never added has the default profile."""
        with self._state.store.read() as session:
            added = {fold(each.name): each.live_profile for each in list_wards(session)}
        return added.get(fold(ward)) or Profile.load()

    def judged(self, ward: str, limit: int) -> Iterator[tuple[Finding, Strip, list[Finding]]]:
        """The ward's newest alerts that were confirmed or rejected, less the technical ones.

        Each comes with the signal around it, and all that patient's confirmed alerts in that.
        """
        return judged_strips(self._state.store, self._state.census, ward, limit)

    def audit(self, actor: str, action: str, target: str, detail: str = "") -> None:
        """Add an entry to the audit trail."""
        with self._state.store.write() as session:
            audit(session, actor, action, target, detail)

    def invite(self, name: str, role: Role) -> str:
        """A path that signs its visitor in as this user of every ward, until this process ends."""
        with self._state.store.write() as session:
            is_new = session.get(UserRow, fold(name)) is None
            save_user(session, "engine", name, role, [], new=is_new)
        key = secrets.token_urlsafe(16)
        self._state.access.invitations[key] = name
        return f"/api/sign-in?invitation={key}"


def _as_usually_written(key: str) -> str:
    return key.upper() if fold(key.upper()) == key else key
