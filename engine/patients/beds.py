"""Who holds a bed at some moment, from everyone's stays in it."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ..core.keys import fold
from ..core.messages import Patient
from .visits import Basis, Stay

_SEVERAL_PATIENTS = "ADT has put more than one patient in this bed."
_UNANNOUNCED = "An ADT update leaves it unclear who is in this bed. A transfer would settle it."
_SEVERAL_FACILITIES = "Several facilities have a bed of this name, and {} does not say which."


class Occupancy(NamedTuple):
    stays: tuple[Stay, ...] = ()
    """Of all who may be in the bed."""
    doubt: str | None = None

    @property
    def patient(self) -> Patient | None:
        return self.stays[0].patient if self.stays and not self.doubt else None

    def may_hold(self, patient: Patient) -> bool:
        return any(stay.patient == patient for stay in self.stays)


class Beds:
    """The beds of one name. There is one, unless several facilities use the name."""

    def __init__(self) -> None:
        self.stays: set[Stay] = set()
        self.named: set[str] = set()
        """The facilities that ADT has stated with this name, and "" if it has stated none."""
        self._monitored: set[str] = set()
        self._changes_s: list[float] | None = None
        self._found: dict[tuple[str, int], Occupancy] = {}

    def change(self, stays: Iterable[Stay]) -> None:
        """Add those that are new, and remove the others."""
        self.stays.symmetric_difference_update(stays)
        self._changes_s, self._found = None, {}

    def note_monitor(self, facility: str) -> bool:
        """Return whether that is news."""
        is_new = fold(facility) not in self._monitored
        if is_new:
            self._monitored.add(fold(facility))
            self._found = {}
        return is_new

    def is_named(self, facility: str | None) -> bool:
        if not facility:
            return bool(self.named)
        return fold(facility) in self.named or self.named == {""}

    def occupancy(self, facility: str | None, time_s: float) -> Occupancy:
        # Every waveform asks, and the answer only changes where a stay begins or ends.
        if self._changes_s is None:
            self._changes_s = sorted({t for stay in self.stays for t in (stay.start_s, stay.end_s)})
        key = facility or "", bisect_right(self._changes_s, time_s)
        if key not in self._found:
            self._found[key] = self._work_out(fold(facility), time_s)
        return self._found[key]

    def candidates(self, time_s: float) -> list[Occupancy]:
        """That of each facility's bed."""
        return [self.occupancy(each, time_s) for each in sorted(self._facilities(time_s))]

    def _facilities(self, time_s: float) -> set[str]:
        stated = {fold(stay.location.facility) for stay in self.stays if stay.start_s <= time_s}
        return (stated | self._monitored) - {""}

    def _work_out(self, facility: str, time_s: float) -> Occupancy:
        begun = [stay for stay in self.stays if stay.start_s <= time_s]
        facilities = self._facilities(time_s) | ({facility} - {""})
        if len(facilities) <= 1:
            return _occupancy(begun, time_s)
        if not facility:
            stays = tuple(stay for each in self.candidates(time_s) for stay in each.stays)
            return Occupancy(stays, _SEVERAL_FACILITIES.format("the monitor") if stays else None)
        own = [stay for stay in begun if fold(stay.location.facility) == facility]
        unplaced = [replace(s, basis=Basis.POSSIBLE) for s in begun if not s.location.facility]
        found = _occupancy([*own, *unplaced], time_s)
        if any(not stay.location.facility for stay in found.stays):
            return found._replace(doubt=_SEVERAL_FACILITIES.format("ADT"))
        return found


def _occupancy(begun: list[Stay], time_s: float) -> Occupancy:
    holders: dict[Patient, Stay] = {}
    possible: list[Stay] = []
    arrived_s = -math.inf
    for stay in sorted(begun, key=lambda stay: (stay.start_s, stay.basis, stay.end_s)):
        patient = stay.patient
        if stay.basis is Basis.ARRIVED:
            # It displaces whoever was there, even if that discharge never comes.
            holders = {**(holders if stay.start_s == arrived_s else {}), patient: stay}
            possible, arrived_s = [], stay.start_s
        elif stay.basis is Basis.POSSIBLE:
            possible.append(stay)
        elif stay.basis in (Basis.CONFIRMED, Basis.DOUBTED):
            if patient in holders and holders[patient].end_s <= stay.start_s:
                holders[patient] = stay
                possible = [] if stay.basis is Basis.CONFIRMED else possible
        elif stay.basis is Basis.CLAIMED or not any(
            each.end_s > stay.start_s and each.basis is not Basis.PRESUMED
            for each in holders.values()
        ):
            holders[patient] = stay
    present = [stay for stay in (*holders.values(), *possible) if time_s < stay.end_s]
    stays = tuple(sorted(present, key=lambda stay: (stay.basis, stay.patient.id)))
    if any(stay.basis in (Basis.DOUBTED, Basis.POSSIBLE) for stay in stays):
        return Occupancy(stays, _UNANNOUNCED)
    return Occupancy(stays, _SEVERAL_PATIENTS if stays[1:] else None)
