import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from support.dialects import DIALECTS, START, karolinska, message, mindray, obx, waveform
from support.mllp import read
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.samples import parse_samples
from wardbeat.adapters.hl7v2.settings import ReaderSettings
from wardbeat.adapters.hl7v2.times import TimeParser
from wardbeat.engine import Channel, Location, Patient, WardbeatError, Waveform

LEAD_II = "131330^MDC_ECG_ELEC_POTL_II^MDC"
RATE = "0^MDC_ATTR_SAMP_RATE^MDC"
PERIOD = "67981^MDC_ATTR_TIME_PD_SAMP^MDC"
RESOLUTION = "0^MDC_ATTR_NU_MSMT_RES^MDC"
ORDER = "OBR|1|||69121|||20260301080000+0000"


def oru(*rows, order=ORDER):
    return message("PID|||P1", "PV1||I|ICU^^1", order, *rows)


def lead(values="1^2^3", unit="mV", code=LEAD_II, rate=250):
    return obx("NA", code, "1.1.1.1", values, unit), obx("NM", RATE, "1.1.1.1.1", rate)


@st.composite
def waveforms(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))

    def channel(kind, name, rate_hz):
        samples = random.uniform(-3, 3, rate_hz).astype(np.float32)
        samples[random.random(rate_hz) < draw(st.sampled_from([0, 0.3, 1]))] = np.nan
        return Channel(kind, name, rate_hz, START, samples)

    rate_hz = draw(st.sampled_from([100, 128, 240, 300, 360, 512, 1000]))
    leads = draw(st.sets(st.sampled_from(["I", "II", "aVF", "V1"]), min_size=1))
    channels = [channel("ecg", name, rate_hz) for name in sorted(leads)]
    channels += [channel("accelerometer", axis, 50) for axis in draw(st.sampled_from(["", "XYZ"]))]
    return Waveform(tuple(channels), Location("ICU", "7", "1"), Patient("P1", "HOSP"))


def assert_same_signal(found, sent, tolerance):
    assert len(found) == len(sent)
    for ours, theirs in zip(found, sent, strict=True):
        assert (ours.kind, ours.name, ours.rate_hz) == (theirs.kind, theirs.name, theirs.rate_hz)
        np.testing.assert_allclose(ours.samples, theirs.samples, atol=tolerance, rtol=0)


@pytest.mark.parametrize("name", DIALECTS)
@settings(max_examples=12)
@given(sent=waveforms())
def test_any_waveform_survives_each_dialect(name, sent):
    dialect = DIALECTS[name]
    decoded = read(dialect.write(sent), **dialect.settings)
    channels = [channel for channel in decoded.channels if channel.kind not in ("pleth", "other")]
    assert_same_signal(channels, sent.channels, dialect.step_mv / 2 + 1e-6)
    assert decoded.warnings == []
    if name != "xh80x":
        assert (decoded.patient, decoded.location) == (sent.patient, sent.location)
        assert {channel.start for channel in channels} == {START}


names = st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from("|^~\\&\r"), min_size=1)
names = names.map(lambda text: f"a{text[:20]}z")


@given(waveforms(), names, names, st.booleans())
def test_our_own_messages_keep_signal_and_any_text(sent, patient, place, continuous):
    sent = Waveform(
        sent.channels, Location(place, place, place), Patient(patient, place), continuous
    )
    [found] = read(encode_waveform(sent)).contents()
    assert_same_signal(found.channels, sent.channels, 1e-6)
    assert (found.patient, found.location) == (sent.patient, sent.location)
    assert found.continuous == continuous


def test_our_own_messages_keep_digitised_samples_exactly_and_unusual_lead_names():
    samples = (np.arange(-900, 900) / 200).astype(np.float32)
    channels = [Channel("ecg", name, 515.464, START, samples) for name in ("MLII", "ECG", "ECG1")]
    [found] = read(encode_waveform(Waveform(tuple(channels), patient=Patient("P1")))).contents()
    assert_same_signal(found.channels, channels, 0)


@settings(max_examples=400)
@given(st.sampled_from(sorted(DIALECTS)), st.randoms(use_true_random=False))
def test_a_damaged_message_is_read_or_refused_but_never_crashes(name, random):
    tokens = re.split(rb"([|^~&\r])", DIALECTS[name].write(waveform()))
    damage = [b"", b"|", b"^", b"~", b"&", b"\r", b"-1", b"0", b"1e308", b"1e-308", b"nan", b"\xff"]
    damage += [b"9" * 30, b"\\X", b"MA", b"CD", b"NA", b"ADT", b"00010101", b"\xd9\xa3"]
    for _ in range(random.randint(1, 5)):
        tokens[random.randrange(len(tokens))] = random.choice(damage)
    with suppress(WardbeatError):
        for decoded in Reader(ReaderSettings(**DIALECTS[name].settings)).read(b"".join(tokens)):
            for item in decoded.contents():
                assert not any(np.isinf(channel.samples).any() for channel in item.channels)


@settings(max_examples=400)
@given(st.text("01-^.+e ", min_size=1, max_size=8))
def test_samples_are_read_as_python_reads_each(text):
    try:
        expected = [float(value or "nan") for value in text.split("^")]
    except ValueError:
        expected = [np.inf]
    if np.isinf(expected).any():
        with pytest.raises(WardbeatError, match="not a number"):
            parse_samples(text, "^", "II")
    else:
        np.testing.assert_array_equal(parse_samples(text, "^", "II"), expected)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        *(
            (lead(f"1^{bad}^3"), "Sample 2 of channel II")
            for bad in ("x", "nan", "inf", "1,5", "-")
        ),
        (lead("1~2"), "not a number"),
        (lead("1e30^2"), "absurdly large"),
        (lead("0^" * 1_000_000), "over 1,000,000 samples"),
        (lead(rate=-250), "-250 Hz"),
        (lead(rate=0), "0 Hz"),
        (lead(rate=5), "5 Hz"),
        (lead(rate=500_000), "500000 Hz"),
        (lead(rate="fast"), "rate of channel II is not a number"),
        (lead()[:1], "no sampling rate.*rate_hz"),
        (lead(unit=""), "no known unit.*scale"),
        (lead(unit="mm[Hg]"), "no known unit"),
        ((*lead(), obx("NM", RESOLUTION, "1.1.1.1.2", 0, "mV")), "no known unit"),
        (lead(code="28^^CAPSULE"), 'may be ECG. Set channels."28"'),
        (lead(code="131330^MDC_PULS_OXIM_PLETH^MDC"), "contradicts"),
        (lead() * 257, "max_channels"),
        (("NTE|1",) * 20_000, "20,000 lines"),
        ((obx("MA", "5&WAV", "1", "1^2~3^4"),), "CHN row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_need_a_guess_is_refused(rows, cause):
    with pytest.raises(WardbeatError, match=cause):
        read(oru(*rows)).contents()


@pytest.mark.parametrize(
    "code",
    [
        "150084^MDC_PRESS_BLD_VEN_CENT^MDC",
        "151780^^MDC",
        "287^MNDRY_EEG_ELEC_POTL_BIS_TEMPR^99MNDRY",
        "RESP_WAV^Monitor/ECG_RESP@62.5",
        "ABP_WAV^Monitor/ART@100",
    ],
)
def test_other_signals_never_pass_for_ecg_even_in_millivolts(code):
    decoded = read(oru(*lead(code=code)))
    assert (decoded.channels[0].kind, decoded.contents()) == ("other", [])


def test_a_pleth_never_passes_for_ecg_even_in_millivolts():
    [content] = read(oru(*lead(code="150452^MDC_PULS_OXIM_PLETH^MDC"))).contents()
    assert [channel.kind for channel in content.channels] == ["pleth"]


def test_a_broken_pleth_loses_no_ecg():
    decoded = read(oru(*lead(), obx("NA", "150452^MDC_PULS_OXIM_PLETH^MDC", "1.3.1.1", "x^y")))
    assert [channel.name for channel in decoded.contents()[0].channels] == ["II"]
    assert "not a number" in decoded.warnings[0]


@pytest.mark.parametrize(
    ("period", "unit", "rate_hz"),
    [(2.777778, "ms", 360), (0.004, "s", 250), (0.002, "", 500), (8, "", 125), (3, "ms", 1000 / 3)],
)
def test_rate_from_a_period(period, unit, rate_hz):
    decoded = read(oru(lead()[0], obx("NM", PERIOD, "1.1.1.1.1", period, unit)))
    assert decoded.channels[0].rate_hz == pytest.approx(rate_hz, rel=1e-12)


def test_rate_from_an_interval_that_ends_a_millisecond_early():
    order = f"{ORDER}|20260301080000.999+0000"
    assert read(oru(lead("^".join("1" * 500))[0], order=order)).channels[0].rate_hz == 500


def test_shared_attributes_apply_unless_a_channel_has_its_own():
    decoded = read(
        oru(
            obx("NM", RATE, "1.3.0.0.1", 60),
            obx("NM", RATE, "1.1.0.0.1", 500),
            obx("NM", RESOLUTION, "1.1.1.0.2", 2, "uV"),
            obx("NM", RESOLUTION, "1.1.1.2.1", 5),
            obx("NA", LEAD_II, "1.1.1.1", "100"),
            obx("NA", "131329^^MDC", "1.1.1.2", "100", "uV"),
            obx("NA", "150452^^MDC", "1.3.1.1", "100"),
        )
    )
    assert [channel.rate_hz for channel in decoded.channels] == [500, 500, 60]
    assert [channel.samples[0] for channel in decoded.channels[:2]] == pytest.approx([0.2, 0.5])


def test_attributes_do_not_leak_to_another_order_or_waveform():
    other = obx("NA", "131329^^MDC", "1.1.1.10", "1", "mV")
    decoded = read(
        oru(*lead(), other, ORDER, lead()[0].replace("131330^MDC_ECG_ELEC_POTL_II", "^V1"))
    )
    assert [channel.rate_hz for channel in decoded.channels] == [250, None, None]


def test_a_line_break_among_the_samples_loses_none():
    assert read(oru(*lead("1^2^\n3^1\r\n2"))).channels[0].samples.tolist() == [1, 2, 3, 12]


def test_obx_14_overrides_the_start():
    row = obx("NA", LEAD_II, "1.1.1.1", "1", "mV", "20260301080005+0000")
    assert read(oru(row)).channels[0].start == START + timedelta(seconds=5)


def test_two_leads_of_one_name_stay_apart():
    decoded = read(oru(*lead(code="131328^^MDC"), ORDER, *lead(code="131328^^MDC")))
    assert [channel.name for channel in decoded.channels] == ["ECG", "ECG 2"]


def test_each_patient_in_one_message_keeps_their_own_signal():
    second = ("PID|||P2", ORDER, *lead("2"))
    third = ("PID|||", "PV1||I|ICU^^3", ORDER, *lead("3"))
    results = Reader().read(oru(*lead("1"), *second, *third) + mindray(waveform(patient="P4")))
    assert [(d.patient and d.patient.id, d.location.bed) for d in results] == [
        ("P1", "1"),
        ("P2", None),
        (None, "3"),
        ("P4", "1"),
    ]
    assert [d.channels[0].samples[0] for d in results[:3]] == [1, 2, 3]


def test_chapter_7_data_runs_on_until_a_new_time_and_obeys_skew():
    decoded = read(
        oru(
            obx("CD", "ECG&CHN", 1, "1&II^^1&mv^^100~2&RESP~3&V1^^^1&0&0.5"),
            obx("TS", "ECG&TIM", 1, "20260301080000+0000"),
            obx("MA", "ECG&WAV", 1, "1^2^3~4^5"),
            obx("NA", "ECG&WAV", 1, "7^8"),
            obx("TS", "ECG&TIM", 2, "20260301080010+0000"),
            obx("NA", "ECG&WAV", 2, "9"),
        )
    )
    channels = decoded.contents()[0].channels
    assert [(c.name, (c.start - START).total_seconds()) for c in channels] == [
        ("II", 0),
        ("V1", 0.5),
        ("II", 0.02),
        ("II", 10),
    ]
    np.testing.assert_array_equal(channels[1].samples, [3, np.nan])


def test_settings_overrule_a_wrong_unit_which_otherwise_draws_a_warning():
    raw = oru(*lead("0^900^-200^9999"))
    assert "likely uV" in read(raw).warnings[0]
    decoded = read(raw, channels={"ecg": {"scale": "1 uV"}, "131330": {"invalid": [9999]}})
    np.testing.assert_allclose(decoded.channels[0].samples, [0, 0.9, -0.2, np.nan])
    assert decoded.warnings == []


def test_wards_are_mapped_and_a_default_fills_only_what_is_missing():
    options = {"wards": {"icu": "4W"}, "default_location": {"ward": "LAB", "room": "9", "bed": "9"}}
    places = [
        read(message(f"PV1||I|{place}"), **options).location
        for place in ("ICU^^1", "^^2", "ICU", "")
    ]
    assert list(map(str, places)) == ["4W 1", "LAB 2", "4W 9 9", "LAB 9 9"]


def test_vital_recorder_names_a_bed_alone():
    raw = message("PV1||I|BED-1", sender="VitalRecorder")
    assert read(raw, wards={"BED-1": "ICU"}).location == Location("ICU", None, "BED-1")


@pytest.mark.parametrize(
    ("charset", "declared"),
    [
        ("cp1252", ""),
        ("utf-8", ""),
        ("cp1252", "UNICODE UTF-8"),
        ("iso8859-2", "8859/2"),
        ("iso8859-2", "ISO-8859-2"),
        ("utf-8", "\0"),
        ("utf-8", "punycode"),
    ],
)
def test_character_sets(charset, declared):
    text = message("PV1||I|S\xfcd \u0160^^1", modes=f"AL|NE||{declared}").decode()
    assert read(text.encode(charset)).location.ward == "S\xfcd \u0160"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("20260626105849.0000+0800", "2026-06-26T10:58:49+08:00"),
        ("20260124131539250-0330", "2026-01-24T13:15:39.250000-03:30"),
        ("202601241315", "2026-01-24T13:15:00+01:00"),
        ("20260724131500.5", "2026-07-24T13:15:00.500000+02:00"),
    ],
)
def test_timestamps(text, expected):
    assert TimeParser(ZoneInfo("Europe/Stockholm")).read(text, "OBR-7").isoformat() == expected


@pytest.mark.parametrize("text", ["20261301", "yesterday", "00010101000000", "20260101+9900"])
def test_bad_timestamps(text):
    with pytest.raises(WardbeatError, match="OBR-7 is not a time"):
        TimeParser(UTC).read(text, "OBR-7")


def test_a_time_without_a_zone_takes_that_of_the_header():
    raw = message("OBR|1||||||20260301170000", *lead(), sent="20260301170001+0900")
    decoded = read(raw)
    assert (decoded.channels[0].start, decoded.warnings) == (START, [])


@pytest.mark.parametrize("change", ["2024-03-31T01:00Z", "2024-10-27T01:00Z"])
def test_a_feed_without_zones_runs_evenly_through_a_change_of_the_clocks(change):
    reader = Reader(ReaderSettings(timezone="Europe/Stockholm"))
    for minutes in range(-90, 90, 5):
        start = datetime.fromisoformat(change) + timedelta(minutes=minutes, seconds=-1)
        [decoded] = reader.read(karolinska(waveform([0.5] * 250, start=start)))
        assert (decoded.channels[0].start, decoded.warnings) == (start, [])


@pytest.mark.parametrize(
    "bad",
    [
        {"timezone": "Mars/Olympus"},
        {"charset": "klingon"},
        {"channels": {"27": {"scale": "2.44"}}},
        {"channels": {"27": {"kind": "accelerometer"}}},
        {"default_location": {"wart": "ICU"}},
    ],
)
def test_bad_settings(bad):
    with pytest.raises(ValidationError):
        ReaderSettings(**bad)
