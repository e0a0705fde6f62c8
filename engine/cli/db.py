"""`wardbeat db`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import WardbeatError
from .common import actor, group, writing
from .options import ConfigOption

cli = group("Back up, restore, upgrade and copy the store.")


@cli.command()
def backup(file: Path, config: ConfigOption = None) -> None:
    """Copy the store to a new file. Safe while the engine runs."""
    from ..store.backup import back_up

    back_up(_store_file(config, "pg_dump"), file)
    print(f"Backed up to {file}.")


@cli.command()
def restore(file: Path, config: ConfigOption = None) -> None:
    """Put a backup in the store's place, and keep the old store. The engine must be stopped."""
    from ..store import audit, backup

    kept = backup.restore(file, _store_file(config, "pg_restore"))
    with writing(config) as session:
        audit(session, actor(), "store.restore", "store", file.name)
    print(f"Restored {file}." + (f" The store that it replaced is now {kept}." if kept else ""))


@cli.command()
def upgrade(config: ConfigOption = None) -> None:
    """Bring the store to this release's format. `serve` does so too."""
    from ..config import load_config
    from ..store import STORE_FORMAT, lock, make_store

    store = make_store(load_config(config))
    if store.path is None:
        store.upgrade()
    elif not store.path.exists() or store.refuse_newer() != STORE_FORMAT:
        with lock.exclusive(store.path, "Stop it before you upgrade."):
            store.upgrade()
    print(f"The store is at format {STORE_FORMAT}.")


@cli.command()
def copy(
    file: Annotated[Path, typer.Argument(help="A SQLite store whose engine is stopped.")],
    config: ConfigOption = None,
) -> None:
    """Copy a SQLite store into the empty PostgreSQL database that store.url names."""
    from ..config import load_config
    from ..store import make_store
    from ..store.copy import copy_store

    store = make_store(load_config(config))
    if not store.server:
        raise WardbeatError('Set store.url to the new store first: "postgresql://USER@HOST/NAME".')
    rows = copy_store(file, store, actor())
    print(f"Copied {rows} rows to {store.place}. Start no engine on {file} again.")
    if (uploads := Path(f"{file}-uploads")).is_dir():
        print(f"Uploads are not in the store. Move those in {uploads} to store.uploads_folder.")


def _store_file(config: Path | None, tool: str) -> Path:
    from ..config import load_config
    from ..store import store_path

    settings = load_config(config)
    if settings.store.is_postgres:
        raise WardbeatError(f"The store is in PostgreSQL. Use its own {tool}.")
    return store_path(settings)
