"""A stream's signal and beats as the detectors saw them, in pieces for people to look at."""

from ..products import QUALITY, Beat
from ..step import Step

PIECE_S = 10


class Tracer:
    """Gathers the open piece. Its samples are still in the stream's history."""

    def __init__(self) -> None:
        self.start_s = 0
        self.beats: list[tuple[float, str]] = []
        self.quality = ""

    def add(self, step: Step, beats: tuple[Beat, ...]) -> bool:
        """Returns whether this step completes a piece."""
        if len(self.quality) == PIECE_S:
            self.start_s, self.beats, self.quality = round(step.start_s), [], ""
        for beat in beats:
            self.beats.append((beat.time_s, beat.label))
        state = step.get(QUALITY)
        if state is None:
            self.quality += "?"
        else:
            self.quality += "g" if any(state.usable) else "n" if any(state.connected) else "o"
        return len(self.quality) == PIECE_S or step.final
