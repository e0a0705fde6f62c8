"""A profile: which detectors run, and with which settings."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, Self

from pydantic import Field

from ..core.errors import WardbeatError
from ..core.settings import Settings, unknown

_FOLDER = files("wardbeat.conf") / "profiles"


class PluginChoice(Settings):
    enabled: bool = False
    settings: dict[str, Any] = Field(default_factory=dict)


class Profile(Settings):
    """Which plugins run, and with which settings. A plugin that is not named is off.

    It is immutable: each method returns a changed copy.
    """

    plugins: dict[str, PluginChoice] = Field(default_factory=dict)

    @classmethod
    def load(cls, name: str = "default") -> Self:
        """One of the profiles that ship with wardbeat, laid over the default one."""
        if name not in profile_names():
            raise WardbeatError(unknown("profile", name, profile_names()))
        profile = cls() if name == "default" else cls.load()
        document = tomllib.loads((_FOLDER / f"{name}.toml").read_text("utf-8"))
        for plugin, choice in document["plugins"].items():
            profile = profile.with_plugin(plugin, **choice)
        return profile

    def with_plugin(
        self, name: str, *, enabled: bool | None = None, settings: Mapping[str, Any] | None = None
    ) -> Self:
        """Switch a plugin, or change some of its settings. A value of None restores the default."""
        old = self.plugins.get(name, PluginChoice())
        new = PluginChoice(
            enabled=old.enabled if enabled is None else enabled,
            settings=_merged(old.settings, settings or {}),
        )
        return self.model_copy(update={"plugins": {**self.plugins, name: new}})

    def only(self, *names: str) -> Self:
        """Enable these plugins and no others."""
        profile = self
        for name in (*self.plugins, *names):
            profile = profile.with_plugin(name, enabled=name in names)
        return profile


class TrialProfile(Profile):
    """A ward's shadow. A provider on trial takes the place of the live one of its product."""

    trial: tuple[str, ...]


class StoredProfile(Profile):
    """A ward's, stored before two providers of one product were refused. It keeps running."""

    tolerated: tuple[str, ...]


def _merged(old: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for name, value in changes.items():
        if isinstance(value, dict):
            value = _merged(old[name] if isinstance(old.get(name), dict) else {}, value)
        merged[name] = value
    return {name: value for name, value in merged.items() if value not in (None, {})}


def profile_names() -> list[str]:
    names = (file.name for file in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))
