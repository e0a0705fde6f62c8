"""Scoring the optional plugins, each against labels of its own kind: a module per plugin."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

from wardbeat.engine import WardbeatError

if TYPE_CHECKING:
    from wardbeat.engine import Profile

    from ..folder import Record

TASKS = ("early_warning", "qt", "beat_shape", "rhythm", "multi_lead")


class Options(NamedTuple):
    profile: Profile
    """It enables the task's plugin and no other."""
    lead: str | None = None
    annotator: str | None = None
    jobs: int = 1


class Task(Protocol):
    def score(self, records: list[Record], options: Options) -> dict[str, Any]:
        """Figures as JSON, with "unscored": the record and cause of each that could not be."""

    def describe(self, summary: dict[str, Any]) -> str:
        """The same figures for people."""


def load_task(name: str) -> Task:
    if name not in TASKS:
        raise WardbeatError(f"There is no task {name!r}. Choose from: {', '.join(TASKS)}.")
    return cast(Task, import_module(f"{__name__}.{name}"))
