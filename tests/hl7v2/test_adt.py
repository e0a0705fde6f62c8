import pytest

from support.adt import bed, census_after, events, time_s
from support.dialects import message
from support.mllp import read
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.engine import Location, Patient, Visit, WardbeatError

SENT = "20260301120000+0000"


def adt(trigger, *segments):
    return message(*(segments or ("PID|||P1", "PV1||I|ICU^2^3")), kind=f"ADT^{trigger}", sent=SENT)


@pytest.mark.parametrize(
    ("trigger", "action"),
    [
        ("A01", "admit"),
        ("A04", "admit"),
        ("A02", "transfer"),
        ("A03", "discharge"),
        ("A08", "update"),
        ("A11", "cancel_admit"),
        ("A12", "cancel_transfer"),
        ("A13", "cancel_discharge"),
    ],
)
def test_events(trigger, action):
    [event] = read(adt(trigger), wards={"ICU": "4W"}).contents()
    assert (event.action, event.patient) == (action, Patient("P1"))
    assert event.location == Location("4W", "2", "3")


def test_events_that_move_nobody_are_accepted():
    assert read(adt("A31")).contents() == []
    assert read(adt("A04", "PID|||P1", "PV1||O|CLINIC")).contents() == []


def test_a_swap_moves_both_patients():
    raw = adt("A17", "PID|||P1", "PV1||I|ICU^^2", "PID|||P2", "PV1||I|ICU^^1")
    events = [event for decoded in Reader().read(raw) for event in decoded.events]
    assert [(event.patient.id, event.location.bed) for event in events] == [
        ("P1", "2"),
        ("P2", "1"),
    ]


def visits_moved(*numbers):
    pairs = [(f"MRG|||C1||{number}", "PV1||I" + "|" * 17 + number) for number in numbers]
    raw = adt("A45", "PID|||P1" + "|" * 15 + "C2", *(segment for pair in pairs for segment in pair))
    return [event for decoded in Reader().read(raw) for event in decoded.events]


def test_an_a45_moves_each_visit_that_it_lists():
    moves = visits_moved("V1", "V2", "V3")
    assert {(move.action, move.patient) for move in moves} == {("move_visit", Patient("P1"))}
    assert [(move.former_visit, move.visit) for move in moves] == [
        (Visit(number, "C1"), Visit(number, "C2", "I")) for number in ("V1", "V2", "V3")
    ]
    with pytest.raises(WardbeatError, match="at most 50"):
        visits_moved(*map(str, range(51)))


@pytest.mark.parametrize("numbers", [("V1", "V2"), ("V2", "V1")])
def test_a_visit_that_an_a45_moved_is_known_by_its_new_account(numbers):
    admitted = events("A01 8:00 P1 ICU^^1 visit=V2 account=C1")
    reassigned = events("A44 13:00 P2 - was=P1 was_account=C2")
    census = census_after([*admitted, *visits_moved(*numbers), *reassigned])
    assert census.subject(None, bed("ICU^^1"), time_s("14:00")).patient == Patient("P2")


@pytest.mark.parametrize(
    ("recorded", "occurred", "admitted", "hour"),
    [
        ("202603011100", "202603010900", "202603011000", 9),
        ("202603011100", "", "202603011000", 10),
        ("202603011100", "", "20260301", 11),
        ("202603011100", "202699011000", "", 11),
        ("", "", "", 12),
    ],
)
def test_an_event_is_timed_by_when_it_happened(recorded, occurred, admitted, hour):
    visit = "PV1||I|ICU^^1" + "|" * 41 + admitted
    raw = adt("A01", f"EVN|A01|{recorded}||||{occurred}", "PID|||P1", visit)
    assert read(raw).events[0].time.isoformat() == f"2026-03-01T{hour:02}:00:00+00:00"


@pytest.mark.parametrize("kind", ["ADT^A01", "ORU^R01"])
@pytest.mark.parametrize(
    ("identifiers", "settings", "patient", "warns"),
    [
        ("1^^^SSA^SS~2^^^H^MR", {}, Patient("2", "H"), False),
        ("1^^^A^MR~2^^^B^MR", {}, Patient("1", "A"), True),
        ("1^^^A^MR~2^^^B^MR", {"patient_authority": "B"}, Patient("2", "B"), False),
        ("1~2^^^B&1.2&ISO^VN", {"patient_authority": "1.2"}, Patient("2", "1.2"), False),
        ("1^^^H^MR~2^^^H^NH", {"patient_id_type": "nh"}, Patient("2", "H"), False),
        ("007", {"patient_authority": "H"}, Patient("007", "H"), False),
        ('""~a\\T\\b\\X41\\^^^&1.2&ISO', {}, Patient("a&bA", "1.2"), False),
    ],
)
def test_choice_of_identifier(kind, identifiers, settings, patient, warns):
    decoded = read(message(f"PID|||{identifiers}", kind=kind, sent=SENT), **settings)
    assert (decoded.patient, bool(decoded.warnings)) == (patient, warns)


def test_an_identifier_of_another_authority_is_never_used():
    decoded = read(message("PID|||1^^^OTHER^MR"), patient_authority="H")
    assert decoded.patient is None
    assert "patient_authority" in decoded.warnings[0]
    with pytest.raises(WardbeatError, match="patient_authority"):
        read(adt("A01", "PID|||1^^^OTHER^MR"), patient_authority="H")


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (adt("A01", "PV1||I|ICU^^1"), "PID"),
        (adt("A01", "PID|||^^^H"), "PID-3 names no patient"),
        (adt("A40", "PID|||P1"), "MRG-1 names no patient"),
        (message("PID|||P1", kind="ADT^A01"), "no time"),
    ],
)
def test_incomplete_events_are_refused(raw, cause):
    with pytest.raises(WardbeatError, match=cause):
        read(raw)
