import json
import resource
import subprocess
import sys

import pytest

from support import ROOT, shared, wait_for
from support.dialects import philips
from support.ehr import Ehr
from support.engine import Engine, is_accepted, kind_of, recorded
from support.levels import waveforms


@pytest.fixture
def ehr():
    with Ehr() as ehr:
        yield ehr


def test_a_short_fault_campaign_loses_and_doubles_nothing():
    data = shared("data")
    script = [sys.executable, ROOT / "benchmarks" / "fault_campaign.py", "--data", data]
    done = subprocess.run([*script, "--faults=8", "--seconds=130"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "0 lost, 0 doubled, 0 different" in done.stdout


def test_sigterm_drains_and_a_second_engine_is_refused(tmp_path, ehr):
    with Engine(tmp_path, ehr.url, '[log]\nformat = "json"') as engine:
        assert "An engine is running" in engine.run("serve", check=False).stderr
        engine.run("db", "backup", "while-running.db")
        assert "Stop it" in engine.run("db", "restore", "while-running.db", check=False).stderr
        engine.send(recorded("cudb/cu01", 100, 240, bed="1", patient="Secret-77"))
        assert engine.stop() == 0
        assert "ventricular_fibrillation" in map(kind_of, ehr.resources("Flag"))
        status = engine.listing("status")
    assert (status["running"], status["backlog"], status["sinks"]["ehr"]["pending"]) == (
        False,
        0,
        0,
    )
    assert [json.loads(line)["message"] for line in engine.log.splitlines()][-1] == "Stopped."
    assert "Secret-77" not in engine.log


def test_a_rejected_message_is_kept_and_read_once_the_configuration_is_mended(tmp_path, ehr):
    good, other = waveforms("11", patient="Secret-77")
    unscaled = philips(other).replace(b"10.mV/4096", b"")
    with Engine(tmp_path, ehr.url) as engine:
        answers = engine.send([b"nonsense", unscaled, good])
        assert list(map(is_accepted, answers)) == [False, False, True]
        newer, older = engine.listing("messages", "search", "--failed")
        assert engine.run("messages", "show", older["id"], "--raw").stdout == "nonsense"
        assert engine.run("messages", "reprocess", newer["id"], check=False).returncode == 1
        assert "Secret-77" not in engine.log + engine.http.get("/metrics").text

        file = tmp_path / "wardbeat.toml"
        file.write_text(file.read_text() + '[sources.monitors.channels.ecg]\nscale = "1 uV"')
        engine.run("messages", "reprocess", newer["id"])
        found = engine.listing("messages", "search", "Secret-77")
    assert [each["status"] for each in found] == ["accepted", "accepted", "reprocessed"]


def test_a_dead_sink_loses_measurements_but_no_alert_and_intake_goes_on(tmp_path, ehr):
    ehr.stop()
    limits = "[limits]\nbeds = 1\noutbox_backlog = 1"
    with Engine(tmp_path, ehr.url, limits) as engine:
        signal = recorded("cudb/cu01", 140, 241, bed="1", patient="A")
        first, second_bed = engine.send([signal[0], *waveforms("0", bed="2")])
        assert is_accepted(first)
        assert "limits.beds" in second_bed

        engine.send(signal[1:100])
        wait_for(lambda: "measurements were dropped" in engine.log)
        assert is_accepted(engine.send(signal[100:])[0])
        assert engine.is_ready()
        assert "measurements have been dropped" in engine.run("status").stdout
        ehr.start()
        wait_for(lambda: "ventricular_fibrillation" in map(kind_of, ehr.resources("Flag")))


def test_a_disk_that_is_nearly_full_stops_positive_acknowledgements(tmp_path, ehr):
    engine = Engine(tmp_path, ehr.url, "[limits]\nmin_free_disk_mb = 1_000_000_000").start(
        wait=False
    )
    try:
        wait_for(lambda: "wardbeat is ready" in engine.log, 180)
        assert "disk is full" in engine.send(waveforms("0"))[0]
        assert "disk is full" in engine.run("status").stdout
        assert engine.http.get("/readyz").status_code == 503
    finally:
        engine.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process with prlimit")
def test_a_write_that_fails_is_never_acknowledged_and_the_engine_recovers(tmp_path, ehr):
    with Engine(tmp_path, ehr.url) as engine:
        pid, no_limit = engine.process.pid, resource.RLIM_INFINITY
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (len(engine.log) + 2000, no_limit))
        assert "journal cannot be written" in engine.send(waveforms("0"))[0]
        assert engine.http.get("/readyz").status_code == 503
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (no_limit, no_limit))
        assert is_accepted(engine.send(waveforms("0"))[0])
        assert engine.is_ready()
