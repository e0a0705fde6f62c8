"""Run the pipeline over a whole recording."""

from collections.abc import Callable
from datetime import UTC, datetime

from wardbeat.engine import Analysis, Profile, Results

from .recording import Recording

PIECE_S = 60


def analyse(recording: Recording, profile: Profile, piece_done: Callable[[], object]) -> Results:
    """Calls `piece_done` after each `PIECE_S` of signal."""
    analysis = Analysis(profile)
    for channels in recording.chunks(PIECE_S, datetime.fromtimestamp(0, UTC)):
        analysis.feed(channels)
        piece_done()
    return analysis.finish()
