"""Copying a SQLite store into PostgreSQL."""

from contextlib import closing
from pathlib import Path

from sqlmodel import Session, SQLModel, func, insert, select

from ..core.errors import WardbeatError
from . import Store, audit, journal, lock, no_store, partitions
from .tables import LeaseRow, MessageRow, NodeRow

_AT_ONCE = 500


def copy_store(path: Path, target: Store, actor: str) -> int:
    """All or nothing. Returns the number of rows."""
    if not path.is_file():
        raise no_store(path)
    tables = [
        table
        for table in SQLModel.metadata.sorted_tables
        if table.name not in (NodeRow.__tablename__, LeaseRow.__tablename__)
    ]
    copied = 0
    with lock.exclusive(path, "Stop it before you copy."), closing(Store(path)) as source:
        source.upgrade()
        target.upgrade()
        with source.read() as old, target.write() as new:
            if any(new.connection().execute(table.select().limit(1)).first() for table in tables):
                raise WardbeatError(
                    f"The store {target.place} is in use already. Copy into an empty database."
                )
            for table in tables:
                for rows in (
                    old.connection().execute(table.select()).mappings().partitions(_AT_ONCE)
                ):
                    new.connection().execute(insert(table), list(map(dict, rows)))
                    copied += len(rows)
                if (serial := table.autoincrement_column) is not None:
                    last = old.connection().scalar(select(func.max(serial))) or 0
                    _count_on_from(new, table.name, last)
            # Pruning may have taken the last messages, but their positions are used up.
            last = max(journal.last_position(old), partitions.furthest_position(old))
            _count_on_from(new, str(MessageRow.__tablename__), last)
            audit(new, actor, "store.copy", "store", path.name)
    return copied


def _count_on_from(session: Session, table: str, last: int) -> None:
    sequence = func.pg_get_serial_sequence(table, "id")
    session.exec(select(func.setval(sequence, last + 1, False)))
