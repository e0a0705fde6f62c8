"""One real recording gives the same findings by whichever format it travels."""

from datetime import timedelta
from functools import cache

import numpy as np
import pytest

from support import shared
from support.dialects import DIALECTS, START
from support.fhir_waveforms import to_fhir
from wardbeat.adapters.fhir.reader import read_message
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.settings import ReaderSettings
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Analysis, Channel, Location, Patient, Waveform

SECONDS = 60
RATE_HZ = 360


@cache
def signal_mv():
    """Sinus rhythm with ventricular bigeminy and trigeminy."""
    recording = open_recording(shared("data", "mitdb", "119"))
    return next(recording.chunks(SECONDS, START))[0].samples


def waveforms(block_s):
    for second in range(0, SECONDS, block_s):
        samples = signal_mv()[second * RATE_HZ : (second + block_s) * RATE_HZ]
        channel = Channel("ecg", "II", RATE_HZ, START + timedelta(seconds=second), samples)
        yield Waveform((channel,), Location("ICU", None, "1"), Patient("P1"))


def analyse(pieces):
    analysis = Analysis()
    for channels in pieces:
        analysis.feed(channels)
    return analysis.finish()


@cache
def expected():
    results = analyse(waveform.channels for waveform in waveforms(SECONDS))
    kinds = {episode.kind.name for episode in results.episodes}
    assert kinds & {"ventricular_bigeminy", "ventricular_trigeminy"}
    assert "plugin_failed" not in kinds
    return results


def named(results):
    return (
        [beat.label for beat in results.beats],
        [episode.kind.name for episode in results.episodes],
        [(alert.episode.kind.name, alert.priority) for alert in results.alerts],
    )


def times_s(results):
    edges_s = [edge_s for each in results.episodes for edge_s in (each.start_s, each.end_s)]
    return [beat.time_s for beat in results.beats] + edges_s


def assert_same_findings(results):
    """Dialects round samples to their own step, which may move a beat by a sample or two."""
    assert named(results) == named(expected())
    assert times_s(results) == pytest.approx(times_s(expected()), abs=0.02)


@pytest.mark.parametrize("name", [*DIALECTS, "wardbeat"])
def test_hl7_dialects(name):
    dialect = DIALECTS.get(name)
    write = dialect.write if dialect else encode_waveform
    reader = Reader(ReaderSettings(**(dialect.settings if dialect else {})))
    pieces = []
    for sent in waveforms({"aggregator": 6, "capsule": 5}.get(name, 1)):
        [decoded] = reader.read(write(sent))
        # One dialect has no timestamps, and is timed as it arrives.
        decoded.channels[0].start = decoded.channels[0].start or sent.channels[0].start
        pieces.append(decoded.contents()[0].channels)
    assert_same_findings(analyse(pieces))


@pytest.mark.parametrize("version", ["R4", "R5"])
def test_fhir(version):
    messages = (to_fhir(waveform, version) for waveform in waveforms(10))
    assert_same_findings(analyse(read_message(raw)[0].contents()[0].channels for raw in messages))


def test_csv(tmp_path):
    np.savetxt(tmp_path / "strip.csv", signal_mv(), "%.3f", header="II (mV)", comments="")
    recording = open_recording(tmp_path / "strip.csv", fs=RATE_HZ)
    assert_same_findings(analyse(recording.chunks(7, START)))
