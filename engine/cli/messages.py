"""`wardbeat messages`."""

import re
import sys
from typing import Annotated

import typer

from wardbeat import engine

from .. import admin
from ..core.errors import WardbeatError
from ..sdk.host import Host
from .common import (
    LimitOption,
    actor,
    parse_duration_s,
    pass_on,
    print_json,
    print_rows,
    printable,
    reading,
    record_views,
    writing,
)
from .options import ConfigOption, JsonOption

cli = typer.Typer(help="The messages in the journal, with those that could not be read.")


@cli.callback(invoke_without_command=True)
def _default(
    context: typer.Context, config: ConfigOption = None, as_json: JsonOption = False
) -> None:
    pass_on(config)
    if context.invoked_subcommand is None:
        search(config=config, as_json=as_json)


@cli.command()
def search(
    text: Annotated[str | None, typer.Argument(help="Text that the message holds.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Only rejected ones.")] = False,
    source: Annotated[str | None, typer.Option(help="Only from this source.")] = None,
    patient: Annotated[str | None, typer.Option(help="Only for this patient id.")] = None,
    since: Annotated[str | None, typer.Option(help="How far back, such as 10m or 2d.")] = None,
    limit: LimitOption = 50,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """List messages, newest first."""
    with reading(config) as session:
        within_s = parse_duration_s(since) if since else None
        wanted = admin.operations.MessageFilter(text, failed, source, patient, within_s)
        rows = admin.operations.search_messages(session, wanted, limit)
    record_views(config, "message list", [row["patient"] for row in rows])
    print_rows(rows, as_json, "No messages.")


@cli.command()
def show(
    number: Annotated[int, typer.Argument(metavar="ID")],
    raw: Annotated[bool, typer.Option("--raw", help="Only its bytes, as for `inspect`.")] = False,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show one message as it came."""
    with writing(config) as session:
        summary, message = admin.operations.view_message(session, actor(), number)
    text = message.decode(errors="backslashreplace")
    if raw:
        sys.stdout.buffer.write(message)
    elif as_json:
        print_json({**summary, "text": text})
    else:
        print_rows([summary], False, "")
        print("", *map(printable, re.split(r"\r\n?|\n", text.rstrip())), sep="\n")


@cli.command()
def reprocess(
    numbers: Annotated[list[int] | None, typer.Argument(metavar="[ID]...")] = None,
    all_failed: Annotated[bool, typer.Option("--all-failed", help="Every rejected one.")] = False,
    config: ConfigOption = None,
) -> None:
    """Read rejected messages again with today's configuration, and analyse those that pass."""
    from sqlmodel import col, select

    from ..store import open_store
    from ..store.tables import MessageRow

    if bool(numbers) == all_failed:
        raise WardbeatError("Give either ids from `wardbeat messages search`, or --all-failed.")
    settings = engine.load_config(config)
    host, store = Host(), open_store(settings, missing="fail")
    sources = admin.routing.make_sources(settings, host)
    with store.read() as session:
        rejected = select(col(MessageRow.id)).where(MessageRow.status == "rejected")
        chosen = numbers or sorted(filter(None, session.exec(rejected)))
    failures = 0
    for number in chosen:
        try:
            outside = admin.routing.make_journal(settings, host)
            admin.operations.reprocess_message(store, outside, sources, actor(), number)
        except WardbeatError as error:
            failures += 1
            print(f"Message {number}: {printable(str(error))}", file=sys.stderr)
    print(f"Reprocessed {len(chosen) - failures} of {len(chosen)} messages.")
    if failures:
        raise typer.Exit(1)
