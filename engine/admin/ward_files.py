"""Wards as TOML, for version control."""

from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ..core.config import read_toml
from ..core.errors import WardbeatError
from ..core.settings import explain
from ..pipeline.profiles import Profile
from .wards import Ward, with_added_plugins

WARD_FILE_FORMAT = 1


def wards_as_toml(wards: list[Ward]) -> str:
    tables = {ward.name: _without_empty(ward.model_dump(exclude={"name"})) for ward in wards}
    return tomli_w.dumps({"version": WARD_FILE_FORMAT, "wards": tables})


def read_wards(path: Path) -> list[Ward]:
    document = read_toml(path)
    if document.get("version", WARD_FILE_FORMAT) != WARD_FILE_FORMAT:
        raise WardbeatError(f"The file {path} is from a newer release. Upgrade wardbeat.")
    tables = document.get("wards")
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise WardbeatError(f"The file {path} has no [wards.NAME] tables, as `wards export` has.")
    wards = []
    for name, table in tables.items():
        try:
            wards.append(_completed(Ward.model_validate({**table, "name": name.strip()})))
        except ValidationError as error:
            raise explain(error, f"In {path}, ward {name}") from None
    return wards


def _completed(ward: Ward) -> Ward:
    """What a file leaves out comes from the profile, so that no omission switches a plugin off."""
    plugins = dict(Profile.load(ward.profile).plugins)
    for name, choice in with_added_plugins(ward).plugins.items():
        if name in plugins and "enabled" not in choice.model_fields_set:
            choice = choice.model_copy(update={"enabled": plugins[name].enabled})
        plugins[name] = choice
    return ward.model_copy(update={"plugins": plugins})


def _without_empty(table: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _without_empty(value) if isinstance(value, dict) else value
        for name, value in table.items()
        if value != {}
    }
