"""Telling a damaged store from one that is only busy or away."""

import sqlite3

from sqlalchemy.exc import DatabaseError

DAMAGED = "The store is damaged. Run `wardbeat db check`, which says where and what to do."

_POSTGRES_STATES = ("XX001", "XX002")  # data_corrupted and index_corrupted


class StoreDamaged(DatabaseError):
    """A statement met a damaged page. Unlike an `OperationalError`, waiting does not cure it."""


def is_damage(error: BaseException) -> bool:
    """Of a driver's own error."""
    primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return (
        primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        or getattr(error, "sqlstate", None) in _POSTGRES_STATES
    )
