"""What happens in each bed of the demo ward. The detectors know nothing of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from wardbeat.engine import Channel

from .patient import Scene, simulate
from .rhythms import atrial_fibrillation, sinus

BUFFERED_S = 20
"""The signal that a monitor holds when it connects, so that the first alerts come soon."""


@dataclass(frozen=True)
class ScriptedBed:
    number: int
    story: str
    scenes: tuple[Scene, ...]
    accelerometer: bool = False

    def signal(self, start: datetime) -> Iterator[tuple[Channel, ...]]:
        return simulate(self.scenes, start, seed=self.number, accelerometer=self.accelerometer)


# Stories avoid the names of findings, so that a name on the screen is always a detector's.
BEDS = (
    ScriptedBed(1, "sinus rhythm throughout", (Scene(300, sinus(72)),)),
    ScriptedBed(
        2,
        "early, wide beats: a few, then every other one",
        (
            Scene(22, sinus(76, "NNNNNNNNNV")),
            Scene(26, sinus(76, "NV")),
            Scene(132, sinus(76, "N" * 19 + "V")),
        ),
    ),
    ScriptedBed(3, "a slow heart, at 44/min", (Scene(300, sinus(44)),)),
    ScriptedBed(
        4,
        "a fast, irregular heart while lying still",
        (Scene(300, atrial_fibrillation(128), atria_fibrillate=True),),
        accelerometer=True,
    ),
    ScriptedBed(
        5,
        "a cardiac arrest, and recovery",
        (Scene(40, sinus(88)), Scene(22, None), Scene(118, sinus(88))),
    ),
    ScriptedBed(
        6,
        "the cable is pulled, and put back",
        (Scene(24, sinus(66)), Scene(44, sinus(66), leads_off=True), Scene(112, sinus(66))),
    ),
)
