"""Messages from real devices and from the standard, against their published readings."""

import csv
import re
from datetime import datetime

import numpy as np
import pytest
from hl7apy.parser import parse_segment

from support import shared
from support.mllp import read
from wardbeat.adapters.hl7v2.message import parse
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.settings import ReaderSettings
from wardbeat.engine import Location, Patient, WardbeatError

UNNAMED_LEADS = {
    "wcm-capsule-ge-carescape.hl7": "ECG",
    "wcm-karolinska-code-name-conflict.hl7": "I II ECG",
    "ch7-w01-chn-tim-wav.hl7": "ONE",
}
REFUSALS = {
    "malformed-philips-pocd-guide.hl7": "Sample 12 of channel I is not a number",
    "malformed-vitalrecorder-readme.hl7": "Sample 3 of channel II is not a number",
    "wcm-xh80x-w01-unscaled.hl7": "channels.ecg.scale.*untimed.*default_location",
}


def sample(name):
    return shared("wire", "samples", "hl7v2", name).read_bytes()


def catalogue():
    with shared("wire", "samples", "SOURCES.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE))
    return {row["file"][6:]: row for row in rows if row["file"].startswith("hl7v2/")}


def contents(raw):
    results = Reader(ReaderSettings(timezone="UTC")).read(raw)
    return [item for decoded in results for item in decoded.contents()]


def summary(raw):
    return [
        (
            decoded.patient,
            decoded.location,
            decoded.events,
            [(c.kind, c.name, c.rate_hz, c.start, c.samples.tobytes()) for c in decoded.channels],
        )
        for decoded in Reader().read(raw)
    ]


def test_every_sample_gives_its_published_reading_or_names_the_cause():
    rows = catalogue()
    assert set(rows) == {path.name for path in shared("wire", "samples", "hl7v2").iterdir()}
    for name, row in rows.items():
        if name in REFUSALS:
            with pytest.raises(WardbeatError, match=REFUSALS[name]):
                contents(sample(name))
        elif row["leads"]:
            check_waveform(name, row)
        elif name.startswith("adt"):
            assert contents(sample(name)), name
        else:
            assert contents(sample(name)) == [], name


def check_waveform(name, row):
    [waveform] = contents(sample(name))
    leads = [each for each in waveform.channels if each.kind not in ("pleth", "pressure")]
    channels = {channel.name: channel for channel in leads}
    assert list(channels) == UNNAMED_LEADS.get(name, row["leads"]).split()
    start = datetime.fromisoformat(row["start_time"].replace(" (no zone)", "Z"))
    for channel in leads:
        assert (channel.kind, channel.rate_hz, channel.start) == ("ecg", int(row["rate_hz"]), start)
        assert len(channel.samples) == int(row["samples_per_lead"])
    for reading in row["first_3_mV"].split(";"):
        lead, _, values = reading.rpartition(":")
        channel = channels[lead.strip()] if lead else waveform.channels[0]
        assert channel.samples[:3] == pytest.approx([*map(float, values.split())], rel=1e-5), name


@pytest.mark.parametrize(
    ("name", "events"),
    [
        ("adt-a01-bom.hl7", [("admit", "PATID1234", "2000 2012 01", None)]),
        ("adt-a01.hl7", [("admit", "PATID1234", "HUH AE OMU OMU B Bed 03", None)]),
        ("adt-a02.hl7", [("transfer", "PATID1234", "HUH AE OMU OMU B Bed 03", None)]),
        ("adt-a03.hl7", [("discharge", "PATID1234", "HUH AE OMU OMU B Bed 03", None)]),
        ("adt-a08.hl7", [("update", "PATID1234", "HUH AE OMU OMU B Bed 03", None)]),
        ("adt-a02-hl7-spec.hl7", [("transfer", "191919", "SICU 0001 01", None)]),
        ("adt-a03-hl7-spec.hl7", [("discharge", "191919", "6N", None)]),
        ("adt-a40.hl7", [("merge", "12345", "", "56789")]),
        ("adt-a40-two-merges.hl7", [("merge", "12345", "", "56789"), ("merge", "145", "", "569")]),
    ],
)
def test_adt_samples(name, events):
    assert [
        (event.action, event.patient.id, str(event.location), event.merged and event.merged.id)
        for event in contents(sample(name))
    ] == events


def test_a_bed_without_a_patient_and_a_pleth_of_invalid_markers():
    decoded = read(sample("wcm-mindray-monitor-lead1.hl7"))
    assert (decoded.patient, decoded.location) == (None, Location("HDU", "507", "3"))
    assert decoded.channels[1].kind == "pleth"
    assert np.isnan(decoded.channels[1].samples).all()
    assert decoded.warnings == []


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("wcm-capsule-ge-carescape.hl7", 'channels."27"'),
        ("wcm-karolinska-code-name-conflict.hl7", "V1 by its code 131331 but III by its name"),
        ("wcm-karolinska-float-mv.hl7", "no time zone"),
        ("wcm-mindray-nseries-short.hl7", "has 10 samples"),
    ],
)
def test_what_is_assumed_is_said(name, warning):
    assert warning in " ".join(read(sample(name)).warnings)


def test_a_site_map_names_a_private_code():
    decoded = read(sample("wcm-capsule-ge-carescape.hl7"), channels={"27": {"name": "avf"}})
    assert (decoded.channels[0].name, decoded.warnings) == ("aVF", [])


RESAVED = {
    "LF": lambda text: text.replace("\r", "\n").encode(),
    "CRLF": lambda text: text.replace("\r", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\r", " \r\r\n")).encode(),
    "byte order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "framed": lambda text: f"\x0b{text}\x1c\r".encode(),
    "batch": lambda text: f"FHS|^~\\&\rBHS|^~\\&\r{text}\rBTS|1\rFTS|1".encode(),
    "delimiters": lambda text: text.translate(str.maketrans("|^~\\&", "!$*?%")).encode(),
    "five encoding characters": lambda text: text.replace("^~\\&|", "^~\\&#|").encode(),
    "NTE and Z": lambda text: text.replace("\r", "\rNTE|1||40\xb0\rZXY|1|2^3\r").encode("cp1252"),
}


@pytest.mark.parametrize("resave", RESAVED)
def test_however_a_sample_is_saved_it_reads_the_same(resave):
    for name in catalogue().keys() - REFUSALS.keys():
        text = re.sub("[\r\n]+", "\r", sample(name).decode("utf-8-sig"))
        assert summary(RESAVED[resave](text)) == summary(sample(name)), name


def test_the_fast_reader_agrees_with_hl7apy():
    read_fields = {"PID": (3,), "PV1": (3,), "OBR": (4, 7, 8), "OBX": (2, 3, 4, 5, 6, 14)}
    read_fields["MSH"] = (3, 7, 9, 10, 11, 12, 15, 16, 18)
    compared = 0
    for name in catalogue().keys() - REFUSALS.keys():
        [message] = parse(sample(name))
        lines = re.split("[\r\n]+", sample(name).decode("utf-8-sig").strip())
        # Later rows of the longest sample repeat these, and hl7apy takes seconds over them.
        for line, ours in zip(lines[:24], [message.header, *message.segments], strict=False):
            theirs = ours.name in read_fields and parse_segment(line, version="2.6")
            for number in read_fields.get(ours.name, ()):
                for index, field in enumerate(getattr(theirs, f"{ours.name}_{number}")):
                    for component in field.children[:5]:
                        position = int((re.findall(r"_(\d+)$", component.name) or [1])[0])
                        expected = component.to_er7().partition("&")[0].strip()
                        found = ours.part(ours.repetitions(number)[index], position)
                        assert found == expected, (name, field.name, component.name)
                        compared += 1
    assert compared > 1500


def test_adt_and_waveforms_name_a_patient_and_a_bed_alike():
    raw = sample("adt-a01.hl7")
    as_adt, as_waveform = read(raw), read(raw.replace(b"ADT^A01", b"ORU^R01"))
    assert as_adt.patient == as_waveform.patient == Patient("PATID1234", "test1")
    assert as_adt.location == as_waveform.location
