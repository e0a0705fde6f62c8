import numpy as np
import pytest

from support import shared
from support.dialects import message, obx, waveform
from support.mllp import read
from support.pulses import pleth, pressure
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.settings import ReaderSettings
from wardbeat.engine import Waveform

ART = "150032^MDC_PRESS_BLD_ART^MDC"
SUBJECT = "PID|||P1", "PV1||I|ICU^^1"
ORDER = "OBR|1|||69121|||20260301080000+0000"


def rows(code, unit="mm[Hg]", rate=125, values="80^120", time="", path="1.2.1.1"):
    rate_row = [] if rate is None else [obx("NM", "0^MDC_ATTR_SAMP_RATE^MDC", f"{path}.1", rate)]
    return obx("NA", code, path, values, unit, time), *rate_row


def taken(*segments, **settings):
    """The channels that a live source takes of a lead and these segments, and its warnings."""
    lead = rows("131330^MDC_ECG_ELEC_POTL_II^MDC", "mV", 250, "1^2", path="1.1.1.1")
    raw = message(*SUBJECT, ORDER, *lead, *segments)
    [decoded] = Reader(ReaderSettings(**settings), others=False).read(raw)
    [content] = decoded.contents()
    assert content.channels[0].name == "II"
    return content.channels[1:], decoded.warnings


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        ("150452^MDC_PULS_OXIM_PLETH^MDC", "pleth"),
        ("150452^^MDC", "pleth"),
        ("PLETH_WAV^Monitor/PLETH@100", "pleth"),
        ("7^SpO2 Wave^L", "pleth"),
        (ART, "pressure"),
        ("150036^IBP1^MDC", "pressure"),
        ("0^MDC_PRESS_BLD_ART_FEMORAL^MDC", "pressure"),
        ("ABP_WAV^Monitor/ART@100", "pressure"),
        ("9^ART1^L", "pressure"),
        ("150084^MDC_PRESS_BLD_VEN_CENT^MDC", None),
        ("0^MDC_PRESS_BLD_ART_PULM^MDC", None),
        ("150084^ART^MDC", None),
        ("150032^CVP^MDC", None),
        ("150032^MDC_PULS_OXIM_PLETH^MDC", None),
        ("CVP_WAV^Monitor/ART@100", None),
        ("9^Pulmonary arterial pressure^L", None),
        ("9^Airway pressure^L", None),
        ("9^IBP1^L", None),
        ("9^ICP^L", None),
    ],
)
def test_only_pleth_and_arterial_pressure_are_pulses(code, kind):
    channels, _ = taken(*rows(code))
    assert [channel.kind for channel in channels] == ([kind] if kind else [])


@pytest.mark.parametrize(
    ("segments", "warning"),
    [
        (rows(ART, unit=""), "unit"),
        (rows(ART, unit="mV"), "unit"),
        (rows(ART, rate=None), "sampling rate"),
        (rows(ART, rate=1), "sampling rate"),
        (rows(ART, rate=0), "0 Hz"),
        (rows(ART, rate="fast"), "not a number"),
        (rows(ART, values="1^x"), "not a number"),
        (rows(ART, values="1e30"), "absurdly large"),
        (rows(ART, time="soon"), "not a time"),
        (("OBR|2|||69121", *rows(ART)), "start time"),
    ],
)
def test_a_badly_described_pulse_costs_only_a_warning(segments, warning):
    channels, [said] = taken(*segments)
    assert channels == ()
    assert "ART is not analysed" in said
    assert warning in said


def test_units_are_converted_and_settings_make_up_for_the_message():
    [channel], _ = taken(*rows(ART, unit="kPa", values="16"))
    assert channel.samples == pytest.approx([120], abs=0.1)
    own = {"P1": {"kind": "pressure", "scale": "0.5 mmHg", "rate_hz": 100}}
    [channel], _ = taken(*rows("9^P1^L", unit="", rate=None), channels=own)
    assert (channel.kind, channel.rate_hz, *channel.samples) == ("pressure", 100, 40, 60)
    assert taken(*rows(ART, unit=""), channels={"pressure": {"kind": "other"}}) == ((), [])


def test_a_pulse_may_come_alone_but_is_of_no_use_without_a_bed_or_patient():
    assert len(read(message(*SUBJECT, ORDER, *rows(ART))).contents()) == 1
    assert read(message(ORDER, *rows(ART))).contents() == []


def test_a_replay_keeps_the_pulse():
    ecg = waveform()
    sent = (pleth([0.25, np.nan, 40000], 62.5), pressure([80.5, 120]))
    raw = encode_waveform(Waveform((*ecg.channels, *sent), ecg.location))
    for ours, theirs in zip(read(raw).contents()[0].channels[1:], sent, strict=True):
        assert (ours.kind, ours.name, ours.rate_hz) == (theirs.kind, theirs.name, theirs.rate_hz)
        np.testing.assert_array_equal(ours.samples, theirs.samples)


def test_a_real_gateways_pleth_and_arterial_line_are_taken_and_its_venous_line_is_not():
    raw = shared("wire", "samples", "hl7v2", "wcm-mindray-egateway-12lead.hl7").read_bytes()
    art, finger = (each for each in read(raw).contents()[0].channels if each.kind != "ecg")
    assert (art.kind, art.rate_hz, art.samples[0]) == ("pressure", 128, 85.5)
    assert (finger.kind, finger.rate_hz, finger.samples[0]) == ("pleth", 60, 28)
