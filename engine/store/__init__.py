"""Opening the store, and its transactions."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from sqlalchemy import Connection, bindparam, create_engine, event, inspect, make_url, text
from sqlalchemy.dialects.sqlite import insert
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.pool import QueuePool, StaticPool
from sqlmodel import Session, select

from ..config import Config
from ..errors import WardbeatError
from .tables import AuditRow, StateRow

STORE_FORMAT = "0001"
"""The newest migration. Naming it here spares most commands the import of Alembic."""

_GET_STATE = select(StateRow.value).where(StateRow.name == bindparam("name"))
_SET_STATE = insert(StateRow).on_conflict_do_update(set_={"value": insert(StateRow).excluded.value})


class Store:
    def __init__(self, path: Path | None) -> None:
        """With no path the store is empty and in memory."""
        self.path = path
        self._engine = create_engine(
            "sqlite://",
            creator=self._connect,
            hide_parameters=True,
            **({"poolclass": QueuePool, "max_overflow": -1} if path else {"poolclass": StaticPool}),
        )
        event.listen(self._engine, "begin", _begin)
        self._writer = self._engine.execution_options(writing=True)

    @contextmanager
    def read(self) -> Iterator[Session]:
        """One consistent snapshot. It never waits for a writer."""
        with Session(self._engine) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """All or nothing, and on disk when the block ends."""
        with Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    def format(self) -> str | None:
        """The migration that the store stands at; None for an empty one."""
        try:
            with self._engine.connect() as connection:
                tables = inspect(connection).get_table_names()
                if "alembic_version" in tables:
                    return str(connection.scalar(text("SELECT version_num FROM alembic_version")))
        except DBAPIError as error:
            raise WardbeatError(
                f"Cannot open the store {self.path}: {error.orig}. "
                "Check store.url and the file's owner."
            ) from None
        if tables:
            raise WardbeatError(f"{self.path} is not a wardbeat store. Change store.url.")
        return None

    def refuse_newer(self) -> None:
        found = self.format()
        if found and (not found.isdigit() or found > STORE_FORMAT):
            raise WardbeatError(
                f"The store {self.path} has format {found}, from a newer release; this one knows "
                f"{STORE_FORMAT}. Upgrade wardbeat, or restore an older backup."
            )

    def upgrade(self) -> None:
        self.refuse_newer()
        with self._engine.connect() as connection:
            connection.connection.cursor().execute("PRAGMA journal_mode = WAL")
        if self.format() == STORE_FORMAT:
            return
        from alembic import command
        from alembic.config import Config as AlembicConfig

        with self._writer.begin() as connection:
            settings = AlembicConfig(attributes={"connection": connection})
            settings.set_main_option("script_location", f"{__name__}:migrations")
            command.upgrade(settings, "head")

    def close(self) -> None:
        self._engine.dispose()

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.path or ":memory:", timeout=10, isolation_level=None, check_same_thread=False
        )
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 67108864")
        return connection


def _begin(connection: Connection) -> None:
    # A writer takes the lock up front, as SQLite cannot wait for it once a transaction has read.
    writing = connection.get_execution_options().get("writing")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")


def store_path(config: Config) -> Path:
    try:
        url = make_url(config.store.url)
    except (ArgumentError, ValueError):
        url = None
    if not url or url.drivername != "sqlite" or url.database in (None, "", ":memory:"):
        raise WardbeatError('The setting store.url must name a file, like "sqlite:///wardbeat.db".')
    return config.folder / Path(url.database or "").expanduser()


def existing_store_path(config: Config) -> Path:
    path = store_path(config)
    if not path.exists():
        raise WardbeatError(
            f"There is no store at {path}. Start `wardbeat serve` first, or give its --config."
        )
    return path


def open_store(config: Config, missing: Literal["create", "empty", "fail"] = "create") -> Store:
    """Open a store of this release's format. `missing` says what to do where there is none."""
    path = existing_store_path(config) if missing == "fail" else store_path(config)
    if missing == "create":
        create_private(path)
    store = Store(path if path.exists() else None)
    store.refuse_newer()
    if store.format() is None:
        store.upgrade()
    if store.format() != STORE_FORMAT:
        raise WardbeatError(
            f"The store {path} is from an older release. Run `wardbeat db upgrade`."
        )
    return store


def create_private(path: Path) -> None:
    """Make a missing file, for its owner alone. SQLite gives its side files the same mode."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Opening a store that exists, even briefly, would drop this process's locks on it.
        if not path.exists():
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    except OSError as error:
        raise WardbeatError(
            f"Cannot create {path}: {error.strerror}. Choose another place."
        ) from None


def get_state(session: Session, name: str) -> Any:
    return session.connection().scalar(_GET_STATE, {"name": name})


def set_state(session: Session, name: str, value: Any) -> None:
    session.connection().execute(_SET_STATE, {"name": name, "value": value})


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
