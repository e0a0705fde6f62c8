"""`wardbeat messages`."""

from __future__ import annotations

import re
import sys
import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import WardbeatError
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

if TYPE_CHECKING:
    from sqlmodel import Session

    from ..store.tables import MessageRow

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
    from sqlmodel import col, func, select

    from ..store.tables import MessageRow

    query = select(MessageRow).order_by(col(MessageRow.id).desc()).limit(limit)
    if text:
        query = query.where(func.instr(MessageRow.raw, text.encode()) > 0)
    if failed:
        query = query.where(MessageRow.status == "rejected")
    if source:
        query = query.where(MessageRow.source == source)
    if patient:
        query = query.where(MessageRow.patient_id == patient)
    if since:
        query = query.where(MessageRow.received_s >= time.time() - parse_duration_s(since))
    with reading(config) as session:
        rows = [_summary(row) for row in session.exec(query)]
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
    from ..store import audit

    with writing(config) as session:
        row = _message(session, number)
        # A message that could not be read may name a patient all the same.
        target = f"patient {row.patient_id}" if row.patient_id else f"message {number}"
        audit(session, actor(), "patient.view", target, f"message {number}")
    text = row.raw.decode(errors="backslashreplace")
    if raw:
        sys.stdout.buffer.write(row.raw)
    elif as_json:
        print_json({**_summary(row), "text": text})
    else:
        print_rows([_summary(row)], False, "")
        print("", *map(printable, re.split(r"\r\n?|\n", text.rstrip())), sep="\n")


@cli.command()
def reprocess(
    numbers: Annotated[list[int] | None, typer.Argument(metavar="[ID]...")] = None,
    all_failed: Annotated[bool, typer.Option("--all-failed", help="Every rejected one.")] = False,
    config: ConfigOption = None,
) -> None:
    """Read rejected messages again with today's configuration, and analyse those that pass."""
    from sqlmodel import col, select

    from ..config import load_config
    from ..host import Host
    from ..routing import make_sources
    from ..store import audit, journal, open_store
    from ..store.tables import MessageRow

    if bool(numbers) == all_failed:
        raise WardbeatError("Give either ids from `wardbeat messages search`, or --all-failed.")
    settings = load_config(config)
    sources, store = make_sources(settings, Host()), open_store(settings, missing="fail")
    with store.read() as session:
        rejected = select(col(MessageRow.id)).where(MessageRow.status == "rejected")
        chosen = numbers or sorted(filter(None, session.exec(rejected)))
    failures = 0
    for number in chosen:
        try:
            with store.read() as session:
                row = _message(session, number)
            if row.status != "rejected":
                raise WardbeatError("It was read already, and a repeat would change nothing.")
            if row.source not in sources:
                raise WardbeatError(f"Its source, {row.source}, is no longer configured.")
            contents = sources[row.source].decode(row.raw)
        except WardbeatError as error:
            failures += 1
            print(f"Message {number}: {printable(str(error))}", file=sys.stderr)
            continue
        with store.write() as session:
            journal.append(
                session, [journal.accepted_row(row.source, row.raw, contents, time.time())]
            )
            _message(session, number).status = "reprocessed"
            audit(session, actor(), "message.reprocess", f"message {number}")
    print(f"Reprocessed {len(chosen) - failures} of {len(chosen)} messages.")
    if failures:
        raise typer.Exit(1)


def _message(session: Session, number: int) -> MessageRow:
    from ..store.tables import MessageRow

    if 0 < number < 2**63 and (row := session.get(MessageRow, number)):
        return row
    raise WardbeatError(f"There is no message {number}. See `wardbeat messages search`.")


def _summary(row: MessageRow) -> dict[str, Any]:
    from ..status import timestamp

    return {
        "id": row.id,
        "received": timestamp(row.received_s),
        "source": row.source,
        "status": row.status,
        "place": row.place or None,
        "patient": row.patient_id,
        "bytes": len(row.raw),
        "reason": row.reason,
    }
