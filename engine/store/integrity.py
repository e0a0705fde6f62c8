"""Searching the store for damage. It only reads, so it is safe beside a running engine."""

import math
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Text, cast, column, func, inspect, table
from sqlmodel import select

from . import Store
from .damage import StoreDamaged, is_damage
from .sqlite import SET_ASIDE, open_to_read, quoted, table_names

SCHEMA = "(schema)"
FREE_PAGES = "(free pages)"


class Integrity(NamedTuple):
    damaged: list[str]
    """Tables, each standing for its indexes too."""
    partly_read: list[str]
    """Tables that were too large for the time allowed. Their oldest and newest rows were read."""


def check_integrity(store: Store, each_table_s: float = math.inf) -> Integrity:
    if store.path is None:
        return Integrity(_unreadable_in_postgres(store), [])
    try:
        return _check_sqlite(store.path, each_table_s)
    except sqlite3.DatabaseError as error:
        if not is_damage(error):
            raise
        return Integrity([SCHEMA], [])


def _check_sqlite(path: Path, each_table_s: float) -> Integrity:
    damaged, partly_read, is_thorough = set(), [], each_table_s == math.inf
    with closing(open_to_read(path)) as connection:
        tables = table_names(connection)
        is_file_sound = is_thorough and _is_sound(connection)
        for name in tables:
            try:
                # Reading finds garbled text, which SQLite's own check does not. That check cannot
                # be interrupted, so it is only for a table that proves to be small.
                if not _read_within(connection, name, each_table_s):
                    partly_read.append(name)
                elif not (is_file_sound or _is_sound(connection, name)):
                    damaged.add(SET_ASIDE.sub("", name))
            except (sqlite3.DatabaseError, MemoryError):
                damaged.add(SET_ASIDE.sub("", name))
        is_unexplained = is_thorough and not (is_file_sound or damaged)
        # The check of the schema's table takes in the list of free pages.
        if is_unexplained or not _is_sound(connection, "sqlite_master"):
            damaged.add(FREE_PAGES)
    damaged.update(SET_ASIDE.sub("", name) for name in tables if SET_ASIDE.match(name))
    return Integrity(sorted(damaged), partly_read)


def _is_sound(connection: sqlite3.Connection, name: str | None = None) -> bool:
    """One table with its indexes, or else the whole file."""
    try:
        verdict = connection.execute(f"PRAGMA integrity_check({quoted(name) if name else 1})")
        return verdict.fetchall() == [("ok",)]
    except sqlite3.DatabaseError:
        return False


def _read_within(connection: sqlite3.Connection, name: str, limit_s: float) -> bool:
    """Whether the table and its indexes could be read whole in this time.

    If not, they were read from both ends, where the engine writes and prunes.
    """
    scans = [f"SELECT * FROM {quoted(name)} ORDER BY rowid"]
    first_columns = (
        "SELECT list.name, info.name FROM pragma_index_list(?) list, "
        "pragma_index_info(list.name) info WHERE info.seqno = 0 AND NOT list.partial"
    )
    for index, first in connection.execute(first_columns, (name,)).fetchall():
        source = f"{quoted(name)} INDEXED BY {quoted(index)}"
        scans.append(f"SELECT {quoted(first)} FROM {source} ORDER BY 1")

    def ends_in_time(query: str) -> bool:
        deadline = time.monotonic() + limit_s / len(scans) / 2
        with closing(connection.execute(query)) as rows:
            return all(time.monotonic() < deadline for _ in rows)

    unfinished = [
        scan for scan in scans if not (ends_in_time(scan) or ends_in_time(f"{scan} DESC"))
    ]
    return not unfinished


def _unreadable_in_postgres(store: Store) -> list[str]:
    """Every row is read. Indexes are left to pg_amcheck, which needs a superuser."""
    with store.read() as session:
        tables = inspect(session.connection()).get_table_names()
    damaged = []
    for name in sorted(tables):
        whole_rows = func.sum(func.length(cast(column("each_row"), Text)))
        try:
            with store.read() as session:
                session.exec(select(whole_rows).select_from(table(name).alias("each_row")))
        except StoreDamaged:
            damaged.append(name)
    return damaged
