"""Scoring the detectors against annotated recordings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import typer

from wardbeat.engine import hookimpl

from .commands import evaluate

if TYPE_CHECKING:
    from wardbeat.engine import EvaluationTask


@hookimpl
def wardbeat_commands(cli: typer.Typer) -> None:
    cli.command()(evaluate)


@hookimpl
def wardbeat_evaluation_tasks() -> list[EvaluationTask[Any]]:
    from .tasks import beat_shape, early_warning, multi_lead, qt, rhythm

    return [early_warning.TASK, qt.TASK, beat_shape.TASK, rhythm.TASK, multi_lead.TASK]
