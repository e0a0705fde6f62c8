"""Every published FHIR sample gives the reading that SOURCES.tsv records."""

import csv
import re
from datetime import datetime

import pytest

from support import shared
from wardbeat.adapters.fhir.reader import read_message
from wardbeat.adapters.fhir.settings import ReaderSettings
from wardbeat.engine import WardbeatError

NO_SUBJECT = "neither a patient nor a bed.*subject"
NO_UNIT = r"no known unit.*channels\.ecg\.unit"

# The warning that each draws, and why it cannot be analysed as it is.
WAVEFORMS = {
    "r4-spec-ekg.json": (None, NO_UNIT),
    "r5-spec-ekg.json": (None, NO_UNIT),
    "r4-phd-rtsa-ecg.json": ("likely uV", None),
    "r4-phd-rtsa-pleth.json": (None, None),
    "r4-pocd-ecg.xml": (None, None),
    "r4-pocd-cvp.xml": (None, None),
    "r4-apple-healthkit-ecg.json": ("ends before it starts.*in seconds", NO_SUBJECT),
    "r5-apple-watch-validator-case.json": (None, NO_SUBJECT),
    "r4-germany-ekg-snomed-leads.json": ("no time of day", f"{NO_UNIT}.*no start time"),
    "r4-healthlake-howto-miscoded.json": (None, None),
}
NOTIFICATIONS = [
    f"r5-subscription-{name}.json"
    for name in ("handshake", "heartbeat", "id-only", "full-resource")
]
REFUSED = {
    "r4-subscription-rest-hook.json": "A Subscription holds no waveform. Send an Observation",
    "r4-flag.json": "A Flag holds no waveform. Send an Observation",
    "r4-communication-alert.json": "A Communication holds no waveform. Send an Observation",
    "aecg-hl7-example.xml": "not FHIR.*aECG",
}


def sources():
    with shared("wire", "samples", "SOURCES.tsv").open(encoding="utf-8") as file:
        rows = csv.DictReader(file, delimiter="\t")
        return {row["file"][5:]: row for row in rows if row["file"].startswith("fhir/")}


def read(name, settings=None):
    return read_message(shared("wire", "samples", "fhir", name).read_bytes(), settings)


def test_no_sample_is_left_out():
    assert sources().keys() == {*WAVEFORMS, *NOTIFICATIONS, *REFUSED}


@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_waveform_gives_its_reading(name):
    row, (warning, refusal) = sources()[name], WAVEFORMS[name]
    [decoded] = read(name)
    first = decoded.channels[0]
    if row["leads"].startswith("none"):
        taken = [channel.kind for each in decoded.contents() for channel in each.channels]
        assert (first.kind, taken) == (("pleth", ["pleth"]) if "pleth" in name else ("other", []))
    else:
        leads = re.findall(r"\bI+\b", row["leads"]) or ["ECG"]
        assert [(c.kind, c.name) for c in decoded.channels] == [("ecg", lead) for lead in leads]
        assert first.unit == (None if "no unit" in row["first_3_mV"] else "mV")
    values = [float(number) for number in re.findall(r"-?[\d.]+", row["first_3_mV"])]
    times = re.findall(r"\d{4}-\S+T[\d:.+Z-]+", row["start_time"])
    assert first.samples[:3] == pytest.approx(values, rel=1e-5, abs=1e-7)
    assert first.rate_hz == pytest.approx(float(row["rate_hz"]), rel=1e-5)
    assert {c.samples.size for c in decoded.channels} == {int(row["samples_per_lead"].split()[0])}
    assert first.start == (datetime.fromisoformat(times[-1]) if times else None)
    assert re.search(warning or "^$", " ".join(decoded.warnings))
    assert re.search(refusal or "^$", " ".join(decoded.problems()))


@pytest.mark.parametrize("name", NOTIFICATIONS)
def test_a_notification_without_signal_decodes_to_nothing(name):
    [decoded] = read(name)
    assert (decoded.contents(), decoded.patient) == ([], None)
    assert "notification holds no waveform" in decoded.warnings[0]


@pytest.mark.parametrize("name", REFUSED)
def test_anything_else_is_refused(name):
    with pytest.raises(WardbeatError, match=REFUSED[name]):
        read(name)


@pytest.mark.parametrize("name", ["r4-spec-ekg.json", "r4-phd-rtsa-ecg.json"])
def test_the_setting_that_is_named_is_the_cure(name):
    [decoded] = read(name, ReaderSettings(channels={"ecg": {"unit": "uV"}}))
    [waveform] = decoded.contents()
    samples = waveform.channels[0].samples
    assert 0.3 < samples.max() - samples.min() < 1
    assert decoded.warnings == []
