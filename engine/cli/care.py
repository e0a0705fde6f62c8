"""`wardbeat census`, `wardbeat overrides` and `wardbeat standby`."""

from typing import Annotated, TypeAlias

import typer

from wardbeat import engine

from .. import admin
from ..sdk.host import Host
from .common import (
    ReasonOption,
    RequiredReason,
    WardOption,
    actor,
    group,
    parse_assignments,
    parse_duration_s,
    print_json,
    print_rows,
    printable,
    reading,
    record_views,
    writing,
)
from .options import ConfigOption, JsonOption

overrides = group("Settings for one patient. They end at their expiry or at discharge.")
standby = group("Suspend all monitoring of one bed for a while.")

_For: TypeAlias = Annotated[str, typer.Option("--for", help="How long, such as 30m, 12h or 7d.")]
_Bed: TypeAlias = Annotated[str | None, typer.Option(help="The bed, as in PV1-3.3.")]
_Room: TypeAlias = Annotated[str | None, typer.Option(help="The room, if PV1-3.2 has one.")]
_Facility: TypeAlias = Annotated[
    str | None, typer.Option(help="The facility, as in PV1-3.4, if several have such a bed.")
]


def census(
    ward: Annotated[str | None, typer.Option(help="Only this ward.")] = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """List who is in which bed, under which visit, and whether signal arrives."""
    with reading(config) as session:
        entries = admin.census_listing.list_census(session, engine.load_config(config), ward)
    record_views(config, "census", [entry["patient"] for entry in entries])
    if as_json:
        print_json(entries)
        return
    rows = [
        {
            "ward": entry["ward"],
            "room": entry["room"],
            "bed": entry["bed"],
            "facility": entry["facility"],
            "patient": entry["patient"],
            "name": ", ".join(filter(None, (entry["family_name"], entry["given_name"]))),
            "born": entry["birth_date"],
            "sex": entry["sex"],
            "visit": entry["visit"] or entry["account"],
            "class": entry["patient_class"],
            "signal": entry["signal"] or "none",
            "note": entry["problem"] or (entry["on_leave_since"] and "On leave"),
        }
        for entry in entries
    ]
    print_rows(rows, False, "ADT has nobody in a bed here, and no monitor is sending.")


@overrides.command("add")
def add_override(
    plugin: str,
    patient: Annotated[str, typer.Option(help="The patient's id.")],
    duration: _For,
    reason: RequiredReason,
    settings: Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE]...")] = None,
    enabled: Annotated[
        bool | None, typer.Option("--enable/--disable", help="Switch the plugin.")
    ] = None,
    authority: Annotated[str | None, typer.Option(help="Who assigned the id.")] = None,
    config: ConfigOption = None,
) -> None:
    """Change a detector for one patient, in whichever bed."""
    detectors = Host().detectors
    with writing(config) as session:
        row = admin.care.add_override(
            *(session, detectors, actor(), engine.Patient(patient, authority), plugin),
            enabled=enabled,
            settings=parse_assignments(settings or []),
            reason=reason,
            duration_s=parse_duration_s(duration),
        )
    expires = admin.status.timestamp(row.expires_s)
    print(f"Override {row.id} holds until {expires}, or until discharge.")


@overrides.command("list")
def list_overrides(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """List the overrides in force."""
    with reading(config) as session:
        rows = admin.care.list_overrides(session)
    record_views(config, "overrides", [row["patient"] for row in rows])
    print_rows(rows, as_json, "No overrides.")


@overrides.command("remove")
def remove_override(
    number: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**62)],
    reason: ReasonOption = None,
    config: ConfigOption = None,
) -> None:
    """End an override now."""
    with writing(config) as session:
        admin.care.remove_override(session, actor(), number, reason)
    print(f"Removed override {number}.")


@standby.command("start")
def start_standby(
    ward: WardOption,
    duration: _For,
    reason: RequiredReason,
    bed: _Bed = None,
    room: _Room = None,
    config: ConfigOption = None,
    facility: _Facility = None,
) -> None:
    """Stop analysing a bed and end its alerts, until the expiry or the next admission."""
    location = engine.Location(ward, room, bed, facility)
    with writing(config) as session:
        duration_s = parse_duration_s(duration)
        row = admin.care.start_standby(session, actor(), location, reason, duration_s)
    expires = admin.status.timestamp(row.expires_s)
    print(f"Bed {printable(row.place)} is not monitored until {expires}.")


@standby.command("end")
def end_standby(
    ward: WardOption,
    bed: _Bed = None,
    room: _Room = None,
    config: ConfigOption = None,
    facility: _Facility = None,
) -> None:
    """Monitor a bed again."""
    location = engine.Location(ward, room, bed, facility)
    with writing(config) as session:
        admin.care.end_standby(session, actor(), location)
    print(f"Bed {printable(str(location))} is monitored again.")


@standby.command("list")
def list_standby(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """List the beds on standby."""
    with reading(config) as session:
        rows = admin.care.list_standbys(session)
    print_rows(rows, as_json, "No bed is on standby.")
