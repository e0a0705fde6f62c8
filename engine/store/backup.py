"""Backing the store up, and restoring it."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

from ..core.errors import WardbeatError
from . import Store, lock, no_store
from .restores import note_restore
from .sqlite import create_private


def back_up(store_path: Path, target: Path) -> None:
    """One consistent snapshot, which a running engine does not notice."""
    if not store_path.exists():
        raise no_store(store_path)
    if target.exists():
        raise WardbeatError(f"There is a {target} already. Name a new file.")
    partial = target.with_name(target.name + ".partial")
    partial.unlink(missing_ok=True)
    create_private(partial)
    try:
        with closing(sqlite3.connect(store_path, timeout=10)) as source:
            source.execute("VACUUM INTO ?", (str(partial),))
        partial.rename(target)
    except sqlite3.Error as error:
        raise WardbeatError(f"Cannot back up to {target}: {error}. Check both disks.") from None
    finally:
        partial.unlink(missing_ok=True)


def restore(backup: Path, store_path: Path) -> Path | None:
    """Put a backup in the store's place. Returns where the old store now is, if there was one."""
    if not backup.is_file():
        raise WardbeatError(f"There is no file {backup}. Name one from `wardbeat db backup`.")
    with closing(Store(backup)) as candidate:
        if candidate.format() is None:
            raise WardbeatError(f"The file {backup} is empty. Name one from `wardbeat db backup`.")
        candidate.refuse_newer()
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    incoming, kept = (
        store_path.with_name(f"{store_path.name}.{s}-{stamp}") for s in ("new", "old")
    )
    with lock.exclusive(store_path, "Stop it before you restore."):
        # Copying reads every page, so a damaged backup fails here, before anything is replaced.
        back_up(backup, incoming)
        # Noted first, so that no crash can leave a restored store that does not know it.
        with closing(Store(incoming)) as store:
            store.upgrade()
            with store.write() as session:
                note_restore(session)
        had_store = store_path.exists()
        for suffix in ("", "-wal", "-shm"):
            if (old := Path(f"{store_path}{suffix}")).exists():
                old.rename(f"{kept}{suffix}")
        incoming.rename(store_path)
    return kept if had_store else None
