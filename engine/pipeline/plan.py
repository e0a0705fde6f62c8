"""From a profile to the detectors that must run, in dependency order."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..core.errors import WardbeatError
from ..core.kinds import EpisodeKind, Priority
from ..core.products import Product
from ..core.settings import explain, unknown
from ..sdk.declaration import Declaration, blaming, declaration_of
from ..sdk.detector import Detector, DetectorSettings
from ..sdk.host import Installed
from .profiles import PluginChoice, Profile, TrialProfile

log = logging.getLogger(__name__)

_PRIORITIES = TypeAdapter(dict[str, Priority])


@dataclass(frozen=True)
class Planned:
    name: str
    enabled: bool
    """False for one that runs quietly, because an enabled one reads its product."""
    declared: Declaration | None = None
    settings: DetectorSettings | None = field(default=None, compare=False)
    settings_key: str = ""
    """Stands for `settings` in comparisons, which must not run a plugin's code."""
    priorities: dict[str, Priority] = field(default_factory=dict)
    """The ward's, by kind."""
    yields_to: dict[str, frozenset[str]] = field(default_factory=dict)
    """For each kind with an `absorbed_by`, all the kinds above it in that chain."""
    superseded: frozenset[str] = frozenset()
    """Products of a quiet one that an enabled one provides."""
    critical: bool = False
    """It is life-critical, or one that is cannot run without it."""
    problem: str | None = None
    """Why it cannot run. On a ward that becomes `plugin_failed`, and the others go on."""

    @property
    def detector(self) -> type[Detector] | None:
        return self.declared.detector if self.declared else None


def make_plan(profile: Profile, installed: Mapping[str, type[Detector]]) -> list[Planned]:
    planner = _Planner(profile, installed)
    for rivalry in planner.rivalries():
        log.warning("Plugins %s. `wardbeat check` names the ward.", rivalry)
    return planner.plan()


def rival_providers(profile: Profile, installed: Mapping[str, type[Detector]]) -> list[str]:
    """A clause for each two enabled plugins that provide one product."""
    return _Planner(profile, installed).rivalries()


class _Planner:
    def __init__(self, profile: Profile, installed: Mapping[str, type[Detector]]) -> None:
        self._profile, self._installed = profile, installed
        self._planned: dict[str, Planned] = {}
        self._declared: dict[str, Declaration] = {}
        checked = installed.declared if isinstance(installed, Installed) else {}
        for name, detector in installed.items():
            with suppress(WardbeatError):  # It is told if the plugin is enabled.
                self._declared[name] = checked.get(detector) or declaration_of(detector)
        trial = profile.trial if isinstance(profile, TrialProfile) else ()
        self._enabled = [
            name
            for name, choice in profile.plugins.items()
            if choice.enabled
            and (name in trial or not self._provided_by([name]) & self._provided_by(trial))
        ]

    def plan(self) -> list[Planned]:
        for name in self._enabled:
            self._visit(name, ())
        running = [each for each in self._planned.values() if each.declared]
        critical = self._needed_by(e.name for e in running if self._declared[e.name].life_critical)
        return [replace(each, critical=each.name in critical) for each in self._planned.values()]

    def rivalries(self) -> list[str]:
        return [
            f"{one} and {other} both provide {' and '.join(sorted(shared))}: switch one of them off"
            for one, other in combinations(sorted(self._enabled), 2)
            if (shared := self._provided_by([one]) & self._provided_by([other]))
        ]

    def _provided_by(self, names: Iterable[str]) -> set[str]:
        declared = (self._declared[name] for name in names if name in self._declared)
        return {product.name for each in declared for product in each.provides}

    def _providers(self, product: Product[Any]) -> list[str]:
        names = [name for name in self._declared if product.name in self._provided_by([name])]
        return [name for name in names if name in self._enabled] or names[:1]

    def _needed_by(self, names: Iterable[str]) -> set[str]:
        """These plugins, and all that they cannot run without."""
        found = list(names)
        for name in found:
            for product in self._declared[name].needs:
                found += [each for each in self._providers(product) if each not in found]
        return set(found)

    def _visit(self, name: str, path: tuple[str, ...]) -> None:
        if name in self._planned:
            return
        enabled, choice = name in self._enabled, self._profile.plugins.get(name, PluginChoice())
        try:
            detector = installed_detector(name, self._installed)
            declared = self._declared.get(name) or declaration_of(detector)
            settings = parse_settings(detector, choice)
            self._visit_providers(declared, (*path, name))
        except WardbeatError as error:
            self._planned[name] = Planned(name, enabled, problem=str(error))
            return
        self._planned[name] = Planned(
            name,
            enabled,
            declared,
            settings,
            repr(choice.settings),
            _PRIORITIES.validate_python(settings.priorities),
            {kind.name: self._above(kind) for kind in declared.episode_kinds if kind.absorbed_by},
            frozenset(
                () if enabled else self._provided_by([name]) & self._provided_by(self._enabled)
            ),
        )

    def _visit_providers(self, declared: Declaration, path: tuple[str, ...]) -> None:
        name = path[-1]
        for product in declared.needs:
            if not (providers := self._providers(product)):
                raise WardbeatError(f"{name} needs {product.name}: install a plugin for it")
            if not (earlier := [each for each in providers if each not in path]):
                raise WardbeatError(f"{name} and {providers[0]} need each other's products")
            for provider in earlier:
                self._visit(provider, path)
        for product in declared.uses:
            for provider in self._providers(product):
                # One that needs this plugin's product must run after it.
                if self._needed_by([provider]).isdisjoint(path):
                    self._visit(provider, path)

    def _above(self, kind: EpisodeKind) -> frozenset[str]:
        """Only upwards, so that no plugin can change which of the others' kinds absorb which."""
        kinds = [each for declared in self._declared.values() for each in declared.episode_kinds]
        found = list(kind.absorbed_by)
        for name in found:
            above = {each.name for each in kinds if name in each.absorbs}
            above.update(*(each.absorbed_by for each in kinds if each.name == name))
            found += above.difference(found)
        return frozenset(found)


def installed_detector(name: str, installed: Mapping[str, type[Detector]]) -> type[Detector]:
    if name in installed:
        return installed[name]
    refusal = installed.refused.get(name) if isinstance(installed, Installed) else None
    raise WardbeatError(refusal or unknown("plugin", name, list(installed)))


def parse_settings(detector: type[Detector], choice: PluginChoice) -> DetectorSettings:
    with blaming(detector.name, "its `settings_model` failed"):
        try:
            # A copy, since a validator may change what it is given.
            settings = detector.settings_model.model_validate(deepcopy(choice.settings))
            priorities = _PRIORITIES.validate_python(settings.priorities)
        except ValidationError as error:
            raise WardbeatError(str(explain(error, "")).removeprefix(": ")) from None
        kinds = [kind.name for kind in detector.kinds if isinstance(kind, EpisodeKind)]
        for name in priorities:
            if name not in kinds:
                raise WardbeatError(unknown("finding", name, kinds))
    return settings
