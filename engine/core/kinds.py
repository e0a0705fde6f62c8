"""The kinds of finding that a detector declares."""

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias, get_args

Priority: TypeAlias = Literal["none", "low", "medium", "high"]
"""How urgent an alert is. With "none", the episode is charted and raises no alert."""

PRIORITY_RANK: dict[Priority, int] = {name: rank for rank, name in enumerate(get_args(Priority))}


@dataclass(frozen=True)
class EpisodeKind:
    """Something with a start and an end. With priority "none" it is charted but never alerts."""

    name: str
    title: str
    priority: Priority = "none"
    _: KW_ONLY
    technical: bool = False
    """About the equipment, not the patient."""
    absorbs: frozenset[str] = frozenset()
    """Names of the kinds whose alerts give way to this one's."""
    absorbed_by: frozenset[str] = frozenset()
    """Names of the kinds to which this one's alert gives way, as to all that absorb those."""
    snomed: str | None = None
    mdc: tuple[str, str] | None = None
    """ISO/IEEE 11073 code and reference id."""

    def __post_init__(self) -> None:
        for field in ("absorbs", "absorbed_by"):
            given = getattr(self, field) or ()
            given = [given] if isinstance(given, str | EpisodeKind) else given
            with suppress(TypeError):  # The host refuses it, and can name the plugin.
                names = (each.name if isinstance(each, EpisodeKind) else each for each in given)
                object.__setattr__(self, field, frozenset(names))


@dataclass(frozen=True)
class MeasurementKind:
    """A number for each minute of signal, in a UCUM unit."""

    name: str
    title: str
    unit: str
    _: KW_ONLY
    loinc: str | None = None
    mdc: tuple[str, str] | None = None


FEED_LOST = EpisodeKind("feed_lost", "Feed lost", "medium", technical=True)
PLUGIN_FAILED = EpisodeKind("plugin_failed", "Plugin failed", "medium", technical=True)
PATIENT_CONFLICT = EpisodeKind(
    "patient_conflict", "Monitor and census name different patients", "medium", technical=True
)
ANALYSIS_DELAYED = EpisodeKind("analysis_delayed", "Analysis delayed", "medium", technical=True)
NOT_MONITORED = EpisodeKind("not_monitored", "Not monitored", "medium", technical=True)
DUPLICATE_FEED = EpisodeKind("duplicate_feed", "Two senders feed one bed", "low", technical=True)
CLOCK_SKEW = EpisodeKind("clock_skew", "The monitor's clock is wrong", "low", technical=True)
ENGINE_KINDS = (
    FEED_LOST,
    PLUGIN_FAILED,
    PATIENT_CONFLICT,
    ANALYSIS_DELAYED,
    NOT_MONITORED,
    DUPLICATE_FEED,
    CLOCK_SKEW,
)
