"""What each process reports of itself once a second, through the store's `node` table."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, Self, TypeAlias

from pydantic import BaseModel

Reach: TypeAlias = Literal["steady", "unsteady", "lost"]
"""How well a node reaches a journal outside the store."""

_STALE_S = 10


class HealthReport(BaseModel, frozen=True):
    updated_s: float
    problems: list[str] = []
    store_damaged: bool = False

    @property
    def is_fresh(self) -> bool:
        return time.time() - self.updated_s < _STALE_S


class BedReport(BaseModel, frozen=True):
    key: str
    """Its `bed_key`. That of a wearable holds the patient's identifier, so it is never shown."""
    place: str
    facility: str | None
    source: str
    in_census: bool | None
    """Whether ADT has ever named this bed. None while there is no ADT at all."""
    state: Literal["live", "silent", "standby"]
    heard: float
    """In seconds since the epoch."""
    late: bool


class AnalysisReport(HealthReport, frozen=True):
    """Of one analysis process, or of several merged."""

    lag_s: float = 0.0
    beds: list[BedReport] = []
    faults: int = 0
    alerts: dict[str, int] = {}
    """Raised, by priority."""
    plugin_seconds: dict[str, float] = {}

    @classmethod
    def merge(cls, reports: Sequence[Self]) -> Self:
        return cls(
            updated_s=min((each.updated_s for each in reports), default=0.0),
            problems=[problem for each in reports for problem in each.problems],
            store_damaged=any(each.store_damaged for each in reports),
            lag_s=max((each.lag_s for each in reports), default=0.0),
            beds=[bed for each in reports for bed in each.beds],
            faults=sum(each.faults for each in reports),
            alerts=sum((Counter(each.alerts) for each in reports), Counter()),
            plugin_seconds=sum((Counter(each.plugin_seconds) for each in reports), Counter()),
        )


class SourceReport(BaseModel, frozen=True):
    address: str | None
    heard: str | None
    accepted: int
    rejected: int
    refused: int


class SinkReport(BaseModel, frozen=True):
    delivered: int
    problem: str | None
    backlog_growing: bool = False


class NodeReport(HealthReport, frozen=True):
    """Of one `serve` process."""

    started_s: float = 0.0
    pid: int | None = None
    roles: list[str] = []
    position: int = 0
    """The journal's last, as far as this node knows."""
    waited_s: float = 0.0
    """How long a message has waited for analysis, as timed from outside it."""
    reach: Reach | None = None
    journal: str | None = None
    """The identity of the outside journal that it has open."""
    settings: dict[str, Any] = {}
    sources: dict[str, SourceReport] = {}
    sinks: dict[str, SinkReport] = {}
