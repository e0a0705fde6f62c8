"""Who is in which bed now, beside the beds that monitors send from."""

import json
import time
from collections import defaultdict

from sqlmodel import Session
from typing_extensions import TypedDict

from ..core.config import Config
from ..core.findings import Finding
from ..core.health_reports import BedReport
from ..core.keys import bed_key, fold
from ..core.messages import Demographics, Location, Visit
from ..patients.census import Census, Stay
from ..patients.events import bed_name, same_place
from ..store.census import read_census
from .status import read_analysis, timestamp
from .status.bed_alerts import HINTS, is_deliberate, open_bed_findings


class CensusEntry(TypedDict):
    ward: str | None
    room: str | None
    bed: str | None
    facility: str | None
    patient: str | None
    authority: str | None
    family_name: str | None
    given_name: str | None
    birth_date: str | None
    sex: str | None
    visit: str | None
    account: str | None
    patient_class: str | None
    on_leave_since: str | None
    signal: str | None
    """Live, silent or standby. None where no monitor is known in this bed."""
    heard: str | None
    problem: str | None


def list_census(session: Session, config: Config, ward: str | None = None) -> list[CensusEntry]:
    """An entry for each patient in a bed, or who may be, and for each other monitor's bed."""
    census, now_s = read_census(session), time.time()
    monitors = {_location_of(bed): bed for bed in read_analysis(session, config).beds}
    places = [place for place in monitors if place]
    for place in places:
        census.note_monitor(place)
    beds: list[tuple[Location, Stay | None, Location | None]] = []
    for stay in census.stays_in_beds(now_s):
        fitting = [each for each in places if same_place(each, stay.location)]
        exact = [each for each in fitting if bed_key(each) == bed_key(stay.location)]
        beds += [(stay.location, stay, monitor) for monitor in exact or fitting]
        if not fitting:
            beds.append((stay.location, stay, None))
    occupied = {monitor for *_, monitor in beds}
    beds += [(place, None, place) for place in places if place not in occupied]
    alerts: defaultdict[str, list[Finding]] = defaultdict(list)
    for finding in open_bed_findings(session):
        if not is_deliberate(finding):
            alerts[bed_name(finding.location)].append(finding)

    def entry(place: Location, stay: Stay | None, monitor: Location | None) -> CensusEntry:
        person = census.demographics(stay.patient) if stay else Demographics()
        visit, report = stay.visit if stay else Visit(), monitors[monitor] if monitor else None
        is_unknown = not stay and not census.knows_bed(place)
        doubt = census.occupancy(monitor or place, now_s).doubt
        problems = [
            f"{each.title} ({each.kind}). {HINTS[each.kind]}"
            for each in alerts[bed_name(place)]
            if same_place(each.location, monitor or place)
        ]
        problems.append(_unknown(census, place) if is_unknown else doubt or "")
        return CensusEntry(
            ward=place.ward,
            room=place.room,
            bed=place.bed,
            facility=place.facility or (monitor.facility if monitor else None),
            patient=stay.patient.id if stay else None,
            authority=stay.patient.authority if stay else None,
            family_name=person.family_name,
            given_name=person.given_name,
            birth_date=person.birth_date.isoformat() if person.birth_date else None,
            sex=person.sex,
            visit=visit.number,
            account=visit.account,
            patient_class=visit.patient_class,
            on_leave_since=timestamp(census.on_leave_since(stay.patient)) if stay else None,
            signal=report.state if report else None,
            heard=timestamp(report.heard) if report else None,
            problem=" ".join(dict.fromkeys(problems)).strip() or None,
        )

    wanted = [bed for bed in beds if ward is None or fold(bed[0].ward) == fold(ward)]
    wanted.sort(key=lambda bed: (bed_name(bed[0]), bed_key(bed[0])))
    return [entry(*bed) for bed in wanted]


def _location_of(report: BedReport) -> Location | None:
    """None for a wearable, whose key is its patient's."""
    parts = json.loads(report.key)
    if len(parts) < 3:
        return None
    # The key tells the parts apart, and the place has them as the monitor spells them.
    names, rest = [], report.place
    for part in parts[:3]:
        spelt, rest = rest[: len(part)], rest[len(part) :].lstrip()
        names.append((spelt if fold(spelt) == part else part) or None)
    ward, room, bed = names
    return Location(ward, room, bed, report.facility)


def _unknown(census: Census, place: Location) -> str:
    if census.knows_bed(place) is None:
        return "There is no ADT, so nobody is listed. Findings go to whoever the monitor names."
    if census.knows_bed(Location(place.ward, place.room, place.bed)):
        return "ADT has named this bed only at another facility. If it is the same, map facilities."
    return "ADT has never named this bed. If it has another name there, map it in the source."
