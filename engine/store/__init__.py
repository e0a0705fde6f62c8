"""Opening the store, and its transactions."""

from __future__ import annotations

import asyncio
import os
import secrets
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from sqlalchemy import Connection, Engine, bindparam, event, inspect, make_url, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlmodel import Session, select

from ..core.config import Config
from ..core.errors import WardbeatError
from . import sqlite
from .damage import DAMAGED, StoreDamaged, is_damage
from .dialects import take_turn
from .dialects import upsert as upsert
from .liveness import live_nodes
from .tables import AuditRow, StateRow

if TYPE_CHECKING:
    from .postgres import Server

T = TypeVar("T")

STORE_FORMAT = "0002"
"""The newest migration. Naming it here spares most commands the import of Alembic."""

_GET_STATE = select(StateRow.value).where(StateRow.name == bindparam("name"))


class StoreUnavailable(WardbeatError):
    """PostgreSQL does not answer. Waiting may cure it, unlike a wrong password."""


class Store:
    def __init__(self, place: Path | Server | None, client: str | None = None) -> None:
        """Making one opens nothing. With no place the store is empty and in memory."""
        self.place = place
        self.client = client or f"{host_name()}:{os.getpid()}:{secrets.token_hex(2)}"
        """This process's name, among the nodes and in PostgreSQL's list of sessions."""
        self.path = place if isinstance(place, Path) else None
        self.server = None if isinstance(place, Path) else place
        self._reader: Engine
        if self.server:
            self._engine = self._writer = self.server.make_engine(self.client)
            self._reader = self._engine.execution_options(isolation_level="REPEATABLE READ")
        else:
            self._engine = self._reader = sqlite.make_engine(self.path)
            self._writer = self._engine.execution_options(writing=True)
        self.is_damaged = False
        """Some statement of this process has met damage, whoever then caught the error."""
        event.listen(self._engine, "handle_error", self._note_damage)

    def read(self) -> Session:
        """One consistent snapshot, for a `with` block. It never waits for a writer."""
        return Session(self._reader)

    async def read_in_thread(self, query: Callable[[Session], T]) -> T:
        def read() -> T:
            with self.read() as session:
                return query(session)

        return await asyncio.to_thread(read)

    @contextmanager
    def write(self, *, alongside: bool = False) -> Iterator[Session]:
        """All or nothing, and on disk when the block ends.

        Writers take turns, so what one has read stays true. On PostgreSQL the busy ones, such as
        workers, go `alongside` the rest. Lock a row that they may change with `with_for_update`.
        """
        with Session(self._writer, expire_on_commit=False) as session, session.begin():
            if not alongside:
                take_turn(session, "changes")
            yield session

    def autocommit(self) -> Connection:
        """Each statement commits by itself, so that a process which is paused holds no lock."""
        return self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")

    def format(self) -> str | None:
        """The migration that the store stands at; None for an empty one."""
        was_up = not self.server or self.server.is_up()
        try:
            with self._engine.connect() as connection:
                tables = inspect(connection).get_table_names()
                if "alembic_version" in tables:
                    return str(connection.scalar(text("SELECT version_num FROM alembic_version")))
        except DBAPIError as error:
            problem = f"Cannot open the store {self.place}: {str(error.orig).splitlines()[0]}."
            if isinstance(error, StoreDamaged):
                raise WardbeatError(
                    f"{problem} Check store.url, or run `wardbeat db check`."
                ) from None
            if self.server and (
                error.connection_invalidated or not (was_up and self.server.is_up())
            ):
                raise StoreUnavailable(f"{problem} Start PostgreSQL, or check store.url.") from None
            other = "store.password" if self.server else "the file's owner"
            raise WardbeatError(f"{problem} Check store.url and {other}.") from None
        if tables:
            raise WardbeatError(f"{self.place} is not a wardbeat store. Change store.url.")
        return None

    def refuse_newer(self) -> str | None:
        """Returns the format."""
        found = self.format()
        if found and (not found.isdigit() or found > STORE_FORMAT):
            raise WardbeatError(
                f"The store {self.place} has format {found}, from a newer release; this one knows "
                f"{STORE_FORMAT}. Upgrade wardbeat, or restore an older backup."
            )
        return found

    def upgrade(self) -> None:
        """Create the store if need be, and bring it to this release's format."""
        if self.path:
            sqlite.create_private(self.path)
        found = self.refuse_newer()
        if self.path:
            with self._engine.connect() as connection:
                connection.connection.cursor().execute("PRAGMA journal_mode = WAL")
        if found == STORE_FORMAT:
            return
        from alembic import command
        from alembic.config import Config as AlembicConfig

        try:
            with self.write() as session:
                if found and self.server and live_nodes(session):
                    raise WardbeatError(f"Nodes are running on {self.place}. Stop them to upgrade.")
                settings = AlembicConfig(attributes={"connection": session.connection()})
                settings.set_main_option("script_location", f"{__name__}:migrations")
                command.upgrade(settings, "head")
        except StoreDamaged:
            raise WardbeatError(DAMAGED) from None
        except DBAPIError as error:
            raise WardbeatError(
                f"Cannot make the tables in {self.place}: {str(error.orig).splitlines()[0]}. "
                "Check that wardbeat's account owns it, and that its disk has room."
            ) from None

    def close(self) -> None:
        self._engine.dispose()

    def _note_damage(self, context: ExceptionContext) -> StoreDamaged | None:
        if not is_damage(context.original_exception):
            return None
        self.is_damaged = True
        return StoreDamaged(None, None, context.original_exception)


def host_name() -> str:
    """Short, as PostgreSQL keeps 63 bytes of a session's name."""
    return socket.gethostname()[:32]


def make_store(config: Config, client: str | None = None) -> Store:
    if config.store.is_postgres:
        from .postgres import Server

        return Store(Server(config), client)
    return Store(store_path(config), client)


def store_path(config: Config) -> Path:
    try:
        url = make_url(config.store.url)
    except (ArgumentError, ValueError):
        url = None
    if not url or url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise WardbeatError(
            'The setting store.url must name a file, like "sqlite:///wardbeat.db", or a database, '
            'like "postgresql://USER@HOST/DATABASE".'
        )
    return config.folder / Path(url.database or "").expanduser()


def open_store(
    config: Config,
    missing: Literal["create", "empty", "fail"] = "create",
    client: str | None = None,
) -> Store:
    """Open a store of this release's format. `missing` says what to do where there is none."""
    store = make_store(config, client)
    found = None if store.path and not store.path.exists() else store.refuse_newer()
    if found is None:
        if missing != "create":
            store.close()
            if missing == "fail":
                raise no_store(store.place)
            store = Store(None)
        store.upgrade()
    elif found != STORE_FORMAT:
        raise WardbeatError(
            f"The store {store.place} is from an older release. Run `wardbeat db upgrade`."
        )
    return store


def no_store(place: object) -> WardbeatError:
    return WardbeatError(
        f"There is no store at {place}. Start `wardbeat serve` first, or give its --config."
    )


def get_state(session: Session, name: str) -> Any:
    return session.connection().scalar(_GET_STATE, {"name": name})


def set_state(session: Session, name: str, value: Any) -> None:
    upsert(session, StateRow, [{"name": name, "value": value}])


def audit(
    session: Session,
    actor: str,
    action: str,
    target: str,
    detail: str = "",
    reason: str | None = None,
) -> None:
    session.add(
        AuditRow(
            time_s=time.time(),
            actor=actor,
            action=action,
            target=target,
            detail=detail,
            reason=reason,
        )
    )
