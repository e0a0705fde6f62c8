"""Scoring many records, so that one bad record costs only its own figures."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import TYPE_CHECKING, NamedTuple

from wardbeat.adapters.recordings.recording import UnreadableRecording
from wardbeat.engine import WardbeatError

from .folder import Record
from .trial import Conditions, Score, Trial

if TYPE_CHECKING:
    from .plots import Plotter


class Unscored(NamedTuple):
    record: str
    cause: str


def score_record(
    record: Record, conditions: Conditions, plotter: Plotter | None = None
) -> Score | Unscored:
    try:
        trial = Trial(record, conditions)
        score = trial.score()
    except UnreadableRecording as error:
        return Unscored(record.name, error.cause)
    except WardbeatError as error:
        return Unscored(record.name, str(error))
    if plotter:
        plotter.plot(trial, score)
    return score


def score_records(
    records: list[Record], conditions: Conditions, plotter: Plotter | None, jobs: int
) -> Iterator[Score | Unscored]:
    score = partial(score_record, conditions=conditions, plotter=plotter)
    if jobs == 1:
        yield from map(score, records)
    else:
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            yield from pool.map(score, records)
