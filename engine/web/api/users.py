"""Users, for an admin of every ward."""

from pydantic import BaseModel, Field

from ...admin import access
from ..auth import Admin, TheApp
from .common import Body, make_router

router = make_router("Users")


class Rights(Body):
    role: access.Role
    wards: list[str] = Field(default_factory=list)
    """Empty for every ward."""


class NewUser(Rights):
    name: str
    password: str | None = Field(None, max_length=1024)


class Password(Body):
    password: str = Field(max_length=1024)


class Lifetime(Body):
    lifetime_s: float | None = Field(None, gt=0)


class Token(BaseModel):
    token: str


@router.get("/users")
def users(state: TheApp, user: Admin) -> list[access.UserSummary]:
    """By name."""
    with state.store.read() as session:
        return access.list_users(session)


@router.post("/users", status_code=204)
def add_user(new: NewUser, state: TheApp, user: Admin) -> None:
    """Add a user, who can do nothing without a password or a token."""
    password_hash = access.hash_password(new.password) if new.password else None
    with state.store.write() as session:
        access.save_user(session, user.name, new.name, new.role, new.wards, new=True)
        if password_hash:
            access.set_password(session, user.name, new.name, password_hash)


@router.put("/users/{name}", status_code=204)
def set_rights(name: str, rights: Rights, state: TheApp, user: Admin) -> None:
    """Replace a user's role and wards."""
    with state.store.write() as session:
        access.save_user(session, user.name, name, rights.role, rights.wards, new=False)


@router.delete("/users/{name}", status_code=204)
def remove_user(name: str, state: TheApp, user: Admin) -> None:
    """Remove a user, with their tokens."""
    with state.store.write() as session:
        access.remove_user(session, user.name, name)


@router.put("/users/{name}/password", status_code=204)
def set_password(name: str, new: Password, state: TheApp, user: Admin) -> None:
    """Set a password, and revoke the user's tokens."""
    password_hash = access.hash_password(new.password)
    with state.store.write() as session:
        access.set_password(session, user.name, name, password_hash)


@router.post("/users/{name}/tokens", status_code=201)
def add_token(name: str, new: Lifetime, state: TheApp, user: Admin) -> Token:
    """A new API token. It cannot be shown again."""
    with state.store.write() as session:
        return Token(token=access.add_token(session, user.name, name, new.lifetime_s))


@router.delete("/users/{name}/tokens", status_code=204)
def revoke_tokens(name: str, state: TheApp, user: Admin) -> None:
    """Revoke all of a user's tokens and sign-ins."""
    with state.store.write() as session:
        access.revoke_tokens(session, user.name, name)
