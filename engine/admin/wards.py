"""Wards and their plugins. The rules for changing them live here, for every front end."""

import json
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ConfigDict, Field
from sqlmodel import Session, func, select

from ..core.config import Config
from ..core.errors import WardbeatError
from ..core.keys import fold
from ..core.settings import Settings, unknown
from ..pipeline.plan import installed_detector, make_plan, parse_settings, rival_providers
from ..pipeline.profiles import PluginChoice, Profile, StoredProfile, TrialProfile
from ..sdk.detector import Detector
from ..sdk.host import Host
from ..store import audit, get_state, open_store, set_state
from ..store.tables import AnalysedSignalRow, WardRow

CONTROL_REVISION = "control_revision"
_ADDED_BESIDE = {"av_block": "bradycardia", "pulse": "bradycardia"}
"""Default plugins that earlier releases lacked. A ward of theirs has each on if the other is."""


class Ward(Settings):
    model_config = ConfigDict(use_attribute_docstrings=True)  # For the API's description.

    name: str = Field(min_length=1)
    profile: str = "default"
    """The profile that it started from."""
    plugins: dict[str, PluginChoice] = Field(default_factory=dict)
    shadow: dict[str, PluginChoice] = Field(default_factory=dict)
    """Plugins and settings on trial, laid over the live ones."""

    @property
    def live_profile(self) -> Profile:
        return Profile(plugins=self.plugins)

    @property
    def shadow_profile(self) -> Profile | None:
        profile = TrialProfile(plugins=self.plugins, trial=tuple(self.shadow))
        for name, choice in self.shadow.items():
            profile = profile.with_plugin(name, enabled=True, settings=choice.settings)
        return profile if self.shadow else None


def ward_profile(config: Config, ward: str) -> Profile:
    """The profile of a ward in the configuration's store."""
    with open_store(config, missing="empty").read() as session:
        profile = get_ward(session, ward).live_profile
    rivals = tuple(rival_providers(profile, Host().detectors))
    return StoredProfile(plugins=profile.plugins, tolerated=rivals) if rivals else profile


def list_wards(session: Session) -> list[Ward]:
    return list(map(stored_ward, session.exec(select(WardRow).order_by(WardRow.key))))


def stored_ward(row: WardRow) -> Ward:
    return with_added_plugins(Ward.model_validate_json(row.document))


def with_added_plugins(ward: Ward) -> Ward:
    added = {
        name: PluginChoice(enabled=ward.plugins[beside].enabled)
        for name, beside in _ADDED_BESIDE.items()
        if name not in ward.plugins and beside in ward.plugins
    }
    return ward.model_copy(update={"plugins": ward.plugins | added})


def get_ward(session: Session, name: str) -> Ward:
    if row := session.get(WardRow, fold(name)):
        return stored_ward(row)
    known = [ward.name for ward in list_wards(session)]
    cause = unknown("ward", name, known) if known else f"there is no ward {name!r}"
    raise WardbeatError(f"{cause.removesuffix('.')} (`wardbeat wards add` adds one)")


class ShadowBegan(NamedTuple):
    time_s: float
    covered_s: float
    """The signal that the ward had analysed by then."""


def shadow_began(session: Session, ward: str) -> ShadowBegan | None:
    began = get_state(session, f"shadow {fold(ward)}")
    return ShadowBegan(*began) if began else None


def covered_s(session: Session, ward: str, first_day: int = 0) -> float:
    total = select(func.sum(AnalysedSignalRow.signal_s)).where(
        AnalysedSignalRow.ward_key == fold(ward)
    )
    return float(session.exec(total.where(AnalysedSignalRow.day >= first_day)).one() or 0)


def signal_change(session: Session) -> None:
    """Tell a running engine to read wards, overrides and standbys again."""
    set_state(session, CONTROL_REVISION, (get_state(session, CONTROL_REVISION) or 0) + 1)


def check_choice(
    detector: type[Detector], old: PluginChoice, new: PluginChoice, reason: str | None
) -> None:
    """Refuse bad settings, and silencing a life-critical plugin without a reason."""
    # One whose settings model is broken can still be switched off, and stops no other change.
    if new.enabled or new.settings != old.settings:
        parse_settings(detector, new)
    switched_off = old.enabled and not new.enabled
    muted = _muted(new) - _muted(old)
    if detector.life_critical and (switched_off or muted) and not (reason or "").strip():
        raise WardbeatError(
            f"{detector.name} watches for lethal rhythms. To silence it, give a --reason."
        )


def _muted(choice: PluginChoice) -> set[str]:
    priorities = choice.settings.get("priorities")
    return (
        {k for k, v in priorities.items() if v == "none"} if isinstance(priorities, dict) else set()
    )


class WardEditor:
    """Checked and audited changes, inside the caller's transaction."""

    def __init__(
        self, session: Session, detectors: Mapping[str, type[Detector]], actor: str
    ) -> None:
        self._session, self._detectors, self._actor = session, detectors, actor

    def add(self, name: str, profile: str = "default") -> Ward:
        if not name.strip():
            raise WardbeatError("A ward needs a name: the one that PV1-3.1 carries.")
        if self._session.get(WardRow, fold(name)):
            raise WardbeatError(f"Ward {name} exists already. See `wardbeat wards show`.")
        ward = Ward(name=name.strip(), profile=profile, plugins=Profile.load(profile).plugins)
        return self._save(ward, "ward.add", f"profile {profile}", None)

    def change(
        self,
        name: str,
        plugin: str,
        *,
        enabled: bool | None = None,
        settings: Mapping[str, Any] | None = None,
        shadow: bool = False,
        reason: str | None = None,
        instead_of: str | None = None,
    ) -> Ward:
        """`instead_of` names a plugin to switch off in the same change."""
        ward = get_ward(self._session, name)
        if instead_of and (shadow or not enabled or instead_of == plugin):
            raise WardbeatError(
                "A plugin can only be enabled instead of another, and not in shadow: "
                "there a provider takes the live one's place by itself."
            )
        if instead_of and instead_of not in ward.plugins:
            raise WardbeatError(unknown("plugin", instead_of, list(ward.plugins)))
        installed = plugin in self._detectors
        if installed or enabled is not False or plugin not in {*ward.plugins, *ward.shadow}:
            installed_detector(plugin, self._detectors)
        if shadow and enabled is False:
            trials = {key: choice for key, choice in ward.shadow.items() if key != plugin}
            changed = ward.model_copy(update={"shadow": trials})
        else:
            layer = Profile(plugins=ward.shadow if shadow else ward.plugins)
            layer = layer.with_plugin(plugin, enabled=shadow or enabled, settings=settings)
            if instead_of:
                layer = layer.with_plugin(instead_of, enabled=False)
            changed = ward.model_copy(update={"shadow" if shadow else "plugins": layer.plugins})
        touched = [each for each in self._detectors if each in (plugin, instead_of)]
        self._check(ward, changed, touched, reason)
        verb = "set" if enabled is None else "enable" if enabled else "disable"
        action = f"{'shadow' if shadow else 'plugin'}.{verb}"
        detail = f"{plugin} {json.dumps(settings, default=str)}" if settings else plugin
        detail += f" instead of {instead_of}" if instead_of else ""
        return self._save(changed, action, detail, reason)

    def replace(self, ward: Ward, reason: str | None) -> bool:
        """Take a ward from a file, and say whether that changed anything."""
        if row := self._session.get(WardRow, fold(ward.name)):
            old = stored_ward(row)
        else:
            old = Ward(name=ward.name, plugins=Profile.load().plugins)
        if row and old == ward:
            return False
        for plugin in (*ward.plugins, *ward.shadow):
            if plugin in ward.shadow or ward.plugins[plugin].enabled:
                installed_detector(plugin, self._detectors)
        self._check(old, ward, list(self._detectors), reason)
        self._save(ward, "ward.import", ward.model_dump_json(exclude={"name"}), reason)
        return True

    def _check(self, old: Ward, new: Ward, plugins: list[str], reason: str | None) -> None:
        for plugin in plugins:
            before, after = (ward.plugins.get(plugin, PluginChoice()) for ward in (old, new))
            check_choice(self._detectors[plugin], before, after, reason)
        tolerated = self._rivals(old)
        if rivals := [each for each in self._rivals(new) if each not in tolerated]:
            raise WardbeatError(
                f"On ward {new.name}, {rivals[0]}, as `plugins enable NEW --instead-of OLD` does."
            )
        for profile in filter(None, (new.live_profile, new.shadow_profile)):
            for planned in make_plan(profile, self._detectors):
                if planned.problem and planned.name in plugins:
                    raise WardbeatError(planned.problem)

    def _rivals(self, ward: Ward) -> list[str]:
        profiles = filter(None, (ward.live_profile, ward.shadow_profile))
        return [each for profile in profiles for each in rival_providers(profile, self._detectors)]

    def _save(self, ward: Ward, action: str, detail: str, reason: str | None) -> Ward:
        row = self._session.get(WardRow, fold(ward.name))
        if ward.shadow != (Ward.model_validate_json(row.document).shadow if row else {}):
            began = ShadowBegan(time.time(), covered_s(self._session, ward.name))
            set_state(self._session, f"shadow {fold(ward.name)}", began if ward.shadow else None)
        self._session.merge(WardRow(key=fold(ward.name), document=ward.model_dump_json()))
        audit(self._session, self._actor, action, f"ward {ward.name}", detail, reason)
        signal_change(self._session)
        return ward
