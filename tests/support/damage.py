"""Damaging the pages of a SQLite store, as a failing disk would."""

import sqlite3
from contextlib import closing
from random import Random


def pages_of(path, name, kind="leaf"):
    """Those of a table or an index, in the order of its rows."""
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = ? ORDER BY path"
        return [number for (number,) in connection.execute(query, (name, kind))]


def overwrite(path, *pages, skip_bytes=0, seed=0):
    """With noise. Closing the file drops this process's locks, so have no connection open."""
    with path.open("r+b") as file:
        size = int.from_bytes(file.read(18)[16:])
        for number in pages:
            file.seek((number - 1) * size + skip_bytes)
            file.write(Random(seed + number).randbytes(size - skip_bytes))
