"""ADT messages from a line of text, such as "A02 10:30 ADA 4W^^2 visit=V1"."""

from datetime import UTC, datetime

from support.dialects import message
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.settings import ReaderSettings
from wardbeat.engine import Location
from wardbeat.engine.patients.census import Census


def time_s(clock):
    return datetime(2026, 3, 1, *map(int, clock.split(":")), tzinfo=UTC).timestamp()


def bed(text):
    return Location(*(part or None for part in text.split("^")))


def written(line):
    """The trigger, when it happened, the patient, PV1-3 or "-", and then any other fields."""
    trigger, clock, patient, place, *rest = line.split()
    get = (dict(each.split("=") for each in rest)).get
    occurred, recorded = _stamp(clock), _stamp(get("recorded", clock))
    person = {3: patient, 5: get("name"), 7: get("born"), 8: get("sex"), 18: get("account")}
    visit = {2: get("class", "I"), 3: place.strip("-"), 19: get("visit")}
    visit |= {44: _stamp(get("admitted")), 45: _stamp(get("ended"))}
    former = {1: get("was"), 3: get("was_account"), 5: get("was_visit")}
    return message(
        f"EVN|{trigger}|{recorded}||||{occurred}",
        *map(_segment, ("PID", "MRG", "PV1"), (person, former, visit)),
        kind=f"ADT^{trigger}",
        sent=recorded,
    )


def events(*lines, **settings):
    reader = Reader(ReaderSettings(**settings))
    return [event for line in lines for each in reader.read(written(line)) for event in each.events]


def census_after(events):
    census = Census()
    for event in events:
        census.apply(event)
    return census


def _stamp(clock):
    return clock and f"{datetime.fromtimestamp(time_s(clock), UTC):%Y%m%d%H%M%S}+0000"


def _segment(name, fields):
    return "|".join([name, *(fields.get(number) or "" for number in range(1, max(fields) + 1))])
