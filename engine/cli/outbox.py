"""`wardbeat outbox`."""

from typing import Annotated, TypeAlias

import typer

from .. import admin
from .common import LimitOption, RequiredReason, actor, pass_on, print_rows, reading, writing
from .options import ConfigOption, JsonOption

cli = typer.Typer(help="Findings that wait for a sink, and dead letters that one rejected.")

_Ids: TypeAlias = Annotated[list[int] | None, typer.Argument(metavar="[ID]...", max=2**62, min=1)]
_AllDead: TypeAlias = Annotated[bool, typer.Option("--all-dead", help="Every dead letter.")]


@cli.callback(invoke_without_command=True)
def _default(
    context: typer.Context, config: ConfigOption = None, as_json: JsonOption = False
) -> None:
    pass_on(config)
    if context.invoked_subcommand is None:
        list_(config=config, as_json=as_json)


@cli.command("list")
def list_(
    dead: Annotated[bool, typer.Option("--dead", help="Only dead letters.")] = False,
    limit: LimitOption = 200,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """List dead letters, then what waits, in the order that it will go."""
    with reading(config) as session:
        rows = admin.operations.list_outbox(session, dead=dead, limit=limit)
    print_rows(rows, as_json, "No dead letters." if dead else "The outbox is empty.")


@cli.command()
def retry(ids: _Ids = None, all_dead: _AllDead = False, config: ConfigOption = None) -> None:
    """Send dead letters again, as their findings stand now."""
    from ..store import outbox, resends

    with writing(config) as session:
        dead = [row for row in outbox.chosen(session, ids or [], all_dead) if row.dead]
        resends.retry(session, dead, actor())
    print(f"Queued {len(dead)} dead letters again.")


@cli.command()
def discard(
    reason: RequiredReason,
    ids: _Ids = None,
    all_dead: _AllDead = False,
    config: ConfigOption = None,
) -> None:
    """Give up on entries. The findings stay in the store."""
    from ..store import outbox

    with writing(config) as session:
        rows = outbox.chosen(session, ids or [], all_dead)
        outbox.discard(session, rows, actor(), reason)
    print(f"Discarded {len(rows)} entries.")
