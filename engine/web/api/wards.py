"""Wards and their plugins."""

from collections import Counter
from typing import Any

from pydantic import BaseModel, Field

from ...admin.wards import Ward, WardEditor, get_ward, list_wards
from ...core.keys import fold
from ...core.kinds import EpisodeKind, Priority
from ...core.settings import Settings, meanings
from ...pipeline.profiles import Profile, profile_names
from ...store.alerts import find_alerts
from ..auth import Admin, Anyone, TheApp, Viewer
from ..desk import Desk
from .common import Body, make_router

router = make_router("Wards and plugins")


class ListedWard(Ward):
    added: bool
    """False for one that runs the default profile because nobody has added it."""
    open_alerts: dict[Priority, int]


class Kind(BaseModel):
    name: str
    title: str
    priority: Priority


class Plugin(BaseModel, use_attribute_docstrings=True):
    name: str
    version: str
    summary: str
    life_critical: bool
    """Silencing it takes a reason."""
    episodes: list[Kind]
    settings: dict[str, Any]
    """The JSON Schema of its settings."""


class Catalogue(BaseModel):
    plugins: list[Plugin]
    profiles: list[str]


class NewWard(Body):
    profile: str = "default"


class PluginChange(Body):
    enabled: bool | None = None
    settings: dict[str, Any] | None = None
    """Those to change. Null restores a default."""
    shadow: bool = False
    """Change the trial that runs beside the live plugin."""
    reason: str | None = Field(None, max_length=1000)
    instead_of: str | None = None
    """A plugin to switch off in the same change, such as another provider of its product."""


@router.get("/plugins")
def plugins(state: TheApp, user: Anyone) -> Catalogue:
    """The installed detectors, and the profiles that a ward can start from."""
    installed = [
        Plugin(
            name=name,
            version=str(detector.version),
            summary=(detector.__doc__ or "").strip().partition("\n")[0],
            life_critical=detector.life_critical,
            episodes=[
                Kind(name=kind.name, title=kind.title, priority=kind.priority)
                for kind in detector.kinds
                if isinstance(kind, EpisodeKind)
            ],
            settings=_schema(detector.settings_model),
        )
        for name, detector in state.host.detectors.items()
    ]
    return Catalogue(plugins=installed, profiles=profile_names())


@router.get("/wards")
def wards(state: TheApp, user: Anyone) -> list[ListedWard]:
    """The caller's wards that were added or have sent signal."""
    with state.store.read() as session:
        added = {fold(ward.name): ward for ward in list_wards(session)}
        alerting = find_alerts(session, only_open=True)
    default = Ward(name="default", plugins=Profile.load().plugins)
    return [
        ListedWard.model_construct(
            **{**dict(added.get(fold(name), default)), "name": name},
            added=fold(name) in added,
            open_alerts=Counter(
                each.alert.priority
                for each in alerting
                if each.alert and fold(each.location.ward) == fold(name)
            ),
        )
        for name in Desk(state).wards(user)
    ]


@router.get("/wards/{ward}")
def show_ward(ward: str, state: TheApp, user: Viewer) -> Ward:
    """Its plugins, and the settings that differ from their defaults."""
    with state.store.read() as session:
        return get_ward(session, ward)


@router.post("/wards/{ward}", status_code=201)
def add_ward(ward: str, new: NewWard, state: TheApp, user: Admin) -> Ward:
    """Add a ward, so that its plugins can be changed."""
    with state.store.write() as session:
        return WardEditor(session, {}, user.name).add(ward, new.profile)


@router.patch("/wards/{ward}/plugins/{plugin}")
def change_plugin(ward: str, plugin: str, change: PluginChange, state: TheApp, user: Admin) -> Ward:
    """Switch or set a plugin, as `wardbeat plugins` does."""
    detectors = state.host.detectors
    with state.store.write() as session:
        return WardEditor(session, detectors, user.name).change(ward, plugin, **dict(change))


def _schema(model: type[Settings]) -> dict[str, Any]:
    schema = model.model_json_schema()
    for name, meaning in meanings(model).items():
        if meaning and name in schema["properties"]:
            schema["properties"][name]["description"] = meaning
    return schema
