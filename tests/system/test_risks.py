"""The `early_warning` plugin, from a monitor's messages to the EHR."""

from support.ehr import Ehr
from support.engine import Engine, is_accepted, kind_of, recorded
from support.peers import validation_faults


def test_a_ward_that_enables_it_charts_risks_and_warns_at_its_threshold(tmp_path):
    wards = tmp_path / "wards.toml"
    wards.write_text(
        "version = 1\n[wards.4W.plugins]\n"
        "early_warning = { enabled = true, settings = { thresholds = { vt_risk = 0.01 } } }\n"
    )
    with Ehr() as ehr, Engine(tmp_path, ehr.url) as engine:
        engine.run("wards", "import", wards)
        messages = [
            *recorded("mitdb/233", 0, 65, bed="1", patient="ECTOPY"),
            *recorded("mitdb/115", 0, 65, bed="2", patient="SINUS"),
            *recorded("mitdb/115", 0, 65, ward="5E", bed="1", patient="ELSEWHERE"),
        ]
        assert all(map(is_accepted, engine.send(messages)))
        engine.settle()
        observations, flags = ehr.resources("Observation"), ehr.resources("Flag")

    def by_kind(resources, patient):
        return {kind_of(r): r for r in resources if r["subject"]["identifier"]["value"] == patient}

    high, low = (by_kind(observations, patient)["vt_risk"] for patient in ("ECTOPY", "SINUS"))
    assert 0 < low["valueQuantity"]["value"] < 0.01 < high["valueQuantity"]["value"] < 1
    assert "ventricular beats" in high["component"][0]["valueString"]
    warning = by_kind(flags, "ECTOPY")["vt_warning"]
    assert "vt_warning" not in by_kind(flags, "SINUS")
    assert "heart_rate" in by_kind(observations, "ELSEWHERE")
    assert "vt_risk" not in by_kind(observations, "ELSEWHERE")
    assert validation_faults([high, by_kind(observations, "ECTOPY")["vt_warning"], warning]) == []
