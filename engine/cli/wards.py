"""`wardbeat wards`."""

from pathlib import Path
from typing import Annotated

import typer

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
    from ..admin.wards import WardEditor

    with writing(config, missing="create") as session:
        ward = WardEditor(session, {}, actor()).add(name, profile)
    print(f"Added ward {printable(ward.name)} with the {profile} profile.")


@cli.command("list")
def list_(config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """List the wards."""
    from ..admin.wards import list_wards

    with reading(config, missing="empty") as session:
        rows = [
            {
                "name": ward.name,
                "profile": ward.profile,
                "enabled": [name for name, choice in ward.plugins.items() if choice.enabled],
                "shadow": list(ward.shadow),
            }
            for ward in list_wards(session)
        ]
    print_rows(rows, as_json, "No wards yet, so every bed runs the default profile.")


@cli.command()
def show(name: str, config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """Show a ward's plugins, and the settings that differ from their defaults."""
    from ..admin.wards import get_ward

    with reading(config, missing="empty") as session:
        ward = get_ward(session, name)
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
    from ..admin.ward_files import wards_as_toml
    from ..admin.wards import list_wards

    with reading(config, missing="empty") as session:
        text = wards_as_toml(list_wards(session))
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
    from ..admin.ward_files import read_wards
    from ..admin.wards import WardEditor

    wards, detectors = read_wards(file), Host().detectors
    with writing(config, missing="create") as session:
        editor = WardEditor(session, detectors, actor())
        changed = sum(editor.replace(ward, reason) for ward in wards)
    print(f"Imported {len(wards)} wards, of which {changed} changed.")
