"""Whose signal an Observation holds, and from which bed."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.fhir_findings import MRN, at
from support.fhir_waveforms import bundle, encounter, mdc, observation
from wardbeat.adapters.fhir.reader import read_message
from wardbeat.adapters.fhir.settings import ReaderSettings
from wardbeat.engine import Location, Patient, WardbeatError

URN = "urn:uuid:00000000-0000-4000-8000-000000000001"
RECORD_NUMBER = {"system": MRN, "value": "42", "type": {"coding": [{"code": "MR"}]}}
INSURANCE = {"system": "urn:insurer", "value": "99"}


def read(resource, **settings):
    return read_message(json.dumps(resource).encode(), ReaderSettings(**settings))


def patient(*identifiers, name="p1"):
    return {"resourceType": "Patient", "id": name, "identifier": identifiers}


def place(name, form=None, part_of=None):
    return {
        "resourceType": "Location",
        "id": name,
        "name": name.upper(),
        "physicalType": {"coding": [{"code": form}] if form else []},
        "partOf": {"reference": f"Location/{part_of}"} if part_of else {},
    }


def located(*places, stays=None, **settings):
    stay = encounter("e", {"reference": f"Location/{places[0]['id']}"})
    signal = observation(encounter={"reference": "Encounter/e"})
    stay["location"] = stays or stay["location"]
    return read(bundle(signal, stay, *places), **settings)[0].location


SUBJECTS = [
    {"subject": {"reference": "Patient/1"}},
    {"subject": {"reference": "Patient/2"}},
    {"subject": {"reference": "https://other.example/fhir/Patient/1"}},
    {"subject": {"identifier": {"system": MRN, "value": "1"}}},
    {"subject": {"identifier": {"system": "urn:insurer", "value": "1"}}},
    {"subject": {"reference": "#p"}, "contained": [patient({"value": "a"}, name="p")]},
    {"subject": {"reference": "#p"}, "contained": [patient({"value": "b"}, name="p")]},
    {"subject": None},
    {"subject": {"reference": "Device/1"}},
]


@given(st.lists(st.integers(0, len(SUBJECTS) - 1), min_size=2, max_size=12))
def test_different_subjects_are_never_joined(order):
    pieces = [
        observation(f"{who} " * 4, effectiveDateTime=at(n * 0.016).isoformat(), **SUBJECTS[who])
        for n, who in enumerate(order)
    ]
    results = read(bundle(*pieces))
    owners = {}
    for decoded in results:
        [who] = set(decoded.channels[0].samples)
        assert decoded.patient is None or owners.setdefault(decoded.patient, who) == who
        assert (decoded.patient is None) == (who >= 7)
    assert sum(decoded.channels[0].samples.size for decoded in results) == 4 * len(order)


def test_a_relative_reference_belongs_to_its_entrys_server():
    entries = [
        {"fullUrl": f"https://{host}.example/Observation/1", "resource": observation()}
        for host in "ab"
    ]
    known = {"fullUrl": "https://a.example/Patient/p1", "resource": patient(RECORD_NUMBER)}
    assert [decoded.patient for decoded in read(bundle(*entries, known))] == [
        Patient("42", MRN),
        Patient("p1", "https://b.example/Patient"),
    ]


@pytest.mark.parametrize("reference", [URN, "Patient/p1", "Patient/p1/_history/3"])
def test_a_patient_in_the_bundle_is_known_by_the_record_number(reference):
    resource = bundle(
        observation(subject={"reference": reference}),
        {"fullUrl": URN, "resource": patient(INSURANCE, RECORD_NUMBER)},
    )
    assert read(resource)[0].patient == Patient("42", MRN)
    assert read(resource, patient_system="urn:insurer")[0].patient == Patient("99", "urn:insurer")


def test_a_conditional_reference_gives_its_identifier():
    resource = observation(subject={"reference": f"Patient?identifier={MRN}%7C42"})
    assert read(resource)[0].patient == Patient("42", MRN)


@pytest.mark.parametrize(
    ("patients", "settings"),
    [
        ([], {}),
        ([patient()], {}),
        ([patient(INSURANCE, {"value": "5"})], {}),
        ([patient(RECORD_NUMBER), patient(INSURANCE)], {}),
        ([patient(INSURANCE)], {"patient_system": MRN}),
    ],
)
def test_a_patient_in_doubt_is_refused(patients, settings):
    entries = [{"fullUrl": URN, "resource": each} for each in patients]
    with pytest.raises(WardbeatError, match="patient_system"):
        read(bundle(observation(subject={"reference": URN}), *entries), **settings)


def test_the_encounter_gives_ward_room_and_bed():
    places = place("a", "bd", "r12"), place("r12", "ro", "west"), place("west", "wa")
    assert located(*places) == Location("WEST", "R12", "A")
    assert located(*places, wards={"West": "4W"}) == Location("4W", "R12", "A")


def test_a_place_that_patients_may_share_is_no_bed():
    assert located(place("r12", "ro", "west"), place("west", "wa")) == Location("WEST")
    assert located(place("cardiology")) == Location("CARDIOLOGY")
    assert located(place("a", "bd", "a"), default_ward="TELE") == Location("TELE")


def test_the_bed_is_the_one_held_at_the_signals_time():
    places = place("a", "bd", "w"), place("b", "bd", "w"), place("w", "wa")
    moved = at(60).isoformat()
    stays = [
        {"location": {"reference": "Location/b"}, "period": {"start": moved}},
        {"location": {"reference": "Location/a"}, "period": {"end": moved}, "status": "completed"},
    ]
    assert located(*places, stays=stays).bed == "A"
    assert located(*places, stays=[{"location": stay["location"]} for stay in stays]) == Location()


def test_a_sources_mappings_apply():
    resource = observation(subject={"type": "Location", "identifier": {"value": "0417A"}})
    [decoded] = read(
        resource,
        default_ward="4W",
        default_facility="MAIN",
        bed_pattern="(?P<room>[0-9]+)(?P<bed>[A-Z])",
        strip_zeros=["room"],
    )
    assert decoded.location == Location("4W", "417", "A", "MAIN")


@pytest.mark.parametrize(
    ("sent", "kept", "refused"), [("2024-05-01T12:00:01Z", "II", "I"), (None, "I", "II")]
)
def test_a_lead_dated_far_from_the_others_is_refused(sent, kept, refused):
    later = observation(code=mdc("131329"), effectiveDateTime="2025-05-01T12:00:00Z")
    [decoded] = read({**bundle(observation(), later), "timestamp": sent})
    assert [channel.name for channel in decoded.channels] == [kept]
    assert f"Channel {refused} is dated" in decoded.warnings[-1]
