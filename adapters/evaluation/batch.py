"""Scoring many records, so that one bad record costs only its own figures."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from copy import copy
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple, TypeVar

import typer

from wardbeat.adapters.recordings.recording import UnreadableRecording
from wardbeat.engine import EvaluationRecord, EvaluationTask, WardbeatError

from .folder import Record
from .record_evaluation import Conditions, RecordEvaluation, Score

R = TypeVar("R", bound=Record | EvaluationRecord)
T = TypeVar("T")


class Unscored(NamedTuple):
    record: str
    cause: str


def score_record(
    record: Record,
    conditions: Conditions,
    plot: Callable[[RecordEvaluation, Score], None] | None = None,
) -> Score | Unscored:
    evaluation = RecordEvaluation(record, conditions)
    score = _attempt(RecordEvaluation.score, evaluation)
    if plot and isinstance(score, Score):
        plot(evaluation, score)
    return score


def run_task(
    task: EvaluationTask[Any], records: list[Record], conditions: Conditions, jobs: int = 1
) -> dict[str, Any]:
    selected = task.select([RecordEvaluation(record, conditions) for record in records])
    scores, unscored = score_each(partial(_attempt_on_copy, task.score), selected, jobs)
    return {**task.summarise(scores), "unscored": unscored}


def score_each(
    score: Callable[[R], T | Unscored], records: Sequence[R], jobs: int
) -> tuple[list[T], list[dict[str, str]]]:
    """The scores, and the name and cause of each record that has none."""
    with ExitStack() as stack:
        pending: Iterator[T | Unscored] = map(score, records)
        if jobs > 1:
            pool = stack.enter_context(ProcessPoolExecutor(jobs, get_context("spawn")))
            pending = pool.map(score, records)
        hidden = not sys.stderr.isatty()
        with typer.progressbar(pending, len(records), file=sys.stderr, hidden=hidden) as progress:
            outcomes = list(progress)
    scores = [outcome for outcome in outcomes if not isinstance(outcome, Unscored)]
    return scores, [outcome._asdict() for outcome in outcomes if isinstance(outcome, Unscored)]


def _attempt_on_copy(score: Callable[[R], T], record: R) -> T | Unscored:
    """What a record has read is then freed with the copy."""
    return _attempt(score, copy(record))


def _attempt(score: Callable[[R], T], record: R) -> T | Unscored:
    try:
        return score(record)
    except UnreadableRecording as error:
        return Unscored(record.name, error.cause)
    except WardbeatError as error:
        return Unscored(record.name, str(error))
