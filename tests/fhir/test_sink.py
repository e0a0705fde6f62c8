"""What the sink writes, as a FHIR server and validators that are not ours see it."""

import asyncio

import pytest

from support.fhir_findings import MRN, START, at, ended, fibrillation, heart_rate, revised, sink_to
from support.peers import validation_faults
from wardbeat.adapters.fhir.sink import FhirSink, FhirSinkSettings
from wardbeat.engine import DeliveryRejected, Location, Patient, Review, Strip


@pytest.fixture(params=[True, False], ids=["transactions", "single requests"])
def sink(medplum, request):
    with sink_to(medplum.url, identifier_systems={"HOSP": MRN}, transactions=request.param) as sink:
        yield sink


def stored(medplum, resource_type, finding):
    [resource] = medplum.search(resource_type, identifier=finding.id)
    return resource


def extension(resource, name):
    [found] = [item for item in resource["extension"] if item["url"].endswith(name)]
    return found


def test_an_alert_is_a_flag_that_points_at_its_observation_and_turns_inactive(medplum, sink):
    finding = fibrillation()
    sink.send(finding)
    flag, observation = (stored(medplum, name, finding) for name in ("Flag", "Observation"))
    detail = {"reference": f"Observation/{observation['id']}"}
    assert (flag["status"], observation["status"]) == ("active", "preliminary")
    assert extension(flag, "flag-detail")["valueReference"] == detail
    assert extension(flag, "flag-priority")["valueCodeableConcept"]["coding"][0]["code"] == "PH"
    assert [(coding["system"], coding["code"]) for coding in flag["code"]["coding"]] == [
        ("urn:wardbeat:finding", "ventricular_fibrillation"),
        ("http://snomed.info/sct", "71908006"),
        ("urn:iso:std:iso:11073:10101", "199806"),
    ]
    strip = observation["component"][0]["valueSampledData"]
    assert (strip["period"], strip["factor"], strip["origin"]["code"]) == (4, 0.001, "mV")
    assert strip["data"].startswith("100 E -250 ")

    sink.send(ended(finding))
    flag = stored(medplum, "Flag", finding)
    assert (flag["status"], flag["period"]["end"]) == ("inactive", "2024-05-01T12:00:30.000+00:00")
    assert extension(flag, "flag-detail")["valueReference"] == detail
    assert "12:00:28" in stored(medplum, "Observation", finding)["effectivePeriod"]["end"]


def test_a_resent_start_neither_doubles_nor_reopens_a_flag(medplum, sink):
    finding = fibrillation()
    for state in (finding, finding, ended(finding), ended(finding), finding):
        sink.send(state)
    assert stored(medplum, "Flag", finding)["status"] == "inactive"
    assert "end" in stored(medplum, "Observation", finding)["effectivePeriod"]


def test_a_later_revision_is_created_if_the_first_never_came(medplum, sink):
    finding = ended(fibrillation())
    sink.send(finding)
    assert stored(medplum, "Flag", finding)["status"] == "inactive"


def test_a_bed_is_the_subject_until_the_patient_is_corrected(medplum, sink):
    finding = fibrillation(patient=None, location=Location("Süd, 1|2", "3", "b"))
    neighbour = heart_rate(patient=None, location=Location("SÜD, 1|2", "3", "B"))
    sink.send(finding, neighbour)
    bed = stored(medplum, "Flag", finding)["subject"]["reference"]
    assert medplum.read(bed)["name"].casefold() == "süd, 1|2 3 b"
    assert stored(medplum, "Observation", neighbour)["subject"]["reference"] == bed

    record = medplum.add_patient(finding.id, MRN)
    sink.send(revised(finding, patient=Patient(finding.id, "hosp")))
    for resource_type in ("Flag", "Observation"):
        assert stored(medplum, resource_type, finding)["subject"]["reference"] == record


def test_a_large_batch_fits_the_limit_of_a_transaction(medplum, sink):
    beds = [Location("4W", bed=str(number % 5)) for number in range(12)]
    findings = [fibrillation(patient=None, location=bed) for bed in beds]
    sink.send(*findings)
    subjects = [stored(medplum, "Flag", finding)["subject"] for finding in findings]
    assert [subject["display"] for subject in subjects] == [str(bed) for bed in beds]
    assert len({subject["reference"] for subject in subjects}) == 5


def test_a_late_measurement_keeps_its_time_and_is_tagged(medplum, sink):
    finding = heart_rate(late=True)
    sink.send(finding)
    observation = stored(medplum, "Observation", finding)
    assert observation["meta"]["tag"] == [{"system": "urn:wardbeat:tag", "code": "late"}]
    assert observation["effectivePeriod"]["start"] == "2024-05-01T12:00:00.000+00:00"
    assert observation["valueQuantity"]["value"] == 74
    assert medplum.search("Flag", identifier=finding.id) == []


def test_all_four_validators_accept_every_shape_of_finding(medplum):
    details = {"rate": 180.5, "beats": 7, "sure": False, "a cause": "<b>", "empty": ""}
    odd_strip = Strip(start=at(0), rate_hz=360, leads_uv={"ML 2": [None], "V1": []})
    findings = [
        heart_rate(),
        heart_rate(value=0, end=None, late=True, patient=Patient("7")),
        heart_rate(value=float("nan"), patient=Patient("7", "1.2.840.1")),
        fibrillation(details=details, strip=odd_strip),
        ended(fibrillation(patient=None)),
        fibrillation(patient=None, location=Location(), technical=True, strip=None),
    ]
    before = len(medplum.bundles())
    with sink_to(medplum.url) as sink:
        sink.send(*findings)
    bundles = medplum.bundles()[before:]
    resources = [entry["resource"] for bundle in bundles for entry in bundle["entry"]]
    assert len(resources) == 11
    assert validation_faults(bundles + resources) == []
    assert validation_faults([resources[0] | {"status": "maybe"}])


def test_a_finding_that_makes_no_valid_resource_is_rejected_unsent(ehr):
    with sink_to(ehr.url) as sink, pytest.raises(DeliveryRejected, match=r"Observation\.code"):
        sink.send(heart_rate(kind=" two  spaces ", patient=None))
    assert ehr.requests == []


def test_check_writes_nothing(medplum):
    before = len(medplum.bundles())
    with sink_to(medplum.url) as sink:
        assert "Observation, Flag, Patient; set identifier_systems" in sink.check()
    assert len(medplum.bundles()) == before


def test_a_real_server_keeps_its_later_state_and_loses_its_orphans_after_a_restore(medplum):
    judged, orphan, alive = fibrillation(), fibrillation(), fibrillation()
    review = Review(verdict="confirmed", by="nurse", time=at(20))
    with sink_to(medplum.url) as sink:
        sink.send(revised(judged, review=review), orphan, alive)
        sink.send(ended(judged).model_copy(update={"known_until": at(10)}))

    async def end_orphans():
        async def is_orphan(finding_id, place):
            return (finding_id, place) == (orphan.id, "4W 12 A")

        sink = FhirSink("ehr", FhirSinkSettings(url=medplum.url))
        await sink.end_orphans(START.timestamp(), is_orphan)
        await sink.close()

    asyncio.run(end_orphans())
    flags = [medplum.search("Flag", identifier=each.id)[0] for each in (judged, orphan, alive)]
    assert [flag["status"] for flag in flags] == ["inactive", "inactive", "active"]
    assert medplum.search("Observation", identifier=judged.id)[0]["status"] == "final"
