"""`wardbeat plugins`."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from wardbeat import engine

from .. import admin
from ..sdk.host import Host
from .common import (
    ReasonOption,
    WardOption,
    actor,
    group,
    parse_assignments,
    parse_duration_s,
    print_json,
    print_rows,
    printable,
    reading,
    writing,
)
from .options import ConfigOption, JsonOption

cli = group("Detector plugins: list them, switch them and set them, by ward.")

_AnyWard: TypeAlias = Annotated[str | None, typer.Option("--ward", help="As on this ward.")]
_Shadow: TypeAlias = Annotated[
    bool, typer.Option("--shadow", help="On trial: recorded beside the live one, but never sent.")
]


@cli.command("list")
def list_(ward: _AnyWard = None, config: ConfigOption = None, as_json: JsonOption = False) -> None:
    """List the installed detectors, as a ward or the default profile has them."""

    chosen = _ward(ward, config)
    rows = [_summary(detector, chosen) for detector in Host().detectors.values()]
    print_rows(rows, as_json, "No detectors.", ["name", "enabled", "shadow", "version", "summary"])


@cli.command()
def show(
    name: str, ward: _AnyWard = None, config: ConfigOption = None, as_json: JsonOption = False
) -> None:
    """Show a detector's findings and settings."""
    from ..core.settings import meanings
    from ..pipeline.plan import installed_detector, parse_settings
    from ..pipeline.profiles import PluginChoice

    detector, chosen = installed_detector(name, Host().detectors), _ward(ward, config)
    settings = parse_settings(detector, chosen.plugins.get(name, PluginChoice()))
    values, defaults = (each.model_dump(mode="json") for each in (settings, type(settings)()))
    findings = [
        {
            "kind": kind.name,
            "title": kind.title,
            "priority": settings.priorities.get(kind.name, kind.priority)
            if isinstance(kind, engine.EpisodeKind)
            else "measurement",
        }
        for kind in detector.kinds
    ]
    fields = [
        {"setting": key, "value": values[key], "default": defaults[key], "meaning": meaning}
        for key, meaning in meanings(type(settings)).items()
    ]
    summary = _summary(detector, chosen)
    if as_json:
        print_json({**summary, "findings": findings, "settings": fields})
        return
    state = "on" if summary["enabled"] else "off"
    state += f" for ward {printable(ward)}" if ward else " in the default profile"
    print(f"{name} {detector.version} ({state}): {summary['summary']}")
    print(f"Needs {', '.join(summary['needs']) or 'only the signal'}.", end=" ")
    print(f"Looks {detector.look_ahead_s or 0:g} s ahead.\n")
    print_rows(findings, False, "No findings.")
    print()
    print_rows(fields, False, "")


@cli.command()
def enable(
    name: str,
    ward: WardOption,
    shadow: _Shadow = False,
    reason: ReasonOption = None,
    config: ConfigOption = None,
    instead_of: Annotated[
        str | None, typer.Option(metavar="PLUGIN", help="Switch this one off in the same change.")
    ] = None,
) -> None:
    """Switch a detector on for one ward."""
    _change(config, ward, name, enabled=True, shadow=shadow, reason=reason, instead_of=instead_of)
    print(f"{name} is {'in shadow' if shadow else 'on'} for ward {printable(ward)}.")


@cli.command()
def disable(
    name: str,
    ward: WardOption,
    shadow: _Shadow = False,
    reason: ReasonOption = None,
    config: ConfigOption = None,
) -> None:
    """Silence a detector for one ward. vf_vt and bradycardia need a reason."""
    _change(config, ward, name, enabled=False, shadow=shadow, reason=reason)
    print(f"{name} is {'out of shadow' if shadow else 'off'} for ward {printable(ward)}.")


@cli.command("set")
def set_(
    name: str,
    settings: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE...", help="NAME= restores the default.")
    ],
    ward: WardOption,
    shadow: _Shadow = False,
    reason: ReasonOption = None,
    config: ConfigOption = None,
) -> None:
    """Change a detector's settings for one ward."""
    values = parse_assignments(settings)
    _change(config, ward, name, settings=values, shadow=shadow, reason=reason)
    print(f"Set {', '.join(values)} of {name} for ward {printable(ward)}{' in shadow' * shadow}.")


@cli.command()
def compare(
    ward: WardOption,
    since: Annotated[str, typer.Option(help="How far back, such as 12h or 7d.")] = "7d",
    config: ConfigOption = None,
    as_json: JsonOption = False,
    pair: Annotated[
        list[str] | None,
        typer.Option(metavar="LIVE=SHADOW", help="Compare two kinds of finding. Repeatable."),
    ] = None,
) -> None:
    """Compare a ward's shadow alerts with its live ones, since its shadow was last changed."""

    pairs = [admin.shadow.parse_pair(text, Host().detectors) for text in pair or ()]
    since_s = time.time() - parse_duration_s(since)
    with reading(config) as session:
        rows = admin.shadow.compare_alerts(session, ward, since_s, pairs)
    print_rows(rows, as_json, "No alerts yet, live or in shadow.")


def _change(config: Path | None, ward: str, name: str, **change: Any) -> None:
    detectors = Host().detectors
    with writing(config, missing="create") as session:
        admin.wards.WardEditor(session, detectors, actor()).change(ward, name, **change)


def _ward(name: str | None, config: Path | None) -> admin.wards.Ward:
    if name is None:
        return admin.wards.Ward(name="default", plugins=engine.Profile.load().plugins)
    with reading(config, missing="empty") as session:
        return admin.wards.get_ward(session, name)


def _summary(detector: type[engine.Detector], ward: admin.wards.Ward) -> dict[str, Any]:
    choice = ward.plugins.get(detector.name)
    return {
        "name": detector.name,
        "enabled": bool(choice and choice.enabled),
        "shadow": detector.name in ward.shadow,
        "version": str(detector.version),
        "summary": (detector.__doc__ or "").strip().partition("\n")[0],
        "needs": [product.name for product in detector.needs],
        "provides": [product.name for product in detector.provides],
    }
