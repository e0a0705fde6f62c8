"""Users, their roles and wards, passwords and tokens."""

import hashlib
import re
import secrets
import threading
import time
from collections import Counter, deque
from dataclasses import dataclass
from functools import cache
from typing import Literal, TypeAlias, get_args

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlmodel import Session, col, delete, select
from typing_extensions import TypedDict

from ..core.errors import WardbeatError
from ..core.keys import fold
from ..core.settings import unknown
from ..store import Store, audit
from ..store.tables import TokenRow, UserRow

Role: TypeAlias = Literal["viewer", "clinician", "admin", "feed"]

SESSION_S = 8 * 3600
_SHORTEST_PASSWORD = 12
_THROTTLE_S = 300
_FAILURES_PER_NAME = 5
_FAILURES_PER_ADDRESS = 30
_INCLUDES = {
    "viewer": {"viewer"},
    "clinician": {"viewer", "clinician"},
    "admin": {"viewer", "clinician", "admin"},
    "feed": {"feed"},
}
_HASHER = PasswordHasher()


class TooManyAttempts(WardbeatError):
    pass


@dataclass(frozen=True)
class User:
    """Someone who has signed in, or who holds an API token."""

    name: str
    role: str
    wards: frozenset[str] | None
    """None for every ward."""

    def has_role(self, role: Role) -> bool:
        """An admin is also a clinician, and a clinician a viewer. Only a feed is a feed."""
        return role in _INCLUDES[self.role]

    def has_ward(self, ward: str | None) -> bool:
        """What belongs to no one ward is only for users of every ward."""
        return self.wards is None or fold(ward) in self.wards


class Access:
    """Checks credentials against the store. Its methods block, so call them from a thread."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._failures: dict[str, deque[float]] = {}
        # One at a time: Argon2 takes 64 MB, and parallel guesses must not outrun the count.
        self._signing_in = threading.Lock()
        self.invitations: dict[str, str] = {}
        """Users' names by key. They are stored nowhere, so they end with the process."""

    def user_of(self, token: str) -> User | None:
        with self._store.read() as session:
            row = session.get(TokenRow, _digest(token))
            if row is None or (row.expires_s is not None and row.expires_s < time.time()):
                return None
            user = session.get(UserRow, row.user)
            if user is None:
                return None
            return User(user.name, user.role, None if user.wards is None else frozenset(user.wards))

    def sign_in(self, name: str, password: str, address: str) -> str | None:
        """A token for one shift, or None. Raises `TooManyAttempts`."""
        allowed = {f"name {fold(name)}": _FAILURES_PER_NAME, address: _FAILURES_PER_ADDRESS}
        with self._signing_in:
            self._throttle(allowed)
            with self._store.read() as session:
                user = session.get(UserRow, fold(name))
            stored = user.password_hash if user else None
            try:
                # An unknown name takes as long as a known one.
                _HASHER.verify(stored or _decoy_hash(), password)
            except VerificationError:
                stored = None
            with self._store.write() as session:
                if user and stored:
                    return add_token(session, user.name, user.name, SESSION_S, "sign-in")
                for key in allowed:
                    self._failures.setdefault(key, deque()).append(time.monotonic())
                # An unknown name may be a password typed in the wrong box.
                audit(session, user.name if user else "unknown", "sign-in.failed", address)
                return None

    def accept_invitation(self, key: str) -> str | None:
        """A token for one shift, or None."""
        if name := self.invitations.get(key):
            with self._store.write() as session:
                return add_token(session, name, name, SESSION_S, "sign-in")
        return None

    def sign_out(self, token: str) -> None:
        with self._store.write() as session:
            session.exec(delete(TokenRow).where(col(TokenRow.digest) == _digest(token)))

    def _throttle(self, allowed: dict[str, int]) -> None:
        since = time.monotonic() - _THROTTLE_S
        for key, times in list(self._failures.items()):
            while times and times[0] < since:
                times.popleft()
            if not times:
                del self._failures[key]
        if any(len(self._failures.get(key, ())) >= most for key, most in allowed.items()):
            raise TooManyAttempts(f"Too many failed sign-ins. Wait {_THROTTLE_S // 60} minutes.")


class UserSummary(TypedDict):
    name: str
    role: str
    wards: list[str] | None
    password: bool
    tokens: int


def list_users(session: Session) -> list[UserSummary]:
    tokens = Counter(session.exec(select(TokenRow.user)))
    return [
        UserSummary(
            name=user.name,
            role=user.role,
            wards=user.wards,
            password=user.password_hash is not None,
            tokens=tokens[user.name],
        )
        for user in session.exec(select(UserRow).order_by(UserRow.name))
    ]


def save_user(
    session: Session, actor: str, name: str, role: str, wards: list[str], new: bool
) -> None:
    if role not in get_args(Role):
        raise WardbeatError(unknown("role", role, list(get_args(Role))))
    if not re.fullmatch(r"[\w.@-]{1,64}", name):
        raise WardbeatError("A user's name is 1 to 64 letters, digits and the signs . @ - _")
    if not all(map(fold, wards)):
        raise WardbeatError("A ward's name is empty. Leave out --ward to allow every ward.")
    if new and session.get(UserRow, fold(name)) is not None:
        raise WardbeatError(f"User {name} exists already. See `wardbeat users list`.")
    user = UserRow(name=fold(name), role=role, wards=None) if new else get_user(session, name)
    user.role, user.wards = role, sorted(map(fold, wards)) or None
    session.add(user)
    detail = f"{role} on {', '.join(wards) or 'every ward'}"
    audit(session, actor, "user.add" if new else "user.set", f"user {user.name}", detail)


def get_user(session: Session, name: str) -> UserRow:
    if user := session.get(UserRow, fold(name)):
        return user
    raise WardbeatError(unknown("user", name, list(session.exec(select(UserRow.name)))))


def hash_password(password: str) -> str:
    if len(password) < _SHORTEST_PASSWORD:
        raise WardbeatError(
            f"The password is too short. Use {_SHORTEST_PASSWORD} characters or more."
        )
    return _HASHER.hash(password)


def set_password(session: Session, actor: str, name: str, password_hash: str) -> None:
    user = get_user(session, name)
    user.password_hash = password_hash
    audit(session, actor, "user.password", f"user {user.name}")
    revoke_tokens(session, actor, name)


def add_token(
    session: Session, actor: str, name: str, lifetime_s: float | None, action: str = "token.add"
) -> str:
    """Only its digest is kept, so it can be shown this once."""
    user, token = get_user(session, name), f"wb_{secrets.token_urlsafe(32)}"
    expires_s = None if lifetime_s is None else time.time() + lifetime_s
    session.add(TokenRow(digest=_digest(token), user=user.name, expires_s=expires_s))
    audit(session, actor, action, f"user {user.name}")
    return token


def revoke_tokens(session: Session, actor: str, name: str) -> int:
    user = get_user(session, name)
    count = session.exec(delete(TokenRow).where(col(TokenRow.user) == user.name)).rowcount
    if count:
        audit(session, actor, "token.revoke", f"user {user.name}", f"{count} tokens")
    return count


def remove_user(session: Session, actor: str, name: str) -> None:
    revoke_tokens(session, actor, name)
    session.delete(get_user(session, name))
    audit(session, actor, "user.remove", f"user {fold(name)}")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


@cache
def _decoy_hash() -> str:
    return _HASHER.hash(secrets.token_hex())
