"""What an analysis finds, in seconds from the first sample."""

from dataclasses import dataclass, field
from typing import TypeAlias

from .kinds import EpisodeKind, MeasurementKind, Priority
from .products import Beat

Details: TypeAlias = dict[str, str | float | bool]


@dataclass(slots=True, eq=False)
class Episode:
    """A stretch of signal in which a detector found one of its kinds."""

    kind: EpisodeKind
    plugin: str
    start_s: float
    detected_s: float
    """The end of the signal that had been seen when the episode opened."""
    end_s: float | None = None
    details: Details = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class RaisedAlert:
    """An episode's first alert. `time_s` is the end of the signal that had been seen by then."""

    episode: Episode
    priority: Priority
    time_s: float


@dataclass(frozen=True, slots=True)
class Measurement:
    """A value for the signal from `start_s` to `time_s`, in its kind's unit."""

    kind: MeasurementKind
    plugin: str
    start_s: float
    time_s: float
    value: float
    details: Details = field(default_factory=dict, hash=False)


@dataclass(slots=True)
class Results:
    """All that was found in one recording. Times are seconds from its first sample."""

    duration_s: float = 0.0
    beats: list[Beat] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)
    alerts: list[RaisedAlert] = field(default_factory=list)
    measurements: list[Measurement] = field(default_factory=list)
    tracebacks: dict[str, str] = field(default_factory=dict)
    """By plugin, its first failure as Python would print it. It may quote the signal."""
