"""Under overload, which beds are analysed ahead of their turn.

A glance at the waiting signal picks beds that show no distinct QRS complex, as in VF, fast VT and
asystole. It only changes the order of work, so a wrong pick wastes nothing and hides nothing.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..core.keys import bed_key, without_facility
from ..core.messages import Channel, Patient, PatientEvent, Samples
from ..store import journal
from ..store.journal import Entry

_SLOPE_S = 0.02
_DISTINCT = 5.5
"""In a second with a QRS complex, the steepest slope is over this many times the mean."""
_SUSPECT_SECONDS = 3
_URGENT_SECONDS = 20
_LEADS = 2
_LONGEST_GLANCE_S = 10


@dataclass(slots=True)
class _Glance:
    """At one lead."""

    unread: Samples = field(default_factory=lambda: np.empty(0, np.float32))
    suspect_seconds: int = 0
    urgent_seconds: int = 0

    def take(self, channel: Channel) -> None:
        second, lag = round(channel.rate_hz), max(round(_SLOPE_S * channel.rate_hz), 1)
        samples = np.concatenate([self.unread, channel.samples[-_LONGEST_GLANCE_S * second :]])
        whole = len(samples) // second * second
        self.unread = samples[whole:]
        for first in range(0, whole, second):
            slopes = np.abs(samples[first + lag : first + second] - samples[first:][: second - lag])
            # Missing samples are not suspect, since nothing can be found in them.
            suspect = slopes.max() * len(slopes) <= _DISTINCT * slopes.sum()
            self.suspect_seconds = self.suspect_seconds + 1 if suspect else 0
            alarming = self.suspect_seconds >= _SUSPECT_SECONDS
            self.urgent_seconds = _URGENT_SECONDS if alarming else max(self.urgent_seconds - 1, 0)


@dataclass(slots=True)
class _Waiting:
    """One bed's entries that have been glanced at, but not analysed."""

    positions: deque[int] = field(default_factory=deque)
    glances: defaultdict[str, _Glance] = field(default_factory=lambda: defaultdict(_Glance))
    patients: set[Patient | None] = field(default_factory=set)


class OverloadScheduler:
    def __init__(self) -> None:
        self.position = 0
        """Of the last entry that it has seen."""
        self._beds: defaultdict[str, _Waiting] = defaultdict(_Waiting)
        self._urgent: dict[str, _Waiting] = {}
        self._events: deque[tuple[int, PatientEvent]] = deque()

    def glance(self, entry: Entry) -> None:
        self.position = entry.position
        for content in journal.unpack(entry.packed):
            if isinstance(content, PatientEvent):
                self._events.append((entry.position, content))
                continue
            key = without_facility(bed_key(content.location, content.patient))
            bed = self._beds[key]
            bed.positions.append(entry.position)
            bed.patients.add(content.patient)
            for lead in islice((each for each in content.channels if each.kind == "ecg"), _LEADS):
                bed.glances[lead.name].take(lead)
                if bed.glances[lead.name].urgent_seconds:
                    self._urgent[key] = bed

    def drop_until(self, analysed: int) -> None:
        self.position = max(self.position, analysed)
        while self._events and self._events[0][0] <= analysed:
            self._events.popleft()
        for bed in self._beds.values():
            while bed.positions and bed.positions[0] <= analysed:
                bed.positions.popleft()

    def pick(
        self, occupants: Callable[[str], set[Patient | None]], most: int
    ) -> dict[int, set[str]]:
        """The positions to take now, each with the beds that it is taken for."""
        picked: defaultdict[int, set[str]] = defaultdict(set)
        # A bed with little waiting goes first, so that it stays up to date through its episode.
        for key, bed in sorted(self._urgent.items(), key=lambda item: len(item[1].positions)):
            barrier = self._next_event(key, bed.patients | occupants(key))
            while most and bed.positions and bed.positions[0] < barrier:
                picked[bed.positions.popleft()].add(key)
                most -= 1
            if not (bed.positions or any(each.urgent_seconds for each in bed.glances.values())):
                del self._urgent[key]
        return picked

    def _next_event(self, key: str, patients: set[Patient | None]) -> int:
        """No bed overtakes news of its patient, or a finding could reach the wrong chart."""
        patient_ids = {each.id for each in patients if each}
        for position, event in self._events:
            named = {each.id for each in (event.patient, event.merged) if each}
            if named & patient_ids or without_facility(bed_key(event.location)) == key:
                return position
        return self.position + 1
