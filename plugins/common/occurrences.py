"""Episodes that cover only what meets their rule, and state their worst figure."""

import math
from collections.abc import Callable

from wardbeat.engine import EpisodeKind, Hysteresis, Step


class Occurrences:
    """One kind's episodes, in turn.

    The last is not ended until the condition has been absent for its recovery time. A recurrence
    before then ends it in the step that opens the next, so the alert policy can keep one alert.
    """

    def __init__(
        self,
        kind: EpisodeKind,
        worst: Callable[[float, float], float] = max,
        apart_s: float = math.inf,
    ) -> None:
        """An interruption of `apart_s` or more parts two episodes."""
        self._kind, self._worst, self._apart_s = kind, worst, apart_s
        self.stretch = Hysteresis()
        self._figures: dict[str, float] = {}

    @property
    def is_open(self) -> bool:
        return self.stretch.start_s is not None

    def extend(self, step: Step, start_s: float, end_s: float, **figures: float) -> None:
        """The rule was met between these times."""
        if start_s - self.stretch.end_s >= self._apart_s:
            self.stretch.close(step, self._kind)
        kept = self._figures if self.is_open else {}
        self._figures = kept | {
            name: self._worst(value, kept.get(name, value)) for name, value in figures.items()
        }
        self.stretch.extend(start_s, end_s)

    def begin(self, step: Step, *, alert: bool = True) -> None:
        """Open its episode, or bring the figures up to date."""
        step.begin(self._kind, self.stretch.start_s or 0.0, alert=alert, **self._figures)

    def report(self, step: Step, start_s: float, end_s: float, **figures: float) -> None:
        """For a rule that alerts as soon as it is met."""
        self.extend(step, start_s, end_s, **figures)
        self.begin(step)

    def close_if_over(self, step: Step, now_s: float, recovery_s: float) -> None:
        self.stretch.close_if_over(step, self._kind, now_s, recovery_s)
