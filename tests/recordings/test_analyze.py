import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from support import shared
from support.recordings import real_ecg, write_csv, write_wfdb
from wardbeat.engine import Host, WardbeatError
from wardbeat.engine.cli import build_cli

WARDBEAT = Path(sys.executable).with_name("wardbeat")


@pytest.fixture(autouse=True)
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WARDBEAT_CONFIG", raising=False)
    write_wfdb(tmp_path, "sinus", real_ecg(70))


def run(*arguments):
    return CliRunner().invoke(build_cli(), list(map(str, arguments)), catch_exceptions=False)


def documents(*arguments):
    return [json.loads(line) for line in run("analyze", "--json", *arguments).stdout.splitlines()]


def test_json_holds_the_beats_and_needs_no_configuration_or_store():
    Path("wardbeat.toml").write_text("not even TOML")
    [document] = documents("sinus.hea")
    marks = wfdb.rdann(str(shared("data", "mitdb", "101")), "atr", sampto=70 * 360)
    reference_s = marks.sample[np.array(marks.symbol) == "N"] / 360
    found_s = np.array([beat["t"] for beat in document["beats"]])
    assert np.abs(found_s[:, None] - reference_s).min(axis=0)[1:-1].max() < 0.1
    assert (document["source"], document["duration_s"], document["alerts"]) == ("sinus.hea", 70, [])
    rate = next(m for m in document["measurements"] if m["kind"] == "heart_rate")
    assert rate == {
        "kind": "heart_rate",
        "t": 60,
        "value": pytest.approx(70, abs=3),
        "unit": "/min",
    }
    assert sorted(path.suffix for path in Path().iterdir()) == [".dat", ".hea", ".toml"]


def test_csv_gives_the_findings_of_the_record():
    write_csv(Path("sinus.csv"), real_ecg(70)[0])
    from_wfdb, from_csv = documents("sinus", "sinus.csv", "--lead", "II")
    assert from_wfdb["beats"]
    assert from_csv == from_wfdb | {"source": "sinus.csv"}


def test_a_bad_file_is_named_and_the_rest_are_analysed():
    Path("bad.csv").write_text("II (mV)\n0.1\n0.2\n")
    result = run("analyze", "--json", "absent", "sinus", "bad.csv", "sinus.hea")
    sources = [json.loads(line)["source"] for line in result.stdout.splitlines()]
    assert (result.exit_code, sources) == (1, ["sinus", "sinus.hea"])
    absent, bad = result.stderr.splitlines()
    assert absent.startswith("Error: absent: There is no such file")
    assert bad.startswith("Error: bad.csv: It has no readable time")


def test_fibrillation_is_in_the_summary_and_the_annotations(tmp_path):
    ecg = wfdb.rdrecord(str(shared("data", "cudb", "cu01")), 190 * 250, 240 * 250).p_signal.T
    write_wfdb(tmp_path, "arrest", ecg, fs=250, labels=["ECG"])
    output = run("analyze", "arrest", "--annotations", "out").stdout
    assert "high Ventricular fibrillation" in " ".join(output.split())
    assert "not a cleared medical device" in output
    assert "(VF" in wfdb.rdann("out/arrest", "wbt").aux_note


def test_annotations_hold_the_beats_of_each_file_apart():
    write_csv(Path("sinus.csv"), np.zeros(1000))
    document, _ = documents("sinus", "sinus.csv", "--annotations", "out/new")
    marks = wfdb.rdann("out/new/sinus", "wbt")
    assert marks.symbol == [beat["label"] for beat in document["beats"]]
    assert marks.sample / marks.fs == pytest.approx([b["t"] for b in document["beats"]], abs=0.003)
    assert "N" not in wfdb.rdann("out/new/sinus_2", "wbt").symbol


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_flat_or_missing_signal_is_a_finding(value):
    [document] = documents(write_csv(Path("flat.csv"), np.full(40 * 360, value)))
    assert document["beats"] == []
    assert [alert["kind"] for alert in document["alerts"]] == ["lead_off"]


def test_a_failed_plugin_is_plain_to_see(monkeypatch):
    monkeypatch.setattr(Host().detectors["af"], "process", lambda self, step: 1 / 0)
    result = run("analyze", "sinus")
    assert result.exit_code == 3
    assert "INCOMPLETE: Plugin af failed" in result.stdout
    assert "Warning: sinus: Plugin af failed" in result.stderr
    assert "Traceback" in result.stderr
    assert "ZeroDivisionError: division by zero" in result.stderr


def test_a_ward_decides_the_plugins_and_enable_adds_to_them():
    def measured(*arguments):
        return {each["kind"] for each in documents("sinus", *arguments)[0]["measurements"]}

    run("wards", "add", "4W")
    run("plugins", "disable", "pvc", "--ward", "4W")
    assert measured() - measured("--ward", "4w") == {"pvc_rate"}
    assert measured("--ward", "4W", "--enable", "pvc") == measured()
    assert measured("--disable", "pvc") == measured("--ward", "4W")


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--enable", "pvcs", "did you mean 'pvc'"),
        ("--ward", "9Z", "no ward '9Z'"),
        ("--units", "counts", "no unit of voltage"),
        ("--fs", "0", "rate cannot be 0"),
        ("--annotations", "sinus.hea", "Cannot write"),
    ],
)
def test_a_bad_option_is_refused(option, value, cause):
    with pytest.raises(WardbeatError, match=cause):
        run("analyze", "sinus", option, value)


def test_a_terminal_gets_a_progress_bar_that_stays_out_of_the_results():
    terminal, attached = pty.openpty()
    command = [WARDBEAT, "analyze", "sinus", "--json"]
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=attached, check=True)
    os.close(attached)
    shown = b""
    with suppress(OSError):
        while more := os.read(terminal, 4096):
            shown += more
    os.close(terminal)
    assert b"100%" in shown
    assert json.loads(result.stdout)["beats"]
