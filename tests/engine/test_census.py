"""Whose a bed is, after ADT as hospitals send it."""

from datetime import date
from itertools import permutations
from random import Random

import pytest

from support import shared
from support.adt import bed, census_after, events, time_s
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.engine import VISIT_AUTHORITY, Demographics, Location, Patient, Visit
from wardbeat.engine.core.keys import bed_key
from wardbeat.engine.patients.census import Census
from wardbeat.engine.store.journal import PATIENT_EVENT

ADA = "A01 8:00 ADA W^^1 visit=V1 account=C1"
BEN = "A01 8:00 BEN W^^2 visit=V2"
BARE = "A01 8:00 ADA W^^1"
GONE = "A03 9:00 ADA W^^1 visit=V1"
NEXT = "A01 9:30 BEN W^^1 visit=V2"
MOVED = "A02 9:00 ADA W^^2 visit=V1"
UPDATED = "A08 9:00 ADA W^^2 visit=V1"


def whose(census, place, clock="12:00", stated=None):
    """The patient's id, "-" for nobody, or "?" for nobody with a conflict."""
    subject = census.subject(stated, bed(place), time_s(clock))
    return subject.patient.id if subject.patient else "?" if subject.conflict else "-"


def beds(census, clock="12:00"):
    return " ".join(whose(census, f"W^^{number}", clock) for number in "123")


def in_every_order(lines, **settings):
    return map(census_after, permutations(events(*lines, **settings)))


CASES = {
    "closed visit": ([ADA, GONE, NEXT, "A08 10:00 ADA W^^1 visit=V1"], "BEN - -"),
    "closed visit, no number": ([ADA, GONE, "A08 10:00 ADA W^^1"], "- - -"),
    "closed before the feed": ([BEN, "A08 9:00 ADA W^^2 visit=V0"], "- BEN -"),
    "closed, with PV1-45": (["A08 9:00 ADA W^^2 ended=7:00", "A08 9:30 ADA W^^2"], "- - -"),
    "an earlier visit": ([ADA, "A08 9:00 ADA W^^2 visit=V0"], "ADA - -"),
    "pre-admission": ([ADA, "A08 9:00 ADA W^^2 class=P", "A08 9:00 BEN W^^3 class=P"], "ADA - -"),
    "pre-admitted as I": (["A05 7:00 ADA W^^1 visit=V1", "A08 9:00 ADA W^^1 visit=V1"], "- - -"),
    "admission ahead": (["A08 9:00 ADA W^^1 admitted=15:00"], "- - -"),
    "pre-admitted, admitted": (["A05 7:00 ADA W^^2 visit=V1 class=P", ADA], "ADA - -"),
    "here before the feed": (["A08 9:00 ADA W^^1 visit=V1"], "ADA - -"),
    "two before the feed": (["A08 9:00 ADA W^^1", "A08 9:10 BEN W^^1"], "? - -"),
    "clinic update": (["A08 9:00 ADA W^^1 class=O"], "- - -"),
    "bed chosen later": (["A01 8:00 ADA W visit=V1", UPDATED], "- ADA -"),
    "chosen bed is taken": (["A01 8:00 ADA W visit=V1", BEN, UPDATED], "- ? -"),
    "emergency bed": (["A04 8:00 ADA ED class=E", "A08 8:10 ADA W^^3 class=E"], "- - ADA"),
    "moved by update": ([ADA, BEN, UPDATED], "? ? -"),
    "settled by transfer": ([ADA, UPDATED, "A02 9:30 ADA W^^2 visit=V1"], "- ADA -"),
    "settled by discharge": ([ADA, BEN, UPDATED, "A03 9:30 ADA W^^1 visit=V1"], "- BEN -"),
    "settled by update": ([ADA, BEN, UPDATED, "A08 9:30 ADA W^^1 visit=V1"], "ADA BEN -"),
    "old bed settled": ([ADA, UPDATED, NEXT], "BEN ? -"),
    "new bed settled": ([ADA, BEN, UPDATED, "A08 9:30 BEN W^^2 visit=V2"], "? BEN -"),
    "update with transfer": ([ADA, MOVED, "A08 9:00 ADA W^^1 visit=V1"], "- ADA -"),
    "backdated transfer": ([ADA, f"{MOVED} recorded=9:30", "A08 9:15 ADA W^^1"], "- ADA -"),
    "backdated discharge": ([ADA, MOVED, "A03 8:50 ADA W^^2 visit=V1 recorded=9:30"], "- - -"),
    "transfers at one instant": ([ADA, MOVED, "A02 9:00 ADA W^^3 visit=V1"], "- ? ?"),
    "clinic visit ends": ([ADA, "A03 9:00 ADA XRAY class=O visit=V9"], "ADA - -"),
    "the same, by class": ([BARE, "A03 9:00 ADA XRAY class=O visit=V9"], "ADA - -"),
    "the same, by account": ([ADA, "A03 9:00 ADA - account=C9"], "ADA - -"),
    "number on one side": ([BARE, GONE], "- - -"),
    "number on the other": ([ADA, "A03 9:00 ADA -"], "- - -"),
    "clinic room": ([ADA, "A04 9:00 ADA W^^3 class=O visit=V9"], "ADA - ADA"),
    "clinic room left": ([BARE, "A04 9:00 ADA W^^3 class=O", "A03 9:30 ADA - class=O"], "ADA - -"),
    "clinic cancelled": ([BARE, "A11 9:00 ADA XRAY class=O"], "ADA - -"),
    "from emergency": (["A04 7:00 ADA W^^3 class=E visit=V0", ADA, GONE], "- - -"),
    "boarding": (["A04 7:00 ADA W^^1 class=E", BARE, "A03 8:05 ADA W^^1 class=E"], "ADA - -"),
    "becomes outpatient": ([BARE, "A07 9:00 ADA W^^2 class=O"], "- ADA -"),
    "renumbered by A06": (
        ["A04 7:00 ADA W^^1 class=E visit=V0", "A06 8:00 ADA - visit=V1 was_visit=V0", GONE],
        "- - -",
    ),
    "readmitted at once": ([BARE, "A03 9:00 ADA W^^1", "A01 9:00 ADA W^^2"], "- ADA -"),
    "readmitted, no discharge": ([BARE, NEXT, "A01 11:00 ADA W^^1"], "ADA - -"),
    "A11": ([ADA, "A11 9:00 ADA W^^1 visit=V1", "A08 9:30 ADA W^^1 visit=V1"], "- - -"),
    "A11 after a transfer": ([ADA, MOVED, "A11 9:30 ADA W^^2 visit=V1"], "- - -"),
    "A11 of a repeat": ([BARE, f"{BARE} recorded=8:05", "A11 9:00 ADA W^^1"], "- - -"),
    "wrong bed": ([BARE, "A11 8:10 ADA W^^1", "A01 8:00 ADA W^^2 recorded=8:15"], "- ADA -"),
    "admitted again": ([BARE, "A11 8:10 ADA W^^1", f"{BARE} recorded=8:15"], "ADA - -"),
    "A12": ([ADA, MOVED, "A12 9:30 ADA W^^1 visit=V1"], "ADA - -"),
    "A12 to a new bed": ([ADA, MOVED, "A12 9:30 ADA W^^3 visit=V1"], "- - ADA"),
    "A12 repeats the bed": ([ADA, MOVED, "A12 9:30 ADA W^^2 visit=V1"], "ADA - -"),
    "A12 restores another": ([ADA, BEN, MOVED, "A12 9:00 ADA W^^1 recorded=9:30"], "ADA BEN -"),
    "A13": ([ADA, GONE, "A13 10:00 ADA - visit=V1"], "ADA - -"),
    "A13 to a new bed": ([ADA, GONE, NEXT, "A13 10:00 ADA W^^3 visit=V1"], "BEN - ADA"),
    "A13, discharged again": (
        [ADA, GONE, "A13 9:10 ADA W^^1 visit=V1", f"{GONE} recorded=9:20"],
        "- - -",
    ),
    "A44": ([ADA, "A44 9:00 BEN - was=ADA was_account=C1"], "BEN - -"),
    "A44, then by number": ([ADA, MOVED, "A44 9:30 BEN - was=ADA was_account=C1"], "- BEN -"),
    "A44 of another account": ([ADA, "A44 9:00 BEN - was=ADA was_account=C9"], "ADA - -"),
    "A44 of who knows which": ([BARE, "A44 9:00 BEN - was=ADA was_account=C9"], "? - -"),
    "A44 is no merge": (
        [ADA, "A44 9:00 BEN - was=ADA was_account=C1", "A01 10:00 ADA W^^2 visit=V3"],
        "BEN ADA -",
    ),
    "A44 reversed": (
        [ADA, "A44 9:00 BEN - was=ADA was_account=C1", "A44 9:30 ADA - was=BEN was_account=C1"],
        "ADA - -",
    ),
    "A47": ([ADA, "A47 9:00 EVE - was=ADA"], "EVE - -"),
    "A47 reversed": ([ADA, "A47 9:00 EVE - was=ADA", "A47 9:30 ADA - was=EVE"], "ADA - -"),
    "A47 twice at once": ([ADA, "A47 9:00 EVE - was=ADA", "A47 9:00 DEE - was=EVE"], "DEE - -"),
    "A47 to a neighbour, reversed": (
        [ADA, BEN, "A47 9:00 BEN - was=ADA", "A47 9:30 ADA - was=BEN"],
        "ADA BEN -",
    ),
    "the old id is another's": (
        [ADA, "A47 9:00 EVE - was=ADA", "A01 10:00 ADA W^^2 visit=V3"],
        "EVE ADA -",
    ),
    "A49": (
        [ADA, "A49 9:00 ADA - account=C2 was_account=C1", "A03 10:00 ADA - account=C2"],
        "- - -",
    ),
    "A50": ([ADA, "A50 9:00 ADA - visit=V5 was_visit=V1", "A03 10:00 ADA - visit=V5"], "- - -"),
    "on leave": ([ADA, "A21 9:00 ADA W^^1 visit=V1"], "ADA - -"),
}


@pytest.mark.parametrize("case", CASES)
def test_who_is_in_which_bed_in_every_order_of_arrival(case):
    lines, expected = CASES[case]
    assert {beds(census) for census in in_every_order(lines)} == {expected}


@pytest.mark.parametrize(
    ("name", "number", "patient"),
    [
        ("control", 4, "EVE"),
        ("other_visit_ends", 1, "ADA"),
        ("other_visit_cancelled", 2, "BEN"),
        ("move_by_update", 3, "?"),
    ],
)
def test_recorded_cases(name, number, patient):
    read = Reader().read(shared("cases", "adt", f"adt_{name}.hl7").read_bytes())
    assert whose(Census(e for each in read for e in each.events), f"4W^^{number}") == patient


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([ADA, BEN, UPDATED, "A08 9:05 BEN W^^1 visit=V2"], "BEN ADA -"),
        ([ADA, GONE, NEXT, "A08 10:00 ADA W^^1 visit=V1"], "BEN - -"),
        ([BEN, "A08 9:00 ADA W^^2 class=P"], "- BEN -"),
    ],
)
def test_a_setting_makes_an_update_a_transfer_of_an_open_visit(lines, expected):
    assert {beds(each) for each in in_every_order(lines, update_is_transfer=True)} == {expected}


def test_doubt_lasts_from_the_update_until_it_is_settled_whoever_the_monitor_names():
    census = Census(events(ADA, UPDATED))
    assert whose(census, "W^^1", stated=Patient("ADA")) == "?"
    assert [census.is_in(Patient("ADA"), bed(f"W^^{n}")) for n in "123"] == [True, True, False]
    census.apply(*events("A02 10:00 ADA W^^2 visit=V1"))
    assert [beds(census, t) for t in ("8:30", "9:30", "10:30")] == ["ADA - -", "? ? -", "- ADA -"]


def test_a_cancelled_discharge_takes_a_new_bed_only_from_when_it_was_entered():
    lines = ADA, BEN, GONE, "A03 9:30 BEN W^^2", "A13 9:00 ADA W^^2 recorded=10:00"
    census = Census(events(*lines))
    assert [beds(census, t) for t in ("8:30", "9:15", "10:15")] == [
        "ADA BEN -",
        "- BEN -",
        "- ADA -",
    ]


def test_facilities_have_beds_of_their_own():
    census = Census(events("A01 8:00 ADA W^^1^North", "A01 9:00 BEN W^^1^&South&L"))
    places = "W^^1^NORTH", "W^^1^South", "W^^1^East", "W^^1"
    assert [whose(census, place) for place in places] == ["ADA", "BEN", "-", "?"]
    assert [census.knows_bed(bed(place)) for place in places] == [True, True, False, True]
    assert whose(census, "W^^1", "8:30") == "ADA"
    assert whose(census, "W^^1", stated=Patient("BEN")) == "BEN"
    assert whose(census, "W^^1", stated=Patient("EVE")) == "?"
    assert Census().knows_bed(bed("W^^1")) is None


def test_adt_without_a_facility_is_for_the_one_bed_that_fits():
    census = Census(events(ADA))
    census.note_monitor(bed("W^^1^North"))
    assert whose(census, "W^^1^North") == "ADA"
    assert census.note_monitor(bed("W^^1^South")).bed_keys == {bed_key(bed("W^^1"))}
    assert [whose(census, f"W^^1^{name}") for name in ("North", "South")] == ["?", "?"]


def test_a_monitor_may_name_the_visit_or_its_account():
    census = Census(events(ADA, BEN, "A50 9:00 ADA - visit=V5 was_visit=V1"))

    def named(number, place):
        return whose(census, place, stated=Patient(number, VISIT_AUTHORITY))

    assert [named(number, "W^^1") for number in ("V1", "V5", "C1")] == ["ADA"] * 3
    assert [named("V2", "W^^1"), named("V9", "W^^1"), named("V9", "W^^3")] == ["?", "?", "-"]
    assert named("V2", "") == "BEN"
    assert "V9" in census.apply(*events("A01 10:00 EVE W^^3 visit=V9")).patient_ids


@pytest.mark.parametrize(
    ("then", "since"),
    [
        ("A08 10:00 ADA W^^1", time_s("9:00")),
        ("A03 10:00 ADA XRAY class=O", time_s("9:00")),
        ("A22 10:00 ADA W^^1", None),
        ("A52 10:00 ADA W^^1", None),
        ("A03 10:00 ADA W^^1", None),
    ],
)
def test_leave_lasts_until_the_return(then, since):
    for census in in_every_order([ADA, "A21 9:00 ADA W^^1", then]):
        assert census.on_leave_since(Patient("ADA")) == since


def test_the_latest_personal_details_win_and_stay_with_their_person():
    lines = [
        f"{ADA} name=Alias^^^^^^A~Test^Ada^^^^^L born=19500102 sex=F",
        "A31 9:00 ADA - name=Married^Ada",
        "A44 10:00 BEN - was=ADA was_account=C1 name=Other^Ben",
    ]
    for census in in_every_order(lines):
        ada, ben = Patient("ADA"), Patient("BEN")
        assert census.demographics(ada) == Demographics("Married", "Ada", date(1950, 1, 2), "F")
        assert census.demographics(ben) == Demographics("Other", "Ben")
        assert census.visit(ben, time_s("12:00")) == Visit("V1", "C1", "I")
    assert "Ada" not in repr(events(*lines))
    [event] = events(lines[0])
    assert PATIENT_EVENT.validate_json(PATIENT_EVENT.dump_json(event)) == event


def test_forgetting_takes_details_along_and_gives_no_bed_back():
    census = Census(events(f"{ADA} name=Test", NEXT, "A03 10:00 BEN W^^1", "A31 12:00 ADA - sex=F"))
    assert (census.forget(time_s("11:00")), beds(census)) == (set(), "- - -")
    assert (census.forget(time_s("13:00")), beds(census)) == ({"ADA", "BEN"}, "- - -")
    assert census.demographics(Patient("ADA")) == Demographics()
    assert whose(census, "", stated=Patient("V1", VISIT_AUTHORITY)) == "-"


def test_events_stored_without_visits_mean_what_they_meant():
    def stored(action, patient, clock, number):
        return PATIENT_EVENT.validate_python(
            {
                "action": action,
                "patient": {"id": patient, "authority": None},
                "time": f"2026-03-01T{clock}:00Z",
                "location": {"ward": "W", "room": None, "bed": number},
                "merged": None,
            }
        )

    old = [
        stored("admit", "ADA", "08:00", "2"),
        stored("cancel_admit", "ADA", "08:10", "2"),
        stored("admit", "ADA", "08:00", "1"),
        stored("update", "ADA", "09:00", "2"),
        stored("update", "BEN", "09:00", "3"),
    ]
    assert beds(Census(old)) == "ADA - BEN"
    assert beds(Census([*old, *events("A03 10:00 ADA XRAY class=O visit=V9")])) == "ADA - BEN"
    assert beds(Census([*old, *events("A03 10:00 ADA W^^1 visit=V1")])) == "- - BEN"


def any_events(random):
    triggers = "A01 A01 A02 A02 A03 A04 A05 A06 A08 A08 A11 A12 A13 A21 A22 A40 A44 A47 A50"

    def line():
        pick = random.choice
        return (
            f"{pick(triggers.split())} {pick('89')}:{pick('024')}0 "
            f"{pick('ABC')}{pick(['', '^^^H'])} "
            f"{pick(['-', 'W^^1', 'W^^1', 'W^^2', 'W^^2^N', 'W^^2^S'])} class={pick('IIIEOP')} "
            f"visit={pick(['', 'V1', 'V2'])} account={pick(['', 'C1'])} was={pick('ABC')} "
            f"was_visit={pick(['V1', 'V2'])} recorded={pick('89')}:{pick('04')}0 sex={pick('FM')}"
        )

    return events(*(line() for _ in range(12)))


PLACES = [Location(), *map(bed, ("W^^1", "W^^2", "W^^2^N", "W^^2^S"))]
STATED = [None, Patient("A"), Patient("B", "H"), Patient("V1", VISIT_AUTHORITY)]
TIMES_S = [time_s(clock) for clock in ("7:00", "8:10", "8:30", "9:10", "9:30", "12:00")]


def subjects(census):
    questions = [(who, place, when) for who in STATED for place in PLACES for when in TIMES_S]
    return {question: census.subject(*question) for question in questions}


@pytest.mark.parametrize("seed", range(60))
def test_nothing_depends_on_the_order_of_arrival_or_on_a_resend(seed):
    random = Random(seed)
    sent = any_events(random)
    one, other = Census(sent), census_after(random.sample(sent * 2, 2 * len(sent)))
    assert subjects(one) == subjects(other)
    for ask in (Census.demographics, Census.on_leave_since, Census.is_admitted, Census.current):
        assert [ask(one, each) for each in STATED[1:]] == [ask(other, each) for each in STATED[1:]]


@pytest.mark.parametrize("seed", range(60))
def test_an_effect_covers_every_change_of_patient(seed):
    census = Census()
    for event in any_events(Random(seed)):
        before, effect = subjects(census), census.apply(event)
        for (who, place, when), subject in subjects(census).items():
            if subject.patient != before[who, place, when].patient:
                in_bed = bed_key(Location(place.ward, place.room, place.bed)) in effect.bed_keys
                assert in_bed or (who and who.id in effect.patient_ids)
                assert when >= effect.since_s
