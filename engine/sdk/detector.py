"""The base class of detector plugins."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from pydantic import Field

from ..core.kinds import EpisodeKind, MeasurementKind, Priority
from ..core.messages import Samples
from ..core.products import Product
from ..core.settings import Settings
from .step import Step


class DetectorSettings(Settings):
    """What a ward may change. Every field needs a default."""

    priorities: dict[str, Priority] = Field(default_factory=dict)
    """Alert priorities that replace the defaults, by kind of finding."""


class Detector(ABC):
    """Watches one patient's stream, a step at a time.

    The host makes an instance for each stream, and a new one for a new patient. What it learns
    lives in its attributes, which are pickled for checkpoints and must not grow with time.
    """

    name: ClassVar[str]
    """As in commands, settings and findings."""
    version: ClassVar[str] = "1"
    """Goes out with each finding. Raise it when the instance's attributes change."""
    kinds: ClassVar[tuple[EpisodeKind | MeasurementKind, ...]] = ()
    """All that it may report."""
    needs: ClassVar[tuple[Product[Any], ...]] = ()
    """Products without which it cannot run."""
    uses: ClassVar[tuple[Product[Any], ...]] = ()
    """Products that it reads with `step.get`, and does without if their provider fails."""
    provides: ClassVar[tuple[Product[Any], ...]] = ()
    """Products that it assigns in every step."""
    look_ahead_s: ClassVar[float] = 0.0
    """For information: how much later signal it waits for before it judges a moment."""
    life_critical: ClassVar[bool] = False
    """Disabling it takes a reason, and it is spared after faults, with all that it needs."""
    settings_model: ClassVar[type[DetectorSettings]] = DetectorSettings

    settings: Any
    """An instance of `settings_model`. The host replaces it when the ward's settings change."""

    def __init__(self, settings: DetectorSettings) -> None:
        self.settings = settings

    @classmethod  # noqa: B027
    def prepare(cls, batch: Sequence[tuple[Self, Step]]) -> None:
        """Do the costly part of `process` ahead, for many steps in few calls.

        The steps are of many streams, or of one in order. It is a saving only: `process` must come
        to the very same results for a step that was left out, or if this raises. Leave each result
        in its `step.scratch`.
        """

    @abstractmethod
    def process(self, step: Step) -> None:
        """Read the step, and report to it."""

    def conclude(self, step: Step) -> None:  # noqa: B027 - few detectors need it
        """Read the products of detectors that ran after this one, and report.

        `process` may have seen later steps by now, so neither may read what the other changes.
        `step.scratch` holds what `process` left there for this step.
        """

    @staticmethod
    def looks_urgent(ecg_mv: Samples, rate_hz: float) -> bool:
        """Whether one second of one lead, as it was received, may show a lethal rhythm.

        Under overload, a bed with three such seconds in a row is analysed ahead of its turn. That
        changes no finding. It sees every waiting second, so it must take only microseconds.
        """
        return False
