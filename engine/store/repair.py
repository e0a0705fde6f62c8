"""Copying what can still be read of a damaged SQLite store into a new one."""

import shutil
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import WardbeatError
from . import Store, lock, no_store
from .sqlite import SET_ASIDE, create_private, open_to_read, quoted, table_names

_AT_ONCE = 256
_BEYOND_ANY_ROWID = 2**40


class Repaired(NamedTuple):
    old_file: Path
    rows: dict[str, int]
    """Copied, by table."""
    incomplete: list[str]
    """Tables of which a part could not be read."""


def repair(path: Path) -> Repaired:
    """The old file is kept. If this fails, the store is as it was."""
    if not path.exists():
        raise no_store(path)
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    new, old = path.with_name(f"{path.name}.new"), path.with_name(f"{path.name}.damaged-{stamp}")
    with lock.exclusive(path, "Stop it before you repair."):
        try:
            new.unlink(missing_ok=True)
            if shutil.disk_usage(path.parent).free < path.stat().st_size:
                raise WardbeatError(f"The disk has no room for a copy of {path}. Free some space.")
            create_private(new)
            rows, incomplete = _copy(path, new)
            # A link, so that at no moment is there no store, which `serve` would make anew.
            old.hardlink_to(path)
            for suffix in ("-wal", "-shm"):
                if (side_file := Path(f"{path}{suffix}")).exists():
                    side_file.rename(f"{old}{suffix}")
            new.replace(path)
        except (sqlite3.Error, OSError) as error:
            raise WardbeatError(
                f"Cannot repair {path}: {error}. Check its disk, or use `wardbeat db restore`."
            ) from None
        finally:
            new.unlink(missing_ok=True)
        with closing(Store(path)) as store:
            store.upgrade()
    return Repaired(old, rows, incomplete)


def _copy(source: Path, target: Path) -> tuple[dict[str, int], list[str]]:
    """The tables are made from the old file's own schema, so that any format can be repaired."""
    rows, incomplete = Counter[str](), set()
    with closing(open_to_read(source)) as old, closing(sqlite3.connect(target)) as new:
        new.execute(f"PRAGMA page_size = {old.execute('PRAGMA page_size').fetchone()[0]}")
        schema = "SELECT tbl_name, sql FROM sqlite_master WHERE sql NOTNULL ORDER BY type = 'index'"
        for name, statement in old.execute(schema).fetchall():
            if not (name.startswith("sqlite_") or SET_ASIDE.match(name)):
                new.execute(SET_ASIDE.sub("", statement))
        tables = table_names(new)
        # A table comes before any that it replaced, which may hold older copies of its rows.
        for old_name in (*tables, *filter(SET_ASIDE.match, table_names(old))):
            name, reader = SET_ASIDE.sub("", old_name), _TableReader(old, old_name)
            for batch in reader.batches():
                places = ", ".join("?" * len(batch[0]))
                insert = f"INSERT OR IGNORE INTO {quoted(name)} VALUES ({places})"
                rows[name] += new.executemany(insert, batch).rowcount
            if not reader.has_read_all() or rows[name] < reader.count:
                incomplete.add(name)
        if not rows.get("alembic_version"):
            raise sqlite3.DatabaseError("the record of its format is lost")
        _keep_positions_used(new)
        new.commit()
    return rows, sorted(incomplete)


def _keep_positions_used(new: sqlite3.Connection) -> None:
    """A message that took the position of one that is lost would never be analysed."""
    new.execute(
        "INSERT INTO sqlite_sequence SELECT 'message', ifnull(max(position), 0) FROM progress"
    )
    counters = new.execute("SELECT name, max(seq) FROM sqlite_sequence GROUP BY name").fetchall()
    new.execute("DELETE FROM sqlite_sequence")
    new.executemany("INSERT INTO sqlite_sequence VALUES (?, ?)", counters)


class _TableReader:
    """Reads a table in the order of its rowids, and steps over what cannot be read."""

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._connection, self._name, self._table = connection, name, quoted(name)
        self.count = 0

    def batches(self) -> Iterator[list[tuple[Any, ...]]]:
        start, size = 0, 1
        while start < _BEYOND_ANY_ROWID and (rows := self._read(start, size)) != []:
            if rows:
                self.count += len(rows)
                yield [row[1:] for row in rows]
                start, size = rows[-1][0] + 1, min(2 * size, _AT_ONCE)
            elif size > 1:
                size = 1
            else:
                start = self._next_readable(start or self._first_rowid() - 1)

    def has_read_all(self) -> bool:
        """Counting visits every page, even one that a garbled key hides from a search."""
        query = f"SELECT count(*) FROM {self._table} NOT INDEXED"
        try:
            return bool(self._connection.execute(query).fetchone()[0] == self.count)
        except sqlite3.DatabaseError:
            return False

    def _read(self, start: int, size: int) -> list[tuple[Any, ...]] | None:
        """None if any of the rows is damaged."""
        query = f"SELECT rowid, * FROM {self._table} WHERE rowid >= ? ORDER BY rowid LIMIT ?"
        try:
            rows = self._connection.execute(query, (start, size)).fetchall()
            if not rows:
                return rows
            # A garbled rowid would skip all the rows up to it, but a search does not find it.
            last = rows[-1][0]
            again = self._connection.execute(query, (last, 1)).fetchall()
        except (sqlite3.DatabaseError, MemoryError):
            return None
        return rows if last >= start and again == rows[-1:] else None

    def _first_rowid(self) -> int:
        """By an index. Pruning leaves it far from 0, where a search might jump the whole table."""
        indexes = "SELECT name FROM pragma_index_list(?)"
        for (index,) in self._connection.execute(indexes, (self._name,)).fetchall():
            with suppress(sqlite3.DatabaseError):
                query = f"SELECT min(+rowid) FROM {self._table} INDEXED BY {quoted(index)}"
                return max(self._connection.execute(query).fetchone()[0] or 1, 1)
        return 1

    def _next_readable(self, unreadable: int) -> int:
        """Rowids may be far apart, so the steps grow, but too slowly to jump over much."""
        origin = unreadable
        while unreadable < _BEYOND_ANY_ROWID:
            probe = unreadable + 1 + (unreadable - origin) // 1000
            if self._read(probe, 1) is None:
                unreadable = probe
            elif probe == unreadable + 1:
                return probe
            else:
                origin = unreadable
        return unreadable
