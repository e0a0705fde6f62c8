"""`status`, `alerts` and `audit`."""

from collections import Counter
from typing import Annotated, Any

import typer

from wardbeat import engine

from .. import admin
from .common import (
    LimitOption,
    parse_duration_s,
    print_json,
    print_rows,
    printable,
    reading,
    record_views,
)
from .options import ConfigOption, JsonOption


def status(
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 on any problem.")] = False,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the engine's sources, beds, queues and problems."""

    now = admin.status.current_status(engine.load_config(config))
    if as_json:
        print_json(now)
    elif now["running"] is None:
        print(f"! {printable(now['problems'][0])}")
    else:
        print(
            f"Running since {now['started']}, process {now['pid']}" if now["running"] else "Stopped"
        )
        beds = Counter(bed["state"] for bed in now["beds"])
        print(f"Beds: {beds['live']} live, {beds['silent']} silent, {beds['standby']} on standby")
        print(f"Analysis: {now['backlog']} messages waiting, {now['lag_s']} s behind")
        print(f"Open alerts: {sum(now['open_alerts'].values())}")
        if switched_off := [each for each in now["bed_alerts"] if each["deliberate"]]:
            names = admin.status.problems.name_beds(switched_off)
            print(f"Deliberately not monitored: {printable(names)}")
        for what in ("source", "sink"):
            if rows := [{what: name, **each} for name, each in now[f"{what}s"].items()]:
                print()
                print_rows(rows, False, "", [key for key in rows[0] if key != "problem"])
        if now["nodes"]:
            print()
            print_rows(now["nodes"], False, "")
        print()
        print("\n".join(f"! {printable(each)}" for each in now["problems"]) or "No problems.")
    if now["running"] is None or (strict and now["problems"]):
        raise typer.Exit(1)


def alerts(
    ward: Annotated[str | None, typer.Option(help="Only this ward.")] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those still open.")] = False,
    shadow: Annotated[bool, typer.Option("--shadow", help="Those of shadow mode.")] = False,
    limit: LimitOption = 200,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """List alerts, newest first."""
    from ..core.kinds import ENGINE_KINDS, FEED_LOST
    from ..store.alerts import find_alerts, summarise

    with reading(config) as session:
        found = find_alerts(session, ward=ward, only_open=only_open, shadow=shadow, limit=limit)
        rows: list[dict[str, Any]] = [{**summarise(session, finding)} for finding in found]
    record_views(config, "alerts", [row["patient"] for row in rows])
    if not as_json:
        explained = {kind.name for kind in ENGINE_KINDS if kind is not FEED_LOST}
        for row, finding in zip(rows, found, strict=True):
            row["raised"], row["bed"] = row["raised"][:19] + "Z", str(finding.location)
            details = finding.details.items() if finding.kind in explained else ()
            why = [each if isinstance(each, str) else f"{name}={each}" for name, each in details]
            row["alert"] = ": ".join([finding.title, *why])
    columns = ["raised", "priority", "bed", "patient", "open", "outbox", "alert"]
    print_rows(rows, as_json, "No alerts.", columns)


def audit(
    actor: Annotated[str | None, typer.Option(help="Only what this user did.")] = None,
    patient: Annotated[str | None, typer.Option(help="Only about this patient id.")] = None,
    since: Annotated[str | None, typer.Option(help="How far back, such as 12h or 7d.")] = None,
    limit: LimitOption = 200,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """List who changed what, and who viewed which patient, newest first."""
    within_s = parse_duration_s(since) if since else None
    with reading(config) as session:
        rows = admin.operations.list_audit(
            session, actor=actor, patient=patient, within_s=within_s, limit=limit
        )
    print_rows(rows, as_json, "Nothing in the audit trail.")
