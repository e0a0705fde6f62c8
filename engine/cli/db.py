"""`wardbeat db`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from wardbeat import engine

from ..core.errors import WardbeatError
from .common import actor, group, print_json, writing
from .options import ConfigOption, JsonOption

cli = group("Check, repair, back up, restore, upgrade and copy the store.")

_IF_ROWS_ARE_LOST = {
    "account": "Add the missing users again.",
    "audit": "Keep the old file for as long as the audit trail must be kept.",
    "bed": "Such a bed raises no feed_lost until it has sent again.",
    "finding": "Close by hand any Flag that stays active in the EHR.",
    "message": "If any still waited for analysis, their signal is never analysed.",
    "outbox": "Some findings will not be delivered. Compare `wardbeat alerts` with the EHR.",
    "override": "Check `wardbeat overrides list`.",
    "patient_event": "Have ADT resent before you start, or findings may go to the wrong patient.",
    "progress": "The journal is analysed again, which may repeat alerts.",
    "standby": "Check `wardbeat standby list`.",
    "token": "Sign in again, and make new tokens for those that are refused.",
    "trace": "The console shows a gap there.",
    "ward": "Check `wardbeat wards list`: a ward that is missing runs the default profile.",
}


@cli.command()
def check(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """Read the whole store for damage, and say what to do. Safe while the engine runs."""

    from ..store import make_store, no_store
    from ..store.integrity import SCHEMA, check_integrity

    with closing(make_store(engine.load_config(config))) as store:
        if not (store.path.exists() if store.path else store.format()):
            raise no_store(store.place)
        damaged = check_integrity(store).damaged
    if store.server:
        advice = "Restore from PostgreSQL's backup, or fail over to a sound replica. " * bool(
            damaged
        )
        advice += "Every row was read, but no index: check those with PostgreSQL's pg_amcheck."
    elif SCHEMA in damaged or "alembic_version" in damaged:
        advice = "Check store.url. If it is right, stop the engine and use `wardbeat db restore`."
    else:
        advice = (
            "Stop the engine, run `wardbeat db repair`, and start it again. That keeps all that "
            "can be read. Have the disk checked too."
        ) * bool(damaged)
    if as_json:
        print_json({"ok": not damaged, "damaged": damaged, "advice": advice or None})
    else:
        verdict = f"is damaged in: {', '.join(damaged)}" if damaged else "shows no damage"
        print(f"The store {store.place} {verdict}.\n{advice}".strip())
    if damaged:
        raise typer.Exit(1)


@cli.command()
def repair(config: ConfigOption = None) -> None:
    """Copy all that can be read into a new store, and keep the old. The engine must be stopped."""
    from ..store import audit, repair

    old_file, rows, incomplete = repair.repair(_store_file(config, "backup, or a sound replica"))
    outcome = f"Rows were lost from {', '.join(incomplete)}." if incomplete else "No row was lost."
    with writing(config) as session:
        audit(session, actor(), "store.repair", "store", outcome)
    print(f"Copied {sum(rows.values())} rows into a new store. The old one is now {old_file}.")
    print(outcome)
    for table in incomplete:
        print(f"  {table}: {rows[table]} rows kept. {_IF_ROWS_ARE_LOST.get(table, '')}".rstrip())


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

    kept = backup.restore(file, _store_file(config, "pg_restore, then `wardbeat db restored`"))
    with writing(config) as session:
        audit(session, actor(), "store.restore", "store", file.name)
    print(f"Restored {file}." + (f" The store that it replaced is now {kept}." if kept else ""))


@cli.command()
def restored(config: ConfigOption = None) -> None:
    """Say that the store was restored by other means, as by pg_restore. Start no node before."""
    from ..store import audit
    from ..store.restores import note_restore

    upgrade(config)
    with writing(config) as session:
        note_restore(session)
        audit(session, actor(), "store.restore", "store", "by other means")
    print("The restore is noted, so what the sinks have had since the backup will be kept.")


@cli.command()
def upgrade(config: ConfigOption = None) -> None:
    """Bring the store to this release's format. `serve` does so too."""
    from ..store import STORE_FORMAT, lock, make_store

    store = make_store(engine.load_config(config))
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
    from ..store import make_store
    from ..store.copy import copy_store

    store = make_store(engine.load_config(config))
    if not store.server:
        raise WardbeatError('Set store.url to the new store first: "postgresql://USER@HOST/NAME".')
    rows = copy_store(file, store, actor())
    print(f"Copied {rows} rows to {store.place}. Start no engine on {file} again.")
    if (uploads := Path(f"{file}-uploads")).is_dir():
        print(f"Uploads are not in the store. Move those in {uploads} to store.uploads_folder.")


def _store_file(config: Path | None, tool: str) -> Path:
    from ..store import store_path

    settings = engine.load_config(config)
    if settings.store.is_postgres:
        raise WardbeatError(f"The store is in PostgreSQL. Use its own {tool}.")
    return store_path(settings)
