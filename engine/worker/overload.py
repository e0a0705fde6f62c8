"""Under overload, which beds are analysed ahead of their turn.

Each waiting second is shown to the detectors' `looks_urgent`. That only changes the order of work,
so a wrong pick hides nothing.
"""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..core.keys import bed_key, without_facility
from ..core.messages import Channel, Patient, PatientEvent, Samples
from ..pipeline.guard import Call, DetectorFault, Guard
from ..pipeline.plan import Planned
from ..sdk.declaration import cause_of
from ..store import journal
from ..store.journal import Entry

log = logging.getLogger(__name__)

_SUSPECT_SECONDS = 3
_URGENT_SECONDS = 20
_LEADS = 2
_LONGEST_SCREENED_S = 10
_SLOW_S, _MOST_SLOW_CALLS = 0.005, 10
"""So many slow calls in a row are the method's fault, and not the machine's."""


class _Check:
    """One `looks_urgent`. After a fault it is left out until the overload is over."""

    def __init__(self, planned: Planned, method: Callable[[Samples, float], bool], guard: Guard):
        self.critical = planned.critical
        self._method, self._guard = method, guard
        # Under a name of its own, so that no fault here counts against the detector.
        self._call = Call(f"{planned.name}.looks_urgent", "", critical=False)
        self._failed, self._slow_calls = False, 0

    def __call__(self, ecg_mv: Samples, rate_hz: float) -> bool:
        if self._failed:
            return False
        started_s = time.perf_counter()
        try:
            urgent = self._guard.call(
                self._call, lambda ecg: bool(self._method(ecg, rate_hz)), ecg_mv
            )
        except BaseException as error:
            return self._fail(str(error) if type(error) is DetectorFault else cause_of(error))
        self._slow_calls = self._slow_calls + 1 if time.perf_counter() - started_s > _SLOW_S else 0
        return self._fail("it is too slow") if self._slow_calls >= _MOST_SLOW_CALLS else urgent

    def _fail(self, cause: str) -> bool:
        log.warning("%s is left out during this overload: %s", self._call.name, cause)
        self._failed = True
        return False


@dataclass(slots=True)
class _Screen:
    """Of one lead, by one check."""

    unread: Samples = field(default_factory=lambda: np.empty(0, np.float32))
    suspect_seconds: int = 0
    urgent_seconds: int = 0

    def take(self, channel: Channel, check: _Check) -> None:
        second = max(round(channel.rate_hz), 1)
        samples = np.concatenate([self.unread, channel.samples[-_LONGEST_SCREENED_S * second :]])
        whole = len(samples) // second * second
        self.unread = samples[whole:]
        for first in range(0, whole, second):
            suspect = check(samples[first : first + second], channel.rate_hz)
            self.suspect_seconds = self.suspect_seconds + 1 if suspect else 0
            alarming = self.suspect_seconds >= _SUSPECT_SECONDS
            self.urgent_seconds = _URGENT_SECONDS if alarming else max(self.urgent_seconds - 1, 0)


@dataclass(slots=True)
class _Waiting:
    """One bed's entries that have been screened, but not analysed."""

    positions: deque[int] = field(default_factory=deque)
    screens: defaultdict[tuple[str, _Check], _Screen] = field(
        default_factory=lambda: defaultdict(_Screen)
    )
    patients: set[Patient | None] = field(default_factory=set)
    critical: bool = False
    """A life-critical detector has picked it, which no other may crowd out."""


class OverloadScheduler:
    def __init__(self, plan_of: Callable[[str | None], list[Planned]], guard: Guard) -> None:
        """`plan_of` gives a ward's detectors."""
        self._plan_of, self._guard = plan_of, guard
        self._checks: dict[int, _Check] = {}
        self._checks_by_ward: dict[str | None, set[_Check]] = {}
        self.position = 0
        """Of the last entry that it has seen."""
        self._beds: defaultdict[str, _Waiting] = defaultdict(_Waiting)
        self._urgent: dict[str, _Waiting] = {}
        self._events: deque[tuple[int, PatientEvent]] = deque()

    def screen(self, entry: Entry) -> None:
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
                for check in self._checks_of(content.location.ward):
                    screen = bed.screens[lead.name, check]
                    screen.take(lead, check)
                    if screen.urgent_seconds:
                        self._urgent[key] = bed
                        bed.critical |= check.critical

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
        for key, bed in sorted(
            self._urgent.items(), key=lambda item: (not item[1].critical, len(item[1].positions))
        ):
            barrier = self._next_event(key, bed.patients | occupants(key))
            while most and bed.positions and bed.positions[0] < barrier:
                picked[bed.positions.popleft()].add(key)
                most -= 1
            if not (bed.positions or any(each.urgent_seconds for each in bed.screens.values())):
                bed.critical = False
                del self._urgent[key]
        return picked

    def _checks_of(self, ward: str | None) -> set[_Check]:
        """Detectors that share a method share its calls."""
        if ward not in self._checks_by_ward:
            self._checks_by_ward[ward] = {
                self._checks.setdefault(id(method), _Check(each, method, self._guard))
                for each in self._plan_of(ward)
                if each.enabled and each.declared and (method := each.declared.looks_urgent)
            }
        return self._checks_by_ward[ward]

    def _next_event(self, key: str, patients: set[Patient | None]) -> int:
        """No bed overtakes news of its patient, or a finding could reach the wrong chart."""
        patient_ids = {each.id for each in patients if each}
        for position, event in self._events:
            named = {each.id for each in (event.patient, event.merged) if each}
            if named & patient_ids or without_facility(bed_key(event.location)) == key:
                return position
        return self.position + 1
