"""SQLite as the store: one file, for one machine."""

import os
import re
import secrets
import sqlite3
from pathlib import Path

from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.pool import QueuePool, StaticPool

from ..core.errors import WardbeatError

SET_ASIDE = re.compile("damaged_[0-9a-f]{8}_")
"""Starts the name of a table that was replaced, and of its replacement's indexes."""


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


def wal_fault_warning(version: tuple[int, int, int] = sqlite3.sqlite_version_info) -> str | None:
    """See sqlite.org/wal.html#the_wal_reset_bug."""
    if version >= {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}.get(version[:2], (3, 51, 3)):
        return None
    return (
        f"SQLite {'.'.join(map(str, version))} has a rare fault, the WAL-reset bug, that can lose "
        "a commit or damage the store. Unless your system has patched it, use a Python with "
        "SQLite 3.51.3 or later (or 3.50.7, or 3.44.6), or use PostgreSQL."
    )


def open_to_read(path: Path) -> sqlite3.Connection:
    """For a file that may be damaged."""
    connection = sqlite3.connect(path, timeout=10, isolation_level=None)
    connection.execute("PRAGMA query_only = ON")
    connection.execute("PRAGMA cell_size_check = ON")
    # Without it, SQLite reads nothing of a file that has been cut short.
    connection.execute("PRAGMA writable_schema = ON")
    return connection


def table_names(connection: sqlite3.Connection) -> list[str]:
    tables = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name")
    return [name for (name,) in tables]


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def set_aside(connection: Connection, table: str) -> str:
    """Put an empty table in a damaged one's place. Returns the old one's new name.

    It cannot be dropped, as that reads its pages. `db repair` takes back what it can of its rows.
    """
    prefix, run = f"damaged_{secrets.token_hex(4)}_", connection.exec_driver_sql
    schema = "SELECT type, name, sql FROM sqlite_master WHERE tbl_name = ? AND sql NOTNULL"
    parts = run(f"{schema} ORDER BY type = 'index'", (table,)).all()
    run(f"ALTER TABLE {table} RENAME TO {prefix}{table}")
    for kind, name, statement in parts:
        run(statement.replace(name, prefix + name, 1) if kind == "index" else statement)
    return prefix + table


def _begin(connection: Connection) -> None:
    # A writer takes the lock up front, as SQLite cannot wait for it once a transaction has read.
    writing = connection.get_execution_options().get("writing")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")
