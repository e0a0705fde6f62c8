"""The options that the commands which read recordings share."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from wardbeat.engine import WardbeatError, parse_assignments

if TYPE_CHECKING:
    from wardbeat.engine import Profile

RateOption: TypeAlias = Annotated[
    float | None, typer.Option("--fs", metavar="HZ", help="Sampling rate, if the file has none.")
]
LeadOption: TypeAlias = Annotated[
    str | None, typer.Option("--lead", metavar="NAME", help="Use this lead alone.")
]
UnitsOption: TypeAlias = Annotated[
    str | None, typer.Option("--units", metavar="U", help="True unit of the ECG: V, mV, uV or nV.")
]
WardOption: TypeAlias = Annotated[
    str | None, typer.Option("--ward", metavar="W", help="Use this ward's plugins and settings.")
]
EnableOption: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--enable", metavar="PLUGIN", help="Run this plugin too. Repeatable."),
]
DisableOption: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--disable", metavar="PLUGIN", help="Switch this plugin off. Repeatable."),
]
SetOption: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="PLUGIN.NAME=VALUE", help="Set this, and run the plugin. Repeatable."
    ),
]


def chosen_profile(
    config: Path | None,
    ward: str | None,
    enable: Sequence[str] | None,
    settings: Sequence[str] | None,
    only: Sequence[str] = (),
    disable: Sequence[str] | None = None,
) -> Profile:
    from wardbeat.engine import Analysis, Profile

    if ward is None:
        profile = Profile.load()
    else:
        from wardbeat.engine import load_config, ward_profile

        profile = ward_profile(load_config(config), ward)
    for setting in settings or ():
        profile = _with_setting(profile, setting)
    if only:
        profile = profile.only(*only)
    for plugin in enable or ():
        profile = profile.with_plugin(plugin, enabled=True)
    for plugin in disable or ():
        if plugin not in profile.plugins:
            raise WardbeatError(
                f"Cannot disable {plugin}. Name one of: {', '.join(profile.plugins)}."
            )
        profile = profile.with_plugin(plugin, enabled=False)
    # A bad plugin or setting is refused now, and not after a long file has been read.
    Analysis(profile)
    return profile


def _with_setting(profile: Profile, setting: str) -> Profile:
    key, equals, value = setting.partition("=")
    plugin, _, name = key.strip().partition(".")
    if not (plugin and name and equals):
        raise WardbeatError(f"Cannot read --set {setting}. Write it as af.alert_after_s=20.")
    values = parse_assignments([f"{name}={value}"])
    with suppress(ValueError):
        if "." not in name:
            values = {name: json.loads(value)}  # Its null and its objects are not TOML.
    return profile.with_plugin(plugin, enabled=True, settings=values)
