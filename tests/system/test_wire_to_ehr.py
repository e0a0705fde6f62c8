"""Real recordings over MLLP into the real engine, and out to a FHIR server that is not ours."""

import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from support import ROOT, shared
from support.engine import LONG_AGO, Engine, is_accepted, kind_of, recorded
from support.peers import fhir_server, send_with_medplum, validation_faults
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.engine import Channel, Location, Patient, Waveform

AF = ("mitdb/210", 0, 130)
SINUS = ("mitdb/115", 0, 130)


def test_arrhythmias_reach_the_right_patients_as_flags(tmp_path):
    with fhir_server(record=True) as ehr, Engine(tmp_path, ehr.url) as engine:
        engine.run("wards", "add", "5E")
        engine.run("plugins", "disable", "af", "--ward", "5e")
        address = f"mllp://127.0.0.1:{engine.mllp_port}"
        place = ("--patient", "VF", "--ward", "4W", "--bed", "1", "--speed", "0")
        engine.run("replay", shared("data/cudb/cu01"), "--to", address, *place)
        beds = [
            recorded(*SINUS, bed="3", patient="SINUS"),
            recorded(*AF, ward="5E", bed="1", patient="MUTED"),
        ]
        assert all(map(is_accepted, engine.send(m for ms in zip(*beds, strict=True) for m in ms)))
        files = [tmp_path / f"{second}.hl7" for second in range(AF[2])]
        for file, waveform in zip(files, recorded(*AF, bed="2", patient="AF"), strict=True):
            file.write_bytes(encode_waveform(waveform))
        assert all(map(is_accepted, send_with_medplum(engine.mllp_port, *files)))
        engine.settle()

        def kinds(resource_type, patient):
            found = ehr.search(resource_type, _count=1000)
            return {kind_of(r) for r in found if r["subject"]["identifier"]["value"] == patient}

        assert "ventricular_fibrillation" in kinds("Flag", "VF")
        assert "atrial_fibrillation" in kinds("Flag", "AF")
        assert "ventricular_fibrillation" not in kinds("Flag", "AF")
        assert kinds("Flag", "SINUS") <= {"feed_lost"}
        assert "heart_rate" in kinds("Observation", "MUTED")
        assert not {"atrial_fibrillation", "af_burden"} & kinds("Observation", "MUTED")
        assert engine.metric("wardbeat_outbox_dead") == 0
        assert validation_faults(ehr.bundles()) == []


@pytest.fixture(scope="module")
def engine(tmp_path_factory, ehr):
    folder = tmp_path_factory.mktemp("engine")
    source = shutil.copytree(ROOT / "examples" / "wardbeat-low-voltage", folder / "example")
    options = ["--quiet", "--no-index", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    with Engine(folder, ehr.url, PYTHONPATH=folder / "site") as engine:
        yield engine


def charted(ehr, resource_type, patient):
    found = ehr.resources(resource_type)
    return [r for r in found if r["subject"].get("identifier", {}).get("value") == patient]


def test_the_example_plugin_runs_on_the_one_ward_that_enables_it(engine, ehr):
    engine.run("wards", "add", "Trial")
    engine.run("plugins", "enable", "low_voltage", "--ward", "trial")
    engine.run("plugins", "set", "low_voltage", "limit_mv=5", "--ward", "trial")
    for ward in ("Trial", "Other"):
        engine.send(recorded(SINUS[0], 0, 20, ward=ward, bed="1", patient=ward))
    engine.settle()
    assert "low_voltage" in map(kind_of, charted(ehr, "Flag", "Trial"))
    assert "low_voltage" not in map(kind_of, charted(ehr, "Flag", "Other"))


@pytest.mark.parametrize("seed", range(3))
def test_serve_finds_what_analyze_finds_however_the_signal_is_cut(engine, ehr, tmp_path, seed):
    random, patient = Random(seed), f"CUT{seed}"
    record = [("mitdb/119", 0, 125), ("mitdb/210", 0, 125), ("cudb/cu01", 150, 275)][seed]
    pieces = [each.channels[0] for each in recorded(*record, bed="1", patient=None)]
    rate_hz, samples = pieces[0].rate_hz, np.concatenate([piece.samples for piece in pieces])
    np.savetxt(tmp_path / "ecg.csv", samples, "%.4f", header="II (mV)", comments="")
    expected = engine.listing("analyze", tmp_path / "ecg.csv", "--fs", rate_hz)

    edges = sorted(random.sample(range(1, len(samples)), random.choice([20, 100, 400])))
    blank = Waveform((), Location("4W", None, patient), Patient(patient))
    engine.send(
        replace(blank, channels=(Channel("ecg", "II", rate_hz, start, samples[first:stop]),))
        for first, stop in pairwise([0, *edges, len(samples)])
        for start in [LONG_AGO + timedelta(seconds=first / rate_hz)]
    )
    # A new patient in the bed ends the stream, as the end of the file does.
    engine.send(recorded(SINUS[0], 200, 201, bed=patient, patient="NEXT"))
    engine.settle()

    def seconds(text):
        return (datetime.fromisoformat(text) - LONG_AGO).total_seconds()

    observations = charted(ehr, "Observation", patient)
    episodes = sorted(
        (kind_of(r), *map(seconds, (r["effectivePeriod"]["start"], r["effectivePeriod"]["end"])))
        for r in observations
        if "valueQuantity" not in r
    )
    assert episodes
    assert episodes == [
        (kind, pytest.approx(start, abs=0.002), pytest.approx(end, abs=0.002))
        for kind, start, end in sorted(
            (e["kind"], e["start"], e["end"]) for e in expected["episodes"]
        )
    ]
    measured = sorted(
        (kind_of(r), r["valueQuantity"]["value"]) for r in observations if "valueQuantity" in r
    )
    assert measured == [
        (kind, pytest.approx(value, abs=0.051))
        for kind, value in sorted((m["kind"], m["value"]) for m in expected["measurements"])
    ]
    flags = sorted(map(kind_of, charted(ehr, "Flag", patient)))
    assert flags == sorted(alert["kind"] for alert in expected["alerts"])
