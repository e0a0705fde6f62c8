import pytest

from support import wait_for
from support.ehr import Ehr
from support.engine import Engine, install_plugin, kind_of, recorded
from support.levels import waveforms


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("engine")
    path = install_plugin(folder / "site", "troublemakers")
    more = "[analysis]\nplugin_timeout_s = 2"
    with Ehr() as ehr, Engine(folder, ehr.url, more, PYTHONPATH=path) as engine:
        yield engine, ehr


@pytest.mark.parametrize("plugin", ["hangs", "freezes", "crashes"])
def test_vf_is_found_beside_a_plugin_that(ward, plugin):
    engine, ehr = ward
    engine.run("wards", "add", plugin)
    engine.run("plugins", "enable", plugin, "--ward", plugin)
    engine.send(recorded("cudb/cu01", 200, 235, ward=plugin, bed="1", patient=plugin))

    def flags():
        found = ehr.resources("Flag")
        return {kind_of(r) for r in found if r["subject"]["identifier"]["value"] == plugin}

    wait_for(lambda: flags() >= {"plugin_failed", "ventricular_fibrillation"}, 180)
    failed = [a for a in engine.listing("alerts", "--ward", plugin) if a["kind"] == "plugin_failed"]
    assert [alert["details"]["plugin"] for alert in failed] == [plugin]


def test_a_critical_plugin_that_crashes_on_one_bed_goes_on_watching_the_others(ward):
    engine, _ = ward
    engine.run("wards", "add", "5E")
    engine.run("plugins", "enable", "poisoned", "--ward", "5E")
    engine.send(waveforms("9999", ward="5E", bed="1", patient="P1"))
    engine.send(waveforms("0000", ward="5E", bed="2", patient="P2"))
    engine.settle()
    alerts = engine.listing("alerts", "--ward", "5E")
    ours = {(a["kind"], a["patient"]) for a in alerts}
    assert {("plugin_failed", "P1"), ("watched", "P2")} <= ours
    assert ("plugin_failed", "P2") not in ours
