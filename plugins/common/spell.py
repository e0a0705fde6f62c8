"""Hysteresis, so that a condition that flickers makes one episode."""

from dataclasses import dataclass

from wardbeat.engine import EpisodeKind, Step


@dataclass(slots=True)
class Spell:
    """A stretch of time in which a condition held, short interruptions included."""

    start_s: float | None = None
    end_s: float = 0.0
    """When the condition last held."""
    held_s: float = 0.0
    """For how much of the spell it held."""

    @property
    def duration_s(self) -> float:
        return 0.0 if self.start_s is None else self.end_s - self.start_s

    def extend(self, start_s: float, end_s: float) -> None:
        """The condition held between these times."""
        if self.start_s is None:
            self.start_s = self.end_s = start_s
        self.held_s += max(end_s - max(start_s, self.end_s), 0.0)
        self.end_s = max(end_s, self.end_s)

    def is_over(self, now_s: float, recovery_s: float) -> bool:
        return self.start_s is not None and now_s - self.end_s >= recovery_s

    def clear(self) -> None:
        self.start_s, self.held_s = None, 0.0

    def close(self, step: Step, kind: EpisodeKind) -> None:
        """End the spell, and its episode where the condition last held."""
        if self.start_s is not None:
            step.end(kind, self.end_s)
            self.clear()
