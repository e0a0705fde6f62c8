"""Names that differ between systems, senders, and leads that are dated apart."""

from datetime import UTC, datetime, timedelta

import pytest

from support.adt import bed, events, time_s
from support.dialects import START, message, obx, waveform
from support.mllp import read
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.hl7v2.settings import ReaderSettings
from wardbeat.engine import VISIT_AUTHORITY, Patient, Waveform
from wardbeat.engine.patients.census import Census

SPLIT = {"bed_pattern": "(?P<room>[0-9]+)(?P<bed>[A-Z])"}
YEAR = timedelta(days=365)


@pytest.mark.parametrize(
    ("sent", "settings", "ours"),
    [
        ("4W^^1^MAIN&1.2&ISO", {}, "4W^^1^MAIN"),
        ("4W^^1^&1.2&ISO", {}, "4W^^1^1.2"),
        ("4W^^1^Main St", {"facilities": {"MAIN ST": "MAIN"}}, "4W^^1^MAIN"),
        ("4W^^1^Main St", {"facilities": {"*": ""}}, "4W^^1"),
        ("4W^^1", {"facilities": {"*": "X"}, "default_facility": "MAIN"}, "4W^^1^MAIN"),
        ("4W^^417A", SPLIT, "4W^417^A"),
        ("4W^0417A", {**SPLIT, "strip_zeros": ["room"]}, "4W^417^A"),
        ("4W^9^417A", SPLIT, "4W^9^417A"),
        ("4W^^Annex", SPLIT, "4W^^Annex"),
        ("4W^^Annex", {**SPLIT, "beds": {"4w^^annex": "5E^430^A"}}, "5E^430^A"),
        ("4W^007^000", {"strip_zeros": ["bed"]}, "4W^007^0"),
    ],
)
@pytest.mark.parametrize("kind", ["ADT^A01", "ORU^R01"])
def test_places(kind, sent, settings, ours):
    raw = message("PID|||P1", f"PV1||I|{sent}", kind=kind, sent="20260301120000+0000")
    assert read(raw, **settings).location == bed(ours)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"beds": {"417A": "4W^417^A"}}, "room"), ({"bed_pattern": "([0-9]+)"}, "groups")],
)
def test_a_mapping_that_cannot_work_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ReaderSettings(**settings)


@pytest.mark.parametrize(
    ("segment", "settings"),
    [
        ("PID|||0042", {"strip_zeros": ["patient"]}),
        ("PID|||007", {"strip_zeros": ["visit"], "visit_number_in": "PID-3"}),
        ("PID|||x^^^^PI~7^^^^VN", {"visit_number_in": "PID-3"}),
        ("PID" + "|" * 18 + "C1", {"visit_number_in": "PID-18"}),
        ("PV1" + "|" * 19 + "7", {"visit_number_in": "PV1-19"}),
        ("PID|||42", {"visit_number_in": "PV1-19"}),
    ],
)
def test_a_monitors_name_for_a_patient_leads_to_the_census(segment, settings):
    census = Census(events("A01 8:00 042 W^^1 visit=7 account=C1", strip_zeros=["patient"]))
    stated = read(message(segment), **settings).patient
    assert census.subject(stated, bed("W^^1"), time_s("9:00")).patient == Patient("42")


def test_a_visit_number_is_never_taken_for_a_patients_identifier():
    assert read(message("PID|||7"), visit_number_in="PID-3").patient == Patient(
        "7", VISIT_AUTHORITY
    )


def test_a_facility_is_written_as_it_is_read():
    sent = Waveform(waveform().channels, bed("4W^^1^St Mary & Jude"))
    assert read(encode_waveform(sent)).location == sent.location


def leads(*starts, sent=START, header="GW^01^EUI-64|NORTH"):
    segments = []
    for name, start in starts:
        segments += [
            f"OBR|1||||||{start:%Y%m%d%H%M%S%z}",
            obx("NA", f"^MDC_ECG_ELEC_POTL_{name}", "1.1.1.1", "0.1^0.2", "mV"),
            obx("NM", "0^MDC_ATTR_SAMP_RATE^MDC", "1.1.1.1.1", 250, "264640"),
        ]
    raw = message("PV1||I|4W^^1", *segments, sent=f"{sent:%Y%m%d%H%M%S%z}" if sent else "")
    return read(raw.replace(b"MONITOR|", header.encode()))


def names(decoded):
    return [[channel.name for channel in each.channels] for each in decoded.contents()]


def test_the_sender_is_all_of_msh_3_and_4():
    assert leads(("II", START)).contents()[0].sender == "GW^01^EUI-64|NORTH"
    assert leads(("II", START), header="|").contents()[0].sender is None


@pytest.mark.parametrize("off", [YEAR, -YEAR, timedelta(minutes=6)])
def test_a_lead_dated_far_from_the_others_is_refused(off):
    decoded = leads(("I", START + off), ("II", START), ("V1", START + off))
    assert names(decoded) == [["II"]]
    assert "Channel I is dated" in decoded.warnings[0]


def test_with_no_sending_time_the_lead_nearest_to_now_is_kept():
    now = datetime.now(UTC)
    assert names(leads(("I", now - YEAR), ("II", now), sent=None)) == [["II"]]


def test_leads_that_are_near_or_come_twice_lose_nothing():
    assert names(leads(("I", START), ("II", START + timedelta(minutes=4)))) == [["I", "II"]]
    decoded = leads(("II", START - YEAR), ("II", START))
    assert (names(decoded), decoded.warnings) == ([["II"], ["II"]], [])
