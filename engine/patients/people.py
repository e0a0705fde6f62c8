"""Whose events are whose, after merges, changes of identifier and visits that changed hands."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from ..core.messages import Demographics, Patient, PatientEvent, Visit
from .events import in_order, numbers, recorded


class People:
    """The people behind identifiers that events have linked. Most often there is one of each."""

    def __init__(self, events: Iterable[PatientEvent]) -> None:
        self._all = in_order(events)
        stated = {each for e in self._all for each in (e.patient, e.merged) if each}
        self._named = {patient: _with_authority(patient, stated) for patient in stated}
        self.current = {patient: patient for patient in self._named.values()}
        self._merges: dict[tuple[Patient, Patient], PatientEvent] = {}
        self.events: dict[Patient, list[PatientEvent]] = {each: [] for each in self.current}
        """By current identifier. A `move_visit` among them may concern any of the visits."""
        self._former_numbers: dict[Visit | None, set[str]] = {}
        for event in self._all:
            if event.action not in ("merge", "move_visit"):
                self.events[self._named[event.patient]].append(event)
        for event in _chained([e for e in self._all if e.action in ("merge", "move_visit")]):
            (self._merge if event.action == "merge" else self._move_visit)(event)

    def find(self, patient: Patient) -> Patient | None:
        """The current identifier of the one person who fits."""
        if patient in self.current:
            return self.current[patient]
        found = {current for each, current in self.current.items() if each.matches(patient)}
        return found.pop() if len(found) == 1 else None

    @cached_property
    def holders(self) -> dict[str, set[Patient]]:
        """Who has the visit or account that has, or once had, each number."""
        found: dict[str, set[Patient]] = {}
        for patient, events in self.events.items():
            for visit in {event.visit for event in events if event.action != "move_visit"}:
                for number in numbers(visit) | self._former_numbers.get(visit, set()):
                    found.setdefault(number, set()).add(patient)
        return found

    def demographics(self, patient: Patient) -> Demographics:
        """The latest of each detail, from the current identifier where that has any."""
        own = [e for e in self._all if self.current[self._named[e.patient]] == patient]
        own.sort(key=lambda event: (self._named[event.patient] == patient, recorded(event)))
        stated = (vars(event.demographics) for event in own if event.demographics)
        return Demographics(**{k: value for each in stated for k, value in each.items() if value})

    def _merge(self, merge: PatientEvent) -> None:
        survivor, merged = self._named[merge.patient], self._named[merge.merged or merge.patient]
        joined = {self.current[survivor], self.current[merged]}
        events = in_order(event for each in joined for event in self.events.pop(each))
        for patient, current in self.current.items():
            if current in joined:
                self.current[patient] = survivor
        apart = self._of_another_person(merge, events) if merged != survivor else []
        self.events[survivor] = [event for event in events if event not in apart]
        if apart:
            self.current[merged], self.events[merged] = merged, apart
        self._merges[merged, survivor] = merge

    def _of_another_person(
        self, merge: PatientEvent, events: list[PatientEvent]
    ) -> list[PatientEvent]:
        """The visits which show that the replaced identifier is someone else's after all.

        They begin after it was given up, or before a mistaken merge that is now reversed.
        """
        survivor, merged = self._named[merge.patient], self._named[merge.merged or merge.patient]
        under_merged = [event for event in events if self._named[event.patient] == merged]
        others = [event for event in events if self._named[event.patient] != merged]
        known = {number for e in others for number in numbers(e.visit)}
        own = [e for e in under_merged if e.visit and not numbers(e.visit) & known]
        mistake = self._merges.get((survivor, merged))
        if mistake and any(event.time < mistake.time for event in others):
            theirs = {number for e in own if e.time < mistake.time for number in numbers(e.visit)}
        else:
            theirs = set()
        known = {number for e in own if e.time <= merge.time for number in numbers(e.visit)}
        later = [e for e in own if e.time > merge.time and not numbers(e.visit) & known]
        reused = min((event.time for event in later if event.action == "admit"), default=None)
        return [
            event
            for event in own
            if numbers(event.visit) & theirs or (reused and event in later and event.time >= reused)
        ]

    def _move_visit(self, move: PatientEvent) -> None:
        giver = self.current[self._named[move.merged or move.patient]]
        taker = self.current[self._named[move.patient]]
        new = move.visit or Visit()
        former = move.former_visit or new
        wanted = {former.number} if former.number else numbers(former) | {new.number}
        visits = {event.visit for event in self.events[giver] if event.action != "move_visit"}
        # An event may state only one of a visit's two numbers.
        linked = [visit for visit in visits if visit and numbers(visit) & wanted]
        wanted |= {visit.number for visit in linked}
        accounts = {visit.account for visit in linked} - {None}
        moved = {
            visit: replace(
                visit,
                number=(former.number and new.number) or visit.number,
                account=new.account or visit.account,
            )
            for visit in visits
            if visit
            and (numbers(visit) & wanted or (not visit.number and visit.account in accounts))
        }
        for old, renumbered in moved.items():
            before = numbers(old) | self._former_numbers.get(old, set())
            self._former_numbers.setdefault(renumbered, set()).update(before)
        events = self.events[giver]
        self.events[giver] = [event for event in events if event.visit not in moved]
        taken = [replace(e, visit=moved[e.visit]) for e in events if e.visit in moved]
        self.events[taker] = in_order([*self.events[taker], *taken])
        if not moved and giver != taker:
            self.events[giver] = in_order([*self.events[giver], move])


def _with_authority(patient: Patient, stated: set[Patient]) -> Patient:
    """An id with no authority is that of the one authority that has issued it."""
    issued = [each for each in stated if each.id == patient.id and each.authority]
    return issued[0] if len(issued) == 1 else patient


def _chained(changes: list[PatientEvent]) -> list[PatientEvent]:
    """Among changes of one instant, A to B comes before B to C."""
    ordered = []
    while changes:
        first = changes[0]
        tied = [e for e in changes if (e.time, recorded(e)) == (first.time, recorded(first))]
        ready = (e for e in tied if all(other.patient != e.merged for other in tied))
        ordered.append(next(ready, first))
        changes.remove(ordered[-1])
    return ordered
