"""A real VF from the wire to the screen, and a clinician's verdict from there to the EHR."""

import zipfile

import numpy as np
import pytest
import wfdb
from playwright.sync_api import expect

from support import wait_for
from support.cli import listing, run
from support.console import Site, accessibility_faults
from support.engine import kind_of
from support.peers import validation_faults
from support.wards import PATIENT_ENGINE, arrest, until_now
from wardbeat.engine import Host

VF = "ventricular_fibrillation"
PASSWORD = "correct horse battery"


@pytest.fixture(scope="module")
def site(tmp_path_factory, ehr):
    sinks = {"ehr": {"type": "fhir", "url": ehr.url}}
    with Site(tmp_path_factory.mktemp("site"), sinks=sinks, analysis=PATIENT_ENGINE) as site:
        site.nurse = site.token("clinician")
        yield site


def charted(ehr, patient):
    return [
        resource
        for resource_type in ("Observation", "Flag")
        for resource in ehr.resources(resource_type)
        if kind_of(resource) == VF and resource["subject"]["identifier"]["value"] == patient
    ]


def wait_for_statuses(ehr, patient, *statuses):
    wait_for(lambda: tuple(each["status"] for each in charted(ehr, patient)) == statuses)


def vf_alert(site, ward, patient, **parameters):
    def path():
        alerts = site.get(f"/api/wards/{ward}/alerts", site.nurse, **parameters)
        ids = [each["id"] for each in alerts if (each["kind"], each["patient"]) == (VF, patient)]
        return ids and f"/wards/{ward}/alerts/{ids[0]}"

    return wait_for(path)


def review(site, alert, verdict, note=None):
    body = {"verdict": verdict, "note": note}
    return site.call("PUT", f"/api{alert}/review", site.nurse, json=body)


def test_a_nurse_signs_in_sees_a_real_vf_appear_and_rejects_it(site, ehr, visit):
    site.token("clinician", "4W", name="night")
    run("users", "password", "night", *site.options, typed=f"{PASSWORD}\n")
    page = visit("/")
    page.get_by_label("Name").fill("night")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_text("No bed of this ward is sending signal")).to_be_visible()

    signal = arrest("4W", "7", "ARREST")
    site.send([*until_now(12, "4W", "1", "WELL"), *signal[:15]])
    expect(page.locator(".tile h2")).to_have_text(["Bed 1", "Bed 7"])
    site.send(signal[15:])
    expect(page.locator(".tile h2")).to_have_text(["Bed 7", "Bed 1"])
    expect(page.get_by_role("alert")).to_contain_text(["Bed 7: Ventricular fibrillation"])
    expect(page).to_have_title("(1 high) 4W · wardbeat")
    assert accessibility_faults(page) == []
    wait_for_statuses(ehr, "ARREST", "preliminary", "active")

    page.locator(".tile").get_by_role("link", name="high Ventricular fibrillation").click()
    expect(page.get_by_role("img", name="leads: ECG")).to_be_visible()
    expect(page.get_by_text("looked like fibrillation or flutter for 4 s")).to_be_visible()
    expect(page.get_by_text(f"vf_vt, version {Host().detectors['vf_vt'].version}")).to_be_visible()
    expect(page.get_by_text("Delivered")).to_be_visible()
    assert accessibility_faults(page) == []
    page.get_by_role("button", name="Reject").click()
    expect(page.get_by_text("It is still being detected")).to_be_visible()
    page.get_by_label("Note").fill("<i>Brushing</i> teeth")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_contain_text("Rejected by night")
    expect(page.locator(".verdict q")).to_have_text("<i>Brushing</i> teeth")

    wait_for_statuses(ehr, "ARREST", "entered-in-error", "entered-in-error")
    assert validation_faults(charted(ehr, "ARREST")) == []
    trail = listing("audit", "--actor", "night", "--patient", "ARREST", *site.options)
    assert {each["action"] for each in trail} == {"patient.view", "alert.rejected"}


def test_the_keyboard_alone_acknowledges_confirms_and_moves_on(site, ehr, visit):
    site.send([*arrest("5E", "1", "FIRST"), *arrest("5E", "2", "SECOND")])
    first, second = (vf_alert(site, "5E", patient) for patient in ("FIRST", "SECOND"))
    page = visit(first, site.nurse)
    expect(page.get_by_text("Not reviewed yet")).to_be_visible()
    expect(page.locator(".urgent a")).to_have_text(["highBed 2: Ventricular fibrillation"])
    page.keyboard.press("a")
    expect(page.locator(".verdict")).to_contain_text("Acknowledged by")
    page.keyboard.press("c")
    page.keyboard.type("a coarse rhythm")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict q")).to_have_text("a coarse rhythm")
    wait_for_statuses(ehr, "FIRST", "final", "active")
    page.keyboard.press("n")
    expect(page).to_have_url(second)

    viewer = visit(second, site.token("viewer", "5E"))
    expect(viewer.get_by_role("button", name="Next")).to_be_visible()
    expect(viewer.get_by_role("button", name="Confirm")).to_have_count(0)


def test_a_verdict_outlives_the_episode_and_is_not_given_lightly(site, ehr):
    site.send(arrest("6N", "1", "LASTING"))
    alert = vf_alert(site, "6N", "LASTING")
    assert "say why in a note" in review(site, alert, "rejected", " ").json()["detail"]
    assert review(site, alert, "confirmed").is_success
    assert "confirmed already" in review(site, alert, "acknowledged").json()["detail"]
    assert review(site, alert.replace("6N", "5E"), "confirmed").status_code == 404
    standby = {"reason": "In theatre", "duration_s": 60}
    site.call("PUT", "/api/wards/6N/beds/1/standby", site.nurse, json=standby)
    wait_for_statuses(ehr, "LASTING", "final", "inactive")


def test_reviews_become_figures_and_records_that_name_nobody(site, visit, tmp_path):
    ward, patients = "Cardiology", {"MRN77123": "rejected", "MRN77124": "confirmed"}
    run("wards", "add", ward, *site.options)
    run("plugins", "set", "vf_vt", "fibrillation_s=6", "--ward", ward, "--shadow", *site.options)
    assert "no strips" in site.call("GET", f"/api/wards/{ward}/strips", site.nurse).text
    for patient, verdict in patients.items():
        signal = arrest(ward, f"Cot-{patient}", patient)
        site.send(signal)
        review(site, vf_alert(site, ward, patient), verdict, "Seen by Dr Who").raise_for_status()
        trial = vf_alert(site, ward, patient, shadow=True)
    assert review(site, trial, "confirmed").json()["deliveries"] == []

    # Of each bed's 35 s, three whole pieces of 10 s count.
    def figures():
        live = site.get(f"/api/wards/{ward}/quality", site.nurse)["live"]
        return live["bed_days"] * 86400 > 59 and live["plugins"]["vf_vt"]

    assert wait_for(figures)["per_bed_day"] == pytest.approx(2 / (60 / 86400), rel=0.01)
    page = visit("/quality", site.token("clinician", ward))
    expect(page.get_by_role("row", name="vf_vt").get_by_role("cell")).to_have_text(
        ["vf_vt", "2", "2,880", "50% 1 of 2", "2", "2,880", "100% 1 of 1"]
    )
    with page.expect_download() as download:
        page.get_by_role("button", name="Export reviewed strips").click()
    with zipfile.ZipFile(download.value.path()) as archive:
        archive.extractall(tmp_path)
    everything = b"".join(file.name.encode() + file.read_bytes() for file in tmp_path.iterdir())
    assert not any(word.encode() in everything for word in ("MRN", "Cot-", ward, "Dr Who"))
    records = [wfdb.rdrecord(header.with_suffix("")) for header in tmp_path.glob("*.hea")]
    assert len(records) == 3
    assert {(each.base_date, each.base_time) for each in records} == {(None, None)}
    sent_mv = np.concatenate([each.channels[0].samples for each in signal])
    assert records[0].p_signal[:7500, 0] == pytest.approx(sent_mv[:7500], abs=0.002)

    # The rejected one is as real a VF as the other, and now counts against the detector.
    scored = listing("evaluate", tmp_path)["findings"][VF]
    assert (scored["alerts"], scored["false_alerts"]) == (3, 1)
