"""The `qt` and `beat_shape` plugins, from a monitor's messages to the EHR."""

from support.ehr import Ehr
from support.engine import Engine, is_accepted, kind_of, recorded
from support.peers import validation_faults


def test_a_ward_that_enables_them_charts_valid_fhir(tmp_path):
    wards = tmp_path / "wards.toml"
    wards.write_text(
        "version = 1\n[wards.4W.plugins]\n"
        "qt = { enabled = true, settings = { prolonged_ms = 300, prolonged_s = 60 } }\n"
        "beat_shape = { enabled = true }\n"
    )
    with Ehr() as ehr, Engine(tmp_path, ehr.url) as engine:
        engine.run("wards", "import", wards)
        messages = [
            *recorded("mitdb/115", 0, 65, bed="1", patient="SINUS"),
            *recorded("mitdb/210", 0, 65, bed="2", patient="AF"),
        ]
        assert all(map(is_accepted, engine.send(messages)))
        engine.settle()
        observations, flags = ehr.resources("Observation"), ehr.resources("Flag")

    def by_kind(resources, patient):
        return {kind_of(r): r for r in resources if r["subject"]["identifier"]["value"] == patient}

    sinus, af = by_kind(observations, "SINUS"), by_kind(observations, "AF")
    assert 400 < sinus["qt"]["valueQuantity"]["value"] < 500
    assert sinus["qtc"]["valueQuantity"]["code"] == "ms"
    assert sinus["beat_fit"]["valueQuantity"]["value"] > 0.998
    assert "prolonged_qt" in by_kind(flags, "SINUS")
    assert "qt" not in af
    assert "atrial_fibrillation" in str(af["qt_unavailable"])
    assert validation_faults(observations + flags) == []
