"""The example plugins, installed with pip as a third party's would be."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from importlib import import_module

import pytest

from support import ROOT, shared
from support.engine import LONG_AGO, WARDBEAT, Engine, kind_of, recorded
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine.testing import check_detector, run_detector

AF, SINUS, BIGEMINY = "mitdb/210", "mitdb/115", "mitdb/119"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    sources = [
        shutil.copytree(ROOT / "examples" / name, folder / name)
        for name in ("wardbeat-low-voltage", "wardbeat-irregular-pulse")
    ]
    options = ["--quiet", "--no-index", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *sources], check=True)
    return folder / "site"


def search_path(site):
    return os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))


def imported(site, module):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        return import_module(module)


def channels(record, seconds):
    return next(iter(open_recording(shared("data", record)).chunks(seconds, LONG_AGO)))


def test_the_example_of_the_first_release_runs_unchanged(site):
    module = imported(site, "wardbeat_low_voltage")
    source = (site / "wardbeat_low_voltage.py").read_text("utf-8")
    # As released in ee48b56. If this file has to change, so do users' plugins.
    assert hashlib.sha256(source.encode()).hexdigest().startswith("da37a221bd4ba5d7")
    ecg = channels(SINUS, 30)
    [episode] = check_detector(module.LowVoltage, ecg, settings={"limit_mv": 5}).episodes
    assert episode.kind.name == "low_voltage"
    assert not run_detector(module.LowVoltage, ecg).episodes


def test_the_example_with_a_model_is_fit_for_a_ward(site):
    detector = imported(site, "wardbeat_irregular_pulse").IrregularPulse
    [episode] = check_detector(detector, channels(AF, 60)).episodes
    assert episode.kind.name == "irregular_pulse"
    assert not run_detector(detector, channels(BIGEMINY, 120)).episodes


def test_the_example_with_a_model_is_scored_against_a_named_rhythm(site, tmp_path):
    command = [WARDBEAT, "evaluate", shared("data/mitdb"), "--records", "115,210", "--json"]
    done = subprocess.run(
        [*command, "--only", "irregular_pulse", "--rhythm", "irregular_pulse=af"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": search_path(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    duration = summary["gross"]["irregular_pulse_duration"]
    assert duration["sensitivity"] > 80
    assert duration["positive_predictivity"] > 90
    assert summary["findings"]["irregular_pulse"]["false_alerts"] == 0


def test_the_example_with_a_model_runs_in_shadow_and_reaches_no_chart(site, tmp_path, ehr):
    with Engine(tmp_path, ehr.url, PYTHONPATH=search_path(site)) as engine:
        engine.run("wards", "add", "4W")
        engine.run("plugins", "enable", "irregular_pulse", "--ward", "4W", "--shadow")
        for bed, record in enumerate((AF, SINUS), start=1):
            engine.send(recorded(record, 0, 130, bed=str(bed), patient=f"P{bed}"))
        engine.settle()
        pair = "atrial_fibrillation=irregular_pulse"
        rows = engine.listing("plugins", "compare", "--ward", "4W", "--pair", pair)
    assert {"kind": pair, "live": 1, "shadow": 1, "only_live": 0, "only_shadow": 0} in rows
    charted = {kind_of(each) for name in ("Flag", "Observation") for each in ehr.resources(name)}
    assert "atrial_fibrillation" in charted
    assert "irregular_pulse" not in charted
