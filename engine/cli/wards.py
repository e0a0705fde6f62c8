"""`wardbeat wards`."""

from pathlib import Path
from typing import Annotated

import typer

from .. import admin
from ..core.errors import WardbeatError
from ..sdk.host import Host
from .common import ReasonOption, actor, group, print_json, print_rows, printable, reading, writing
from .options import ConfigOption, JsonOption

cli = group("Wards, and the detectors that run on each.")


@cli.command()
def add(
    name: Annotated[str, typer.Argument(help="As in PV1-3.1; case does not matter.")],
    profile: Annotated[str, typer.Option(help="default, icu, telemetry or general.")] = "default",
    config: ConfigOption = None,
) -> None:
    """Add a ward. One that was never added runs the default profile."""
    with writing(config, missing="create") as session:
        ward = admin.wards.WardEditor(session, {}, actor()).add(name, profile)
    print(f"Added ward {printable(ward.name)} with the {profile} profile.")


@cli.command("list")
def list_(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """List the wards."""
    with reading(config, missing="empty") as session:
        rows = [
            {
                "name": ward.name,
                "profile": ward.profile,
                "enabled": [name for name, choice in ward.plugins.items() if choice.enabled],
                "shadow": list(ward.shadow),
            }
            for ward in admin.wards.list_wards(session)
        ]
    print_rows(rows, as_json, "No wards yet, so every bed runs the default profile.")


@cli.command()
def show(name: str, config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """Show a ward's plugins, and the settings that differ from their defaults."""
    with reading(config, missing="empty") as session:
        ward = admin.wards.get_ward(session, name)
    if as_json:
        print_json(ward.model_dump())
        return
    print(f"Ward {printable(ward.name)}, from the {ward.profile} profile\n")
    rows = [
        {"plugin": plugin, "state": "on" if choice.enabled else "off", "settings": choice.settings}
        for plugin, choice in ward.plugins.items()
    ]
    rows += [
        {"plugin": plugin, "state": "shadow", "settings": choice.settings}
        for plugin, choice in ward.shadow.items()
    ]
    print_rows(rows, False, "No plugins.")


@cli.command()
def export(
    file: Annotated[Path | None, typer.Argument(help="Default: standard output.")] = None,
    config: ConfigOption = None,
) -> None:
    """Write every ward as TOML, for version control."""
    with reading(config, missing="empty") as session:
        text = admin.ward_files.wards_as_toml(admin.wards.list_wards(session))
    if file is None:
        print(text, end="")
        return
    try:
        file.write_text(text, "utf-8")
    except OSError as error:
        raise WardbeatError(f"Cannot write {file}: {error.strerror}. Name another file.") from None


@cli.command("import")
def import_(file: Path, reason: ReasonOption = None, config: ConfigOption = None) -> None:
    """Add or replace the wards in a TOML file, all or none. Other wards stay."""
    wards, detectors = admin.ward_files.read_wards(file), Host().detectors
    with writing(config, missing="create") as session:
        editor = admin.wards.WardEditor(session, detectors, actor())
        changed = sum(editor.replace(ward, reason) for ward in wards)
    print(f"Imported {len(wards)} wards, of which {changed} changed.")
