"""Putting each record of a task through the pipeline, so that a bad one costs only itself."""

import math
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import TypeVar

from wardbeat.adapters.recordings import open_recording
from wardbeat.adapters.recordings.recording import UnreadableRecording
from wardbeat.engine import Analysis, Profile, Results, WardbeatError

from ..batch import Unscored
from ..folder import Record
from ..mixing import pieces

T = TypeVar("T")


def score_each(
    score: Callable[[Record], T], records: list[Record], jobs: int
) -> tuple[list[T], list[dict[str, str]]]:
    """The scores, and the name and cause of each record that raised `WardbeatError`."""
    attempt = partial(_attempt, score)
    if jobs == 1:
        outcomes = list(map(attempt, records))
    else:
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            outcomes = list(pool.map(attempt, records))
    scores = [outcome for outcome in outcomes if not isinstance(outcome, Unscored)]
    return scores, [outcome._asdict() for outcome in outcomes if isinstance(outcome, Unscored)]


def _attempt(score: Callable[[Record], T], record: Record) -> T | Unscored:
    try:
        return score(record)
    except UnreadableRecording as error:
        return Unscored(record.name, error.cause)
    except WardbeatError as error:
        return Unscored(record.name, str(error))


def analyse(record: Record, profile: Profile, lead: str | None) -> Results:
    """The last minute is filled up with missing samples, so that it is measured too."""
    recording, analysis = open_recording(record.file("hea"), lead=lead), Analysis(profile)
    for channels in pieces(recording):
        analysis.feed(channels)
    if recording.duration_s > 60:
        analysis.advance(60 * math.ceil(recording.duration_s / 60))
    results = analysis.finish()
    for episode in results.episodes:
        if episode.kind.name == "plugin_failed":
            raise WardbeatError(
                f"Plugin {episode.plugin} failed at {episode.start_s:.0f} s: "
                f"{episode.details['cause']}. Report it to the plugin's author."
            )
    return results


def comments(record: Record) -> str:
    """What the header says of the patient, in lower case on one line."""
    lines = record.file("hea").read_text("latin-1").lower().splitlines()
    return " ".join(line.strip("# ") for line in lines if line.startswith("#"))
