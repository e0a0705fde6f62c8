"""Which record a finding is charted to."""

import logging
import threading

import pytest

from support import wait_for
from support.ehr import Reply, stall
from support.fhir_findings import MRN, fibrillation, heart_rate, sink_to
from wardbeat.adapters.fhir import patients
from wardbeat.engine import Location, Patient
from wardbeat.engine.core.kinds import ENGINE_KINDS

MAPPED = {"identifier_systems": {"HOSP": MRN}}
LOGICAL = {"type": "Patient", "identifier": {"system": MRN, "value": "P0042"}}


def subject_of(ehr, patient, **settings):
    with sink_to(ehr.url, **settings) as sink:
        sink.send(fibrillation(patient=patient))
    return ehr.resources("Flag")[-1]["subject"]


def searches(ehr):
    return sum(str(request).startswith("GET /fhir/Patient") for request in ehr.requests)


def test_the_same_number_in_another_system_is_someone_else(ehr):
    ehr.add_patient("P0042", "http://hospital.example/visit")
    assert subject_of(ehr, Patient("P0042", "HOSP"), **MAPPED) == LOGICAL
    record = ehr.add_patient("P0042", MRN)
    assert subject_of(ehr, Patient("P0042", "HOSP"), **MAPPED)["reference"] == record


def test_two_matches_give_a_logical_reference(ehr):
    ehr.add_patient("P0042", MRN)
    ehr.add_patient("P0042", MRN)
    assert subject_of(ehr, Patient("P0042", "HOSP"), **MAPPED) == LOGICAL


def test_a_record_that_was_merged_away_is_no_match(ehr):
    ehr.add_patient("P0042", MRN, link=[{"type": "replaced-by"}])
    survivor = ehr.add_patient("P0042", MRN)
    assert subject_of(ehr, Patient("P0042", "HOSP"), **MAPPED)["reference"] == survivor


def test_a_server_that_matches_loosely_is_not_believed(medplum):
    medplum.add_patient("loose", MRN)
    finding = heart_rate(patient=Patient("LOOSE", "HOSP"))
    with sink_to(medplum.url, **MAPPED) as sink:
        sink.send(finding)
    assert len(medplum.search("Patient", identifier="LOOSE")) == 1
    assert "reference" not in medplum.search("Observation", identifier=finding.id)[0]["subject"]


@pytest.mark.parametrize("number", ["1,2", "a|b", "x&_id=1", "50% +#", "back\\slash$", "Ünï"])
def test_punctuation_in_a_number_is_only_text(ehr, number):
    record = ehr.add_patient(number, MRN)
    assert subject_of(ehr, Patient(number, "HOSP"), **MAPPED)["reference"] == record


@pytest.mark.parametrize(
    ("authority", "issuer", "settings"),
    [
        ("HOSP", {}, {}),
        ("HOSP", {"system": MRN, "assigner": {"display": "Hosp"}}, {}),
        (MRN, {"system": MRN}, {}),
        ("1.2.840.9", {"system": "urn:oid:1.2.840.9"}, {}),
        (None, {"system": MRN}, {"default_identifier_system": MRN}),
    ],
)
def test_an_unmapped_authority_is_found_where_the_issuer_is_plain(ehr, authority, issuer, settings):
    record = ehr.store.put({"resourceType": "Patient", "identifier": [{"value": "7"} | issuer]})
    assert subject_of(ehr, Patient("7", authority), **settings)["reference"] == record


def test_an_unmapped_authority_is_not_guessed_and_the_log_gives_the_setting(ehr, caplog):
    caplog.set_level(logging.DEBUG)
    ehr.add_patient("P0042", MRN)
    subject = subject_of(ehr, Patient("P0042", "HOSP"), default_identifier_system=MRN)
    assert "reference" not in subject
    assert subject["identifier"] == {"value": "P0042", "assigner": {"display": "HOSP"}}
    assert f'identifier_systems."HOSP" = "{MRN}"' in caplog.text
    assert "P0042" not in caplog.text


def test_a_resource_id_counts_only_on_its_own_server(ehr):
    ehr.add_patient("r0")
    assert subject_of(ehr, Patient("r0", f"{ehr.url}/Patient")) == {"reference": "Patient/r0"}
    assert "reference" not in subject_of(ehr, Patient("r0", "https://other.example/Patient"))
    assert "reference" not in subject_of(ehr, Patient("r0", "urn:wardbeat:sender-patient-id"))


def test_the_cache_spares_searches_and_is_bounded(ehr, monkeypatch):
    monkeypatch.setattr(patients, "CACHE_SIZE", 2)
    with sink_to(ehr.url, **MAPPED) as sink:
        for number in "1212":
            sink.send(heart_rate(patient=Patient(number, "HOSP")))
        assert searches(ehr) == 2
        for number in "31":
            sink.send(heart_rate(patient=Patient(number, "HOSP")))
        assert searches(ehr) == 4


def test_a_patient_registered_late_is_found_and_kept_while_searches_fail(ehr, monkeypatch):
    monkeypatch.setattr(patients, "MISSING_FOR_S", 0)
    monkeypatch.setattr(patients, "FOUND_FOR_S", 0)
    with sink_to(ehr.url, **MAPPED) as sink:
        sink.send(heart_rate())
        record = ehr.add_patient("P0042", MRN)
        sink.send(heart_rate())
        ehr.always("GET", Reply(503))
        sink.send(heart_rate())
    references = [found["subject"].get("reference") for found in ehr.resources("Observation")]
    assert references == [None, record, record]


@pytest.mark.parametrize("fault", [stall, Reply(500), Reply(403), Reply(400), Reply(200, b"<p>")])
def test_a_failed_search_does_not_hold_up_an_alert(ehr, fault):
    ehr.always("GET /fhir/Patient", fault)
    settings = MAPPED | {"lookup_wait_s": 0.2, "timeout_s": 3600}
    assert subject_of(ehr, Patient("P0042", "HOSP"), **settings) == LOGICAL


def test_a_server_that_is_down_is_asked_about_one_patient_only(ehr):
    ehr.always("GET", Reply(503))
    with sink_to(ehr.url, **MAPPED) as sink:
        sink.send(*(heart_rate(patient=Patient(number, "HOSP")) for number in "12345"))
    assert searches(ehr) == 1


def test_searching_can_be_switched_off(ehr):
    assert subject_of(ehr, Patient("P0042", "HOSP"), find_patients=False, **MAPPED) == LOGICAL
    assert searches(ehr) == 0


def test_an_answer_that_comes_during_the_write_still_links_the_flag(ehr):
    record, writing = ehr.add_patient("P0042", MRN), threading.Event()
    with sink_to(ehr.url, lookup_wait_s=0.01, **MAPPED) as sink:

        def write_slowly(ehr, request):
            writing.set()
            wait_for(lambda: sink.sink.is_linked(Patient("P0042", "HOSP")))
            return ehr.answer(request)

        ehr.always("GET", lambda ehr, request: writing.wait() and ehr.answer(request))
        ehr.fail(write_slowly)
        sink.send(fibrillation())
    assert [flag["subject"].get("reference") for flag in ehr.resources("Flag")] == [record]


def test_beds_of_one_name_in_two_facilities_are_two_locations(ehr):
    places = [Location("4W", "12", "A", facility) for facility in (None, "North", "South", "NORTH")]
    with sink_to(ehr.url) as sink:
        sink.send(*(heart_rate(patient=None, location=place) for place in places))
    found = {
        each["name"].upper(): each["identifier"][0]["value"] for each in ehr.resources("Location")
    }
    assert sorted(found) == ["4W 12 A", "NORTH 4W 12 A", "SOUTH 4W 12 A"]
    assert found["4W 12 A"] == "26d26f6fc4de5b95ba4f84da082730ef"


def test_every_technical_alert_is_charted_to_its_bed(ehr):
    with sink_to(ehr.url) as sink:
        for kind in ENGINE_KINDS:
            about = {"kind": kind.name, "title": kind.title, "snomed": None, "mdc": kind.mdc}
            sink.send(fibrillation(patient=None, technical=True, strip=None, **about))
    titles = [flag["code"]["text"] for flag in ehr.resources("Flag")]
    assert titles == [kind.title for kind in ENGINE_KINDS]
