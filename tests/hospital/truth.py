"""What really happens on the ward, and what the engine can therefore be held to."""

import math
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from .clock import EPOCH_S
from .signals import HEARTS, samples

EVER = math.inf
WARD, FACILITY, OTHER_FACILITY = "4W", "NORTH", "SOUTH"
ADMITTED_S = -7200
SHORTEST_S = 40


class Span(NamedTuple):
    start_s: float
    end_s: float
    what: object = None

    def meets(self, start_s, end_s):
        return self.start_s <= end_s and start_s <= self.end_s


def meeting(spans, start_s, end_s):
    return [span for span in spans if span.meets(start_s, end_s)]


@dataclass(eq=False)
class Person:
    id: str
    """As the monitor knows it."""
    heart: int
    visit: str
    ids: list[Span] = field(default_factory=list)
    """The record number, from each change on."""
    aliases: set[str] = field(default_factory=set)
    """Every number that means this person."""

    def id_at(self, time_s):
        return next((s.what for s in reversed(self.ids) if s.start_s <= time_s), self.id)


@dataclass
class Feed:
    """One gateway's stream of one bed."""

    source: str = "monitors"
    sender: str = "GW1"
    start_s: float = 0.0
    end_s: float = EVER
    block_ms: int = 1000
    offset_s: float = 0.0
    clock_steps: list[Span] = field(default_factory=list)
    jitter_s: float = 0.0
    whole_seconds: bool = False
    stranger: Person | None = None
    """Whose signal it really carries, if not the occupant's."""
    losses: list[Span] = field(default_factory=list)
    stalls: list[Span] = field(default_factory=list)
    reorders: list[Span] = field(default_factory=list)
    resends: list[Span] = field(default_factory=list)
    second_lead: list[Span] = field(default_factory=list)
    """When a second lead is sent, with how far its own timestamps are off."""

    def offset_at(self, time_s):
        return self.offset_s + sum(s.what for s in self.clock_steps if s.start_s <= time_s)

    @property
    def offsets_s(self):
        return {self.offset_s, *(self.offset_at(step.start_s) for step in self.clock_steps)}


@dataclass(eq=False)
class Bed:
    room: str
    facility: str = FACILITY
    names_patient: bool = False
    names_facility: bool = False
    feeds: list[Feed] = field(default_factory=lambda: [Feed()])
    backfills: list[Span] = field(default_factory=list)
    stays: list[Span] = field(default_factory=list)
    rhythms: list[Span] = field(default_factory=list)
    """All that is not sinus rhythm."""
    unplugged: list[Span] = field(default_factory=list)
    unexpected: list[Span] = field(default_factory=list)
    """The engine has been told to expect no signal."""
    unwatched: list[Span] = field(default_factory=list)
    """The rhythms named cannot be found, and their episodes may be cut."""
    unsure: list[Span] = field(default_factory=list)
    """The evidence of who lies here conflicts, so a finding may go to the bed."""
    disputed: list[Span] = field(default_factory=list)
    """It conflicts so plainly that a finding must go to the bed."""
    causes: list[Span] = field(default_factory=list)
    """The technical alerts that may be raised."""
    owed: list[Span] = field(default_factory=list)
    """Those that must be, if the span lasts 30 s."""

    @property
    def place(self):
        return f"{WARD}^{self.room}^A"

    def occupant(self, time_s):
        return next((s.what for s in self.stays if s.start_s <= time_s < s.end_s), None)

    def change_hands(self, time_s, person):
        """Whoever lies here leaves, and `person`, if anyone, takes the bed."""
        self.stays = [
            stay._replace(end_s=min(stay.end_s, time_s))
            for stay in self.stays
            if stay.start_s < time_s
        ]
        if person:
            self.stays.append(Span(time_s, EVER, person))

    def may_raise(self, start_s, end_s, *kinds):
        self.causes += [Span(start_s, end_s, kind) for kind in kinds]

    def must_raise(self, start_s, end_s, *kinds):
        """Any one of the kinds will do."""
        self.may_raise(start_s, end_s, *kinds)
        self.owed.append(Span(start_s, end_s, kinds))


class Message(NamedTuple):
    arrives_s: float
    source: str
    raw: bytes
    connection: str = "0"


class SinkFault(NamedTuple):
    sink: str
    how: str
    bed: Bed | None
    """The one bed whose alerts meet it, or None for all."""


class Truth:
    def __init__(self, seed, beds, epoch_s=EPOCH_S, samples=samples):
        self.seed, self.epoch_s, self.samples = seed, epoch_s, samples
        self._people = 0
        self.beds = [Bed(str(401 + number)) for number in range(beds)]
        for bed in self.beds:
            bed.change_hands(ADMITTED_S, self.new_person())
        self.adt = []
        self.misinformed = []
        """An ADT message is on its way, or a mistaken one has yet to be cancelled."""
        self.actions = []
        """The time, the name of a method of the driver, and its arguments."""
        self.down = []
        self.not_analysing = []
        self.sink_faults = []
        self.adt_settings = {}
        self.plugins_off = set()
        self.needs_real_detectors = False
        self.duration_s = SHORTEST_S

    def new_person(self):
        self._people += 1
        number = self._people
        heart = (self.seed + number) % HEARTS
        return Person(f"P{number}", heart, f"V{number}", aliases={f"P{number}"})

    def stamp(self, time_s):
        """As HL7 writes a time."""
        seconds, milliseconds = divmod(round(time_s * 1000), 1000)
        whole = time.strftime("%Y%m%d%H%M%S", time.gmtime(self.epoch_s + seconds))
        return f"{whole}.{milliseconds:03}+0000"

    def act(self, time_s, action, *arguments):
        self.actions.append((time_s, action, arguments))

    def last_until(self, time_s):
        self.duration_s = max(self.duration_s, time_s)
