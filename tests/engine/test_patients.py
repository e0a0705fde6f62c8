from dataclasses import replace
from random import Random

import pytest

from support.levels import at, waveforms
from support.rig import adt, on_both, seconds
from wardbeat.engine import Location, Patient, Visit
from wardbeat.engine.patients.census import Census


def occupants(events, times_s, bed="1"):
    census = Census()
    for event in events:
        census.apply(event)
    found = [census.occupant(Location("4w", None, bed), at(t).timestamp()) for t in times_s]
    return [patient and patient.id for patient in found]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([adt("discharge", "A", 20)], ["A", None, None]),
        ([adt("transfer", "A", 20, bed="2")], ["A", None, None]),
        ([adt("admit", "B", 20), adt("discharge", "B", 30)], ["A", "B", None]),
        ([adt("cancel_admit", "A", 20)], [None, None, None]),
        ([adt("transfer", "A", 20, bed="2"), adt("cancel_transfer", "A", 30)], ["A"] * 3),
        ([adt("discharge", "A", 20), adt("cancel_discharge", "A", 30)], ["A"] * 3),
        ([adt("discharge", "A", 20), adt("update", "A", 30)], ["A", None, None]),
        ([adt("update", "A", 20, bed="2")], ["A"] * 3),
        ([adt("merge", "B", 20, merged="A")], ["B"] * 3),
        ([adt("merge", "B", 20, merged="A"), adt("discharge", "A", 30)], ["B", "B", None]),
        ([adt("admit", "B", 10)], [None] * 3),
    ],
)
def test_who_holds_the_bed(events, expected):
    assert occupants([adt("admit", "A", 10), *events], [15, 25, 35]) == expected


def test_one_id_from_two_authorities_is_two_patients():
    census, bed = Census(), Location("4W", None, "1")
    event = adt("admit", "A", 0)
    census.apply(type(event)("admit", Patient("A", "NORTH"), event.time, bed))
    subjects = [
        census.subject(Patient("A", authority), bed, at(1).timestamp())
        for authority in ("NORTH", None, "SOUTH")
    ]
    assert [each.patient for each in subjects] == [Patient("A", "NORTH")] * 2 + [None]
    assert subjects[2].conflict


def test_a_waveform_without_a_patient_alerts_by_bed_until_adt_arrives(rig):
    rig.send(*waveforms("0220", patient=None))
    assert rig.patients("grave") == [None]
    rig.send(adt("admit", "A", -60))
    assert rig.patients("grave") == ["A"]
    assert rig.chart("grave")[0].alert.phase == "update"


@on_both
def test_a_late_transfer_moves_findings_to_the_patient_who_held_the_bed(rig):
    rig.send(adt("admit", "A", -60), *waveforms("02200000002200", patient=None))
    rig.send(adt("admit", "B", 7), adt("transfer", "A", 6, bed="2"))
    assert rig.patients("grave") == ["A", "B"]


@pytest.mark.parametrize("stated", [True, False])
def test_a_new_patient_starts_with_nothing_learned(rig, stated):
    if not stated:
        rig.send(adt("admit", "A", 0), adt("admit", "B", 70))
    rig.send(*waveforms("1" * 70, patient="A" if stated else None))
    rig.send(*waveforms("0" * 60, 70, patient="B" if stated else None))
    assert [(each.patient.id, each.value) for each in rig.chart("age")] == [("A", 60), ("B", 60)]
    assert rig.spans("mild") == [(0, 70)]


def test_two_monitors_that_claim_one_bed_are_both_analysed(rig):
    pairs = zip(waveforms("02220", patient="A"), waveforms("02200", patient="B"), strict=True)
    rig.send(*(message for pair in pairs for message in pair))
    found = {each.patient.id: seconds(each.end) for each in rig.chart("grave")}
    assert found == {"A": 4, "B": 3}


def test_a_conflict_is_reported_and_charted_to_neither_until_it_is_settled(rig):
    rig.send(adt("admit", "A", -60), *waveforms("0220", patient="B"))
    assert (rig.patients("grave"), rig.spans("patient_conflict")) == ([None], [(0, None)])
    rig.send(adt("admit", "B", -30))
    assert (rig.patients("grave"), rig.spans("patient_conflict")) == (["B"], [(0, 4)])


@on_both
def test_a_merge_moves_findings_to_the_surviving_id(rig):
    rig.send(*waveforms("0222", patient="TEMP"), adt("merge", "A", 4, bed=None, merged="TEMP"))
    rig.send(*waveforms("20", 4, patient="TEMP"))
    assert (rig.patients("grave"), rig.spans("grave")) == (["A"], [(1, 5)])


@pytest.mark.parametrize("patient", ["A", None])
@pytest.mark.parametrize("admitted", [True, False])
def test_a_discharge_ends_alerts_and_no_feed_is_lost(rig, patient, admitted):
    if admitted:
        rig.send(adt("admit", "A", -60))
    rig.now_s = at(4).timestamp()
    rig.send(*waveforms("0222", patient=patient), adt("discharge", "A", 4))
    assert rig.spans("grave") == [(1, 4)]
    rig.send(*waveforms("00", 4, patient=patient))
    rig.wait(100)
    assert rig.spans("feed_lost") == []


def test_a_discharge_ends_feed_lost(rig):
    rig.send(adt("admit", "A", -60), *waveforms("00", patient=None))
    rig.wait(31)
    rig.send(adt("discharge", "A", 50, bed=None))
    assert rig.spans("feed_lost") == [(2, 50)]


def test_a_wearable_takes_up_the_plugins_of_its_new_ward(rig):
    with rig.editing() as editor:
        editor.change("ICU", "levels", settings={"mild_mv": 5})
    rig.send(adt("admit", "A", -60), *waveforms("0110", ward=None, bed=None, patient="A"))
    rig.send(adt("transfer", "A", 4, ward="ICU"))
    rig.send(*waveforms("01120", 4, ward=None, bed=None, patient="A"))
    assert [(f.kind, f.location.ward) for f in rig.chart() if f.alert] == [
        ("mild", "4W"),
        ("grave", "ICU"),
    ]


def ward_day(random):
    """Three patients move among two beds. ADT arrives at any time, and in any order."""
    beds, messages, events, truth = {"1": None, "2": None}, [], [], {}
    for turn in range(5):
        time_s, patient, bed = turn * 4, random.choice("ABC"), random.choice("12")
        was_in = next((name for name, occupant in beds.items() if occupant == patient), None)
        if beds[bed]:
            events.append(adt("discharge", beds[bed], time_s, bed=bed))
            beds[bed] = None
        else:
            events.append(adt("transfer" if was_in else "admit", patient, time_s, bed=bed))
            beds = {**beds, bed: patient} | ({was_in: None} if was_in else {})
        for name, occupant in beds.items():
            stated = occupant if random.random() < 0.5 else None
            messages += waveforms("0220", time_s, bed=name, patient=stated)
            truth[name, time_s + 1] = occupant
    for event in events:
        messages.insert(random.randint(0, len(messages)), event)
    return messages, truth


@pytest.mark.parametrize("seed", range(30))
def test_interleaved_adt_and_waveforms_never_chart_to_the_wrong_patient(rig, seed):
    messages, truth = ward_day(Random(seed))
    rig.send(*messages)
    rig.wait(31)
    charted = {}
    for finding in rig.chart("grave"):
        # An ADT event in the middle of an episode splits it.
        key = finding.location.bed, seconds(finding.start) // 4 * 4 + 1
        charted.setdefault(key, set()).add(finding.patient and finding.patient.id)
    assert charted == {key: {patient} for key, patient in truth.items()}


def test_a_cancelled_transfer_gives_back_a_bed_that_an_update_gave():
    moved = replace(adt("update", "A", 12), is_transfer=True)
    events = [adt("admit", "A", 10, bed="9"), moved, adt("transfer", "A", 20, bed="2")]
    events = [
        replace(each, visit=Visit("V1")) for each in (*events, adt("cancel_transfer", "A", 30))
    ]
    assert occupants(events, [15, 25, 35]) == ["A"] * 3
