"""What a detector class declares, checked and copied, so that the engine can rely on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cache
from inspect import getattr_static
from typing import Any, TypeAlias

from pydantic import TypeAdapter, ValidationError

from ..core.errors import WardbeatError
from ..core.kinds import EpisodeKind, MeasurementKind
from ..core.logs import describe
from ..core.messages import Samples
from ..core.products import ENGINE_PRODUCTS, Product
from .detector import Detector
from .step import plain_text

Kind: TypeAlias = EpisodeKind | MeasurementKind

LONGEST_NAME_BYTES = 200

_HINTS = {
    "priority": 'one of "none", "low", "medium" and "high"',
    "technical": "True or False",
    "absorbs": "a set of the names of kinds",
    "absorbed_by": "a set of the names of kinds",
    "mdc": 'two strings, such as ("199806", "MDC_EVT_ECG_V_FIB")',
}
_TEXT = "a string of valid text, in quotes"


@dataclass(frozen=True)
class Declaration:
    detector: type[Detector]
    version: str
    kinds: tuple[Kind, ...]
    own_kinds: tuple[Kind, ...] = field(compare=False)
    """The plugin's own objects, of which `kinds` are the checked equals."""
    needs: tuple[Product[Any], ...]
    uses: tuple[Product[Any], ...]
    provides: tuple[Product[Any], ...]
    look_ahead_s: float
    life_critical: bool
    prepares: bool
    concludes: bool
    looks_urgent: Callable[[Samples, float], bool] | None = field(compare=False)
    package: str

    @property
    def episode_kinds(self) -> list[EpisodeKind]:
        return [kind for kind in self.kinds if isinstance(kind, EpisodeKind)]

    def __reduce__(self) -> tuple[Any, ...]:
        # The plugin may have been upgraded by the time that a checkpoint is read.
        return declaration_of, (self.detector,)


def declaration_of(detector: type[Detector]) -> Declaration:
    """Raises `WardbeatError` with the plugin, the field at fault and what to do."""
    name = getattr(detector, "name", None)
    if not isinstance(detector, type) or not isinstance(name, str) or name != plain_text(name):
        raise WardbeatError(f"{detector!r} must be a Detector class whose `name` is {_TEXT}")
    with blaming(name, "its class cannot be read"):
        if len(name.encode()) > LONGEST_NAME_BYTES:
            raise WardbeatError(f"shorten `name` to {LONGEST_NAME_BYTES} bytes")
        if missing := sorted(getattr(detector, "__abstractmethods__", ())):
            raise WardbeatError(f"define the method `{missing[0]}`")
        if not hasattr(detector.settings_model, "model_validate"):
            raise WardbeatError("make `settings_model` a subclass of DetectorSettings")
        if not isinstance(detector.look_ahead_s or 0, int | float):
            raise WardbeatError("make `look_ahead_s` a number of seconds")
        kinds = _members(detector, "kinds", EpisodeKind, MeasurementKind)
        return Declaration(
            detector,
            plain_text(str(detector.version)),
            tuple(map(_checked_kind, kinds)),
            kinds,
            _products(detector, "needs"),
            _products(detector, "uses"),
            _products(detector, "provides"),
            float(detector.look_ahead_s or 0),
            bool(detector.life_critical),
            getattr_static(detector, "prepare") is not vars(Detector)["prepare"],
            detector.conclude is not Detector.conclude,
            None if detector.looks_urgent is Detector.looks_urgent else detector.looks_urgent,
            detector.__module__.partition(".")[0],
        )


@contextmanager
def blaming(plugin: str, what: str) -> Iterator[None]:
    """Turn whatever a plugin's code raises into an error that names the plugin."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except WardbeatError as error:
        raise WardbeatError(f"plugin {plugin}: {cause_of(error)}") from None
    except BaseException as error:
        raise WardbeatError(f"plugin {plugin}: {what} ({cause_of(error)}); repair it") from error


def cause_of(error: BaseException) -> str:
    """`describe` for a plugin's error, whose own methods may fail too."""
    try:
        return plain_text(describe(error))
    except BaseException:
        return type(error).__name__


def _members(detector: type[Detector], attribute: str, *types: type) -> tuple[Any, ...]:
    members = getattr(detector, attribute)
    if not hasattr(members, "__len__") or not all(isinstance(each, types) for each in members):
        wanted = " or ".join(each.__name__ for each in types)
        raise WardbeatError(f"make `{attribute}` a tuple of {wanted} (one alone needs a comma)")
    return tuple(members)


def _products(detector: type[Detector], attribute: str) -> tuple[Product[Any], ...]:
    products = _members(detector, attribute, Product)
    for product in products:
        if not isinstance(product.name, str):
            raise WardbeatError(f"name each product in `{attribute}` with {_TEXT}")
        ours = ENGINE_PRODUCTS.get(product.name)
        if ours and product.value_type not in (ours.value_type, *ours.value_type.__subclasses__()):
            raise WardbeatError(
                f"`{attribute}` has a product {product.name} that is not wardbeat's; rename it"
            )
    return products


def _checked_kind(kind: Kind) -> Kind:
    model = EpisodeKind if isinstance(kind, EpisodeKind) else MeasurementKind
    values = {each.name: getattr(kind, each.name) for each in fields(model)}
    try:
        checked = _adapter(model).validate_python(values)
    except ValidationError as error:
        wrong = [str(problem["loc"][0]) for problem in error.errors()]
    else:
        texts = {name: getattr(checked, name) for name in values}
        wrong = [name for name, value in texts.items() if not _can_be_stored(value)]
    if wrong:
        name, hint = wrong[0], _HINTS.get(wrong[0], _TEXT)
        raise WardbeatError(f"kind {kind.name!a} has {name}={values[name]!a}; make it {hint}")
    return kind if repr(kind) == repr(checked) else checked


def _can_be_stored(value: object) -> bool:
    parts = value if isinstance(value, tuple) else (value,)
    return all(part == plain_text(part) for part in parts if isinstance(part, str))


@cache
def _adapter(model: type[Kind]) -> TypeAdapter[Kind]:
    return TypeAdapter(model)
