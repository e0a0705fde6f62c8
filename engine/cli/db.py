"""`wardbeat db`."""

from pathlib import Path

from .common import actor, group, writing
from .options import ConfigOption

cli = group("Back up, restore and upgrade the store.")


@cli.command()
def backup(file: Path, config: ConfigOption = None) -> None:
    """Copy the store to a new file. Safe while the engine runs."""
    from ..config import load_config
    from ..store import existing_store_path
    from ..store.backup import back_up

    back_up(existing_store_path(load_config(config)), file)
    print(f"Backed up to {file}.")


@cli.command()
def restore(file: Path, config: ConfigOption = None) -> None:
    """Put a backup in the store's place, and keep the old store. The engine must be stopped."""
    from ..config import load_config
    from ..store import audit, backup, store_path

    kept = backup.restore(file, store_path(load_config(config)))
    with writing(config) as session:
        audit(session, actor(), "store.restore", "store", file.name)
    print(f"Restored {file}." + (f" The store that it replaced is now {kept}." if kept else ""))


@cli.command()
def upgrade(config: ConfigOption = None) -> None:
    """Bring the store to this release's format. `serve` does so too."""
    from ..config import load_config
    from ..store import STORE_FORMAT, Store, create_private, lock, store_path

    path = store_path(load_config(config))
    create_private(path)
    store = Store(path)
    store.refuse_newer()
    if store.format() != STORE_FORMAT:
        with lock.exclusive(path, "Stop it before you upgrade."):
            store.upgrade()
    print(f"The store is at format {STORE_FORMAT}.")
