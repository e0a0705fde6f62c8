"""The `rhythm` and `multi_lead` plugins, from a monitor through `serve` to the EHR."""

import json

from support.ehr import Ehr
from support.engine import Engine, is_accepted, kind_of, recorded
from support.peers import validation_faults

BEDS = {"SINUS": ("mitdb/112", "Trial"), "AF": ("mitdb/221", "Trial"), "OFF": ("mitdb/112", "4W")}


def test_verdicts_and_variability_reach_the_ehr_from_the_ward_that_enables_them(tmp_path):
    with Ehr() as ehr, Engine(tmp_path, ehr.url) as engine:
        engine.run("wards", "add", "Trial")
        for plugin in ("rhythm", "multi_lead"):
            engine.run("plugins", "enable", plugin, "--ward", "Trial")
        for patient, (record, ward) in BEDS.items():
            messages = recorded(record, 0, 66, ward=ward, bed=patient, patient=patient)
            assert all(map(is_accepted, engine.send(messages)))
        engine.settle()

    def kinds(patient):
        found = ehr.resources("Observation")
        return {kind_of(r) for r in found if r["subject"]["identifier"]["value"] == patient}

    assert {"rhythm_normal", "multi_lead_sinus", "sdnn", "rmssd", "pnn50"} <= kinds("SINUS")
    assert {"rhythm_af", "multi_lead_af", "hrv_unavailable"} <= kinds("AF")
    assert "heart_rate" in kinds("OFF")
    assert not [kind for kind in kinds("OFF") if kind.startswith(("rhythm", "multi_lead", "sdnn"))]
    assert validation_faults([json.loads(r.body) for r in ehr.requests if r.method == "POST"]) == []
