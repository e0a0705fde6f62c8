"""SQLite as the store: one file, for one machine."""

import os
import sqlite3
from pathlib import Path

from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.pool import QueuePool, StaticPool

from ..errors import WardbeatError


def make_engine(path: Path | None) -> Engine:
    """With no path the database is empty and in memory."""

    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(
            path or ":memory:", timeout=10, isolation_level=None, check_same_thread=False
        )
        connection.execute("PRAGMA synchronous = FULL")
        # For a new store. A page of the usual size would hold one message, and be half empty.
        connection.execute("PRAGMA page_size = 16384")
        connection.execute("PRAGMA journal_size_limit = 67108864")
        return connection

    engine = create_engine(
        "sqlite://",
        creator=connect,
        hide_parameters=True,
        **({"poolclass": QueuePool, "max_overflow": -1} if path else {"poolclass": StaticPool}),
    )
    event.listen(engine, "begin", _begin)
    return engine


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


def _begin(connection: Connection) -> None:
    # A writer takes the lock up front, as SQLite cannot wait for it once a transaction has read.
    writing = connection.get_execution_options().get("writing")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")
