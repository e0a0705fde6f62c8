"""From a profile to the detectors that must run, in dependency order."""

from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import ValidationError

from .detector import Detector, DetectorSettings
from .errors import WardbeatError
from .kinds import EpisodeKind
from .profiles import PluginChoice, Profile
from .settings import explain, unknown


@dataclass(frozen=True)
class Planned:
    name: str
    enabled: bool
    """False for one that runs quietly, because an enabled one reads its product."""
    detector: type[Detector] | None = None
    settings: DetectorSettings | None = None
    problem: str | None = None
    """Why it cannot run. On a ward that becomes `plugin_failed`, and the others go on."""


def make_plan(profile: Profile, installed: Mapping[str, type[Detector]]) -> list[Planned]:
    plan: dict[str, Planned] = {}
    enabled = [name for name, choice in profile.plugins.items() if choice.enabled]

    def providers(product: object) -> list[str]:
        names = [name for name, each in installed.items() if product in each.provides]
        return [name for name in names if name in enabled] or names[:1]

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in plan:
            return
        try:
            detector = installed_detector(name, installed)
            settings = parse_settings(detector, profile.plugins.get(name, PluginChoice()))
            for product in (*detector.needs, *detector.uses):
                needed = product in detector.needs
                if needed and not providers(product):
                    raise WardbeatError(f"{name} needs {product.name}: install a plugin for it")
                for provider in providers(product):
                    if provider not in (*path, name):
                        visit(provider, (*path, name))
                    elif needed:
                        raise WardbeatError(f"{name} and {provider} need each other's products")
        except WardbeatError as error:
            plan[name] = Planned(name, name in enabled, problem=str(error))
        else:
            plan[name] = Planned(name, name in enabled, detector, settings)

    for name in enabled:
        visit(name, ())
    return list(plan.values())


def installed_detector(name: str, installed: Mapping[str, type[Detector]]) -> type[Detector]:
    if name not in installed:
        raise WardbeatError(unknown("plugin", name, list(installed)))
    return installed[name]


def parse_settings(detector: type[Detector], choice: PluginChoice) -> DetectorSettings:
    try:
        settings = detector.settings_model.model_validate(choice.settings)
    except ValidationError as error:
        raise explain(error, f"plugin {detector.name}") from None
    kinds = [kind.name for kind in detector.kinds if isinstance(kind, EpisodeKind)]
    for name in settings.priorities:
        if name not in kinds:
            raise WardbeatError(f"plugin {detector.name}: {unknown('finding', name, kinds)}")
    return settings
