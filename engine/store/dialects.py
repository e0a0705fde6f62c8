"""Statements that SQLite and PostgreSQL spell differently."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import Any, Literal

from sqlalchemy import ColumnElement, Insert
from sqlmodel import Session, SQLModel, func, select

_TURNS = {"changes": 0x7762_0001, "journal": 0x7762_0002}


def is_postgres(session: Session) -> bool:
    return session.get_bind().dialect.name == "postgresql"


def holds_bytes(session: Session, column: Any, part: bytes) -> ColumnElement[bool]:
    return (func.pg_catalog.position if is_postgres(session) else func.instr)(column, part) > 0


def take_turn(session: Session, at: Literal["changes", "journal"]) -> None:
    """Wait until no other transaction has this turn. On SQLite every writer has them all."""
    if is_postgres(session):
        session.connection().execute(select(func.pg_advisory_xact_lock(_TURNS[at])))


def upsert(
    session: Session,
    table: type[SQLModel],
    rows: Sequence[Mapping[str, Any]],
    *,
    keep: tuple[str, ...] = (),
    add: tuple[str, ...] = (),
) -> None:
    """Insert or replace rows. Of one that exists, `keep` some columns and `add` to others."""
    if rows:
        session.connection().execute(_upsert(is_postgres(session), table, keep, add), rows)


def insert_new(session: Session, table: type[SQLModel], rows: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows, and leave out those that any unique column already has."""
    if rows:
        session.connection().execute(_insert_new(is_postgres(session), table), rows)


# Building a statement costs more than running it.
@cache
def _upsert(
    postgres: bool, table: type[SQLModel], keep: tuple[str, ...], add: tuple[str, ...]
) -> Insert:
    new = insert_into(table, postgres)
    columns = {
        old.name: old + new.excluded[old.name] if old.name in add else new.excluded[old.name]
        for old in new.table.columns
        if not (old.primary_key or old.name in keep)
    }
    statement: Insert = new.on_conflict_do_update(
        index_elements=new.table.primary_key, set_=columns
    )
    return statement


@cache
def _insert_new(postgres: bool, table: type[SQLModel]) -> Insert:
    statement: Insert = insert_into(table, postgres).on_conflict_do_nothing()
    return statement


def insert_into(table: type[SQLModel], postgres: bool) -> Any:
    """An INSERT that takes ON CONFLICT."""
    dialect = "postgresql" if postgres else "sqlite"
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)
