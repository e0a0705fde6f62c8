"""Hysteresis, so that a condition that flickers makes one episode."""

from dataclasses import dataclass

from ..core.kinds import EpisodeKind
from .step import Step


@dataclass(slots=True)
class Hysteresis:
    """A stretch of time in which a condition held, short interruptions included.

    Call `extend` whenever the condition holds, `step.begin` once `held_s` is long enough, and
    `close_if_over` in every step.
    """

    start_s: float | None = None
    """When the condition first held, or None while there is no stretch."""
    end_s: float = 0.0
    """When the condition last held."""
    held_s: float = 0.0
    """For how much of the stretch it held."""

    @property
    def duration_s(self) -> float:
        """Of the stretch, with its interruptions."""
        return 0.0 if self.start_s is None else self.end_s - self.start_s

    def extend(self, start_s: float, end_s: float) -> None:
        """The condition held between these times. Time that is given twice counts once."""
        if self.start_s is None:
            self.start_s = self.end_s = start_s
        self.held_s += max(end_s - max(start_s, self.end_s), 0.0)
        self.end_s = max(end_s, self.end_s)

    def is_over(self, now_s: float, recovery_s: float) -> bool:
        """Whether there is a stretch, and its condition has been absent for `recovery_s`."""
        return self.start_s is not None and now_s - self.end_s >= recovery_s

    def clear(self) -> None:
        """Forget the stretch, and leave any episode open."""
        self.start_s, self.held_s = None, 0.0

    def close(self, step: Step, kind: EpisodeKind) -> None:
        """End the stretch, and its episode where the condition last held."""
        if self.start_s is not None:
            step.end(kind, self.end_s)
            self.clear()

    def close_if_over(self, step: Step, kind: EpisodeKind, now_s: float, recovery_s: float) -> None:
        """Close it once it is over, or the stream ends."""
        if self.start_s is not None and (step.final or self.is_over(now_s, recovery_s)):
            self.close(step, kind)
