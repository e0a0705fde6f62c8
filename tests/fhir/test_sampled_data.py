"""SampledData in all its layouts."""

import json
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.fhir_findings import START, at, fibrillation
from support.fhir_waveforms import as_observation, bundle, mdc, observation, to_fhir, to_xml
from support.peers import validation_faults
from wardbeat.adapters.fhir import document, resources
from wardbeat.adapters.fhir.reader import read_message
from wardbeat.adapters.fhir.settings import ReaderSettings
from wardbeat.engine import Channel, Location, Patient, WardbeatError, Waveform

LEADS = {"131329": "I", "131330": "II", "131331": "V1"}
NAN = float("nan")
PATIENT = Patient("7", "HOSP")


def read(resource, **settings):
    return read_message(json.dumps(resource).encode(), ReaderSettings(**settings))


def channels(resource, **settings):
    [decoded] = read(resource, **settings)
    return {channel.name: channel.samples.tolist() for channel in decoded.channels}


def component(code, data, **sampled):
    return {
        "code": code,
        "valueSampledData": observation(data, sampled=sampled)["valueSampledData"],
    }


def in_components(*components, **fields):
    return observation(valueSampledData=None, code=mdc("131328"), component=components, **fields)


def period(seconds):
    span = {"start": START.isoformat(), "end": at(seconds).isoformat()}
    return {"effectiveDateTime": None, "effectivePeriod": span}


@settings(max_examples=150)
@given(
    instants=st.lists(
        st.tuples(*[st.integers(-4000, 4000) | st.sampled_from("EUL")] * 3), min_size=2, max_size=30
    ),
    origin=st.floats(-5, 5),
    factor=st.floats(0.001, 3),
    unit=st.sampled_from([("V", 1e3), ("mV", 1), ("uV", 1e-3)]),
    rate_hz=st.sampled_from([100, 125, 250, 360, 512, 1000]),
    version=st.sampled_from(["R4", "R5", "R5 in seconds"]),
    layout=st.sampled_from(["components", "interleaved", "pieces", "observations"]),
    space=st.sampled_from([" ", "  ", "\n"]),
    xml=st.booleans(),
)
def test_every_layout_gives_the_same_signal(
    instants, origin, factor, unit, rate_hz, version, layout, space, xml
):
    sampled = {"origin": {"value": origin, "code": unit[0]}, "factor": factor} | {
        "R4": {"period": 1000 / rate_hz},
        "R5": {"period": None, "interval": 1000 / rate_hz, "intervalUnit": "ms"},
        "R5 in seconds": {"period": None, "interval": 1 / rate_hz, "intervalUnit": "s"},
    }[version]
    leads = dict(zip(LEADS, zip(*instants, strict=True), strict=True))
    cut = len(instants) // 2
    halves = [(0, slice(cut)), (cut / rate_hz, slice(cut, None))]

    def text(values):
        return space.join(map(str, values))

    if layout == "interleaved":
        data = text(value for instant in instants for value in instant)
        resource = observation(data, code=mdc(*LEADS), sampled=sampled | {"dimensions": 3})
    elif layout == "observations":
        resource = bundle(
            *(
                observation(
                    text(values[half]),
                    code=mdc(code),
                    sampled=sampled,
                    effectiveDateTime=at(t).isoformat(),
                )
                for t, half in reversed(halves)
                for code, values in leads.items()
            )
        )
    else:
        parts = [half for _, half in halves] if layout == "pieces" else [slice(None)]
        resource = in_components(
            *(
                component(mdc(code), text(values[part]), **sampled)
                for part in parts
                for code, values in leads.items()
            )
        )
    raw = json.dumps(resource).encode()
    [decoded] = read_message(to_xml(json.loads(raw)) if xml else raw)
    assert [channel.name for channel in decoded.channels] == list(LEADS.values())
    for channel, values in zip(decoded.channels, leads.values(), strict=True):
        expected = [NAN if isinstance(v, str) else (origin + factor * v) * unit[1] for v in values]
        np.testing.assert_allclose(channel.samples, expected, rtol=1e-6, atol=1e-9)
        assert (channel.rate_hz, channel.start, channel.unit) == (rate_hz, START, "mV")


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


def waveform(patient=PATIENT):
    ecg = Channel("ecg", "II", 360, START, np.array([0.5, NAN, -1.25], np.float32))
    axis = Channel("accelerometer", "Z", 50, START, np.array([1, 0.98], np.float32))
    return Waveform((ecg, axis), Location("4W", "12", "A"), patient)


@settings(max_examples=300)
@given(
    data=st.data(),
    junk=st.sampled_from(
        [None, [], {}, [[]], [{}], True, "", "#", "#bd", "1e999", 10**400, "\ud800"]
    )
    | st.floats()
    | st.integers()
    | st.text(max_size=12),
)
def test_any_damage_is_a_reading_or_a_clear_refusal(data, junk):
    offsets = {"period": None, "offsets": "0 4 8 16", "intervalUnit": "ms", "factor": 2}
    resource = bundle(as_observation(waveform()), observation(sampled=offsets, **period(1)))
    parent, key = data.draw(st.sampled_from(list(places(resource))))
    parent[key] = junk
    try:
        taken = [item for decoded in read(resource) for item in decoded.contents()]
    except WardbeatError as error:
        message = str(error)
    else:
        assert not any(np.isinf(c.samples).any() for item in taken for c in item.channels)
        return
    assert message.count(". ") >= 1, "a cause, then a cure"


@pytest.mark.parametrize("version", ["R4", "R5"])
@pytest.mark.parametrize("xml", [False, True])
@pytest.mark.parametrize("patient", [Patient("7", "HOSP"), Patient("7", "urn:oid:1.2.3"), None])
def test_a_waveform_survives_the_round_trip(version, xml, patient):
    sent = waveform(patient)
    [decoded] = read_message(to_fhir(sent, version, xml=xml))
    [back] = decoded.contents()
    assert (back.patient, back.location, decoded.warnings) == (patient, sent.location, [])
    for one, other in zip(back.channels, sent.channels, strict=True):
        assert (one.kind, one.name, one.rate_hz) == (other.kind, other.name, other.rate_hz)
        np.testing.assert_allclose(one.samples, other.samples, atol=1e-6)


def test_what_the_tests_send_as_r4_is_valid():
    assert validation_faults([as_observation(waveform()), as_observation(waveform(None))]) == []


def test_the_strip_of_our_own_alert_reads_back_at_its_own_time():
    [decoded] = read(resources.observation(fibrillation(), {"reference": "Patient/1"}))
    [strip] = decoded.channels
    assert (strip.name, strip.rate_hz, strip.start) == ("II", 250, at(-5))
    np.testing.assert_allclose(strip.samples[:3], [0.1, NAN, -0.25])


def test_r5_offsets_leave_gaps_and_coded_samples_are_missing():
    offsets = {"offsets": "4 8 12 24 28", "intervalUnit": "ms", "codeMap": "urn:x", "period": None}
    [decoded] = read(observation("1 2 off 4 5", sampled=offsets))
    assert decoded.channels[0].rate_hz == 250
    np.testing.assert_equal(decoded.channels[0].samples, [NAN, 1, 2, NAN, NAN, NAN, 4, 5])


def test_rounded_offsets_give_the_true_rate():
    offsets = " ".join(str(round(n * 1000 / 360)) for n in range(3601))
    sampled = {"offsets": offsets, "intervalUnit": "ms", "period": None}
    [channel] = read(observation("1 " * 3601, sampled=sampled))[0].channels
    assert (channel.rate_hz, channel.samples.size) == (360, 3601)


def test_long_data_loses_no_sample_where_it_is_split():
    values = np.arange(100_000) % 1999
    assert channels(observation(" ".join(map(str, values))))["II"] == values.tolist()


def test_unnamed_components_are_leads_or_pieces_as_the_period_shows():
    parts = [component(mdc("131328"), data) for data in ("1 2 3 4 5", "5 4 3 2 1")]
    assert list(channels(in_components(*parts, **period(0.02)))) == ["ECG 1", "ECG 2"]
    assert len(channels(in_components(*parts, **period(0.04)))["ECG"]) == 10
    with pytest.raises(WardbeatError, match="side by side"):
        read(in_components(*parts))


@pytest.mark.parametrize(
    ("code", "unit", "dimensions", "kind", "names"),
    [
        ({"text": "I, II, aVF"}, "mV", 3, "ecg", ["I", "II", "aVF"]),
        ({"text": "12-lead ECG"}, "mV", 2, "ecg", ["ECG 1", "ECG 2"]),
        ({"text": "Patch ECG, lead V2"}, "uV", 1, "ecg", ["V2"]),
        ({"text": "Accelerometer"}, "m/s2", 3, "accelerometer", ["X", "Y", "Z"]),
        ({"text": "Acceleration, y axis"}, "[g]", 1, "accelerometer", ["Y"]),
        ({"text": "ECG-derived respiration"}, "mV", 1, "other", ["ECG-derived respiration"]),
        ({"text": "EEG Fp1"}, "uV", 1, "other", ["EEG Fp1"]),
        ({"text": "Channel 1"}, "mV", 1, "other", ["Channel 1"]),
    ],
)
def test_channels_are_known_by_their_text(code, unit, dimensions, kind, names):
    resource = observation("1 2 3 4 5 6", code=code, unit=unit, sampled={"dimensions": dimensions})
    assert [(c.kind, c.name) for c in read(resource)[0].channels] == [(kind, n) for n in names]


def test_only_a_voltage_under_an_ecg_observation_is_ecg():
    [decoded] = read(
        in_components(
            component({"text": "Channel 1"}, "1 2"),
            component({"text": "Channel 2"}, "1 2", origin={"code": "Ohm"}),
            component(mdc("151780"), "1 2"),
        )
    )
    assert [channel.kind for channel in decoded.channels] == ["ecg", "other", "other"]


def test_leads_that_cannot_be_named_are_not_taken_for_pieces():
    parts = [component({"text": "Top"}, "1 2"), component({"text": "Side"}, "3 4 5")]
    assert channels(in_components(*parts)) == {"ECG 1": [1, 2], "ECG 2": [3, 4, 5]}


def test_a_private_code_is_mapped_by_the_setting_that_the_warning_names():
    resource = observation(code={"coding": [{"system": "urn:vendor", "code": "w7"}]}, unit=None)
    assert 'channels."w7".kind' in read(resource)[0].warnings[0]
    mapped = {"w7": {"kind": "ecg", "name": "V5", "unit": "V"}}
    assert channels(resource, channels=mapped) == {"V5": [1000, 2000, 3000, 4000]}


def test_a_time_without_a_zone_takes_the_setting_or_draws_a_warning():
    resource = observation(effectiveDateTime="2024-05-01T14:00:00")
    assert "Set timezone" in read(resource)[0].warnings[0]
    [decoded] = read(resource, timezone="Europe/Berlin")
    assert (decoded.channels[0].start, decoded.warnings) == (START, [])


def test_a_period_that_the_samples_do_not_fill_draws_a_warning():
    assert "do not fill" in read(observation(**period(1)))[0].warnings[0]


def test_a_gap_or_an_overlap_is_not_joined_over():
    times = [START + timedelta(milliseconds=ms) for ms in (0, 16, 40, 44)]
    results = read(bundle(*(observation(effectiveDateTime=time.isoformat()) for time in times)))
    pieces = [(c.start, c.samples.size) for decoded in results for c in decoded.channels]
    assert pieces == [(times[0], 8), (times[2], 4), (times[3], 4)]


def test_the_end_of_a_strip_is_no_lost_feed():
    strip = observation("1 " * 7500)
    assert [read(each)[0].continuous for each in (observation(), strip)] == [True, False]
    assert read(strip, continuous=True)[0].continuous


def test_empty_data_is_no_signal():
    assert read(observation(""))[0].contents() == []


def test_a_withdrawn_observation_is_left_out():
    assert channels(observation(status="entered-in-error")) == {}


@pytest.mark.parametrize(
    ("resource", "cause"),
    [
        *((observation(data), "not a number") for data in ("1 x", "1,2", "nan", "1e999", "1_0")),
        (observation("1e300"), "absurdly large"),
        (observation(sampled={"period": -4}), "cannot be"),
        (observation(sampled={"period": 0}), "cannot be"),
        (observation(sampled={"period": 100}), "10 Hz"),
        (observation(sampled={"period": None}), "no sampling rate"),
        (observation(sampled={"period": "soon"}), "valueSampledData.period is not valid"),
        (observation(sampled={"interval": 4}), "intervalUnit"),
        (observation(sampled={"dimensions": 3}), "do not divide"),
        (observation(sampled={"dimensions": 10**9}), "1 to 32"),
        (observation(sampled={"offsets": "0 4 8 4e9", "intervalUnit": "ms"}), "even steps"),
        (observation(sampled={"offsets": "0 8 4 12", "intervalUnit": "ms"}), "even steps"),
        (observation(unit="mmHg"), "no known unit"),
        (observation(effectiveDateTime="yesterday at noon"), "time.*cannot be read"),
        (observation(code={"text": "Accelerometer"}, unit="g"), "names no axis"),
        (in_components(*(component({"text": f"P{n}"}, "1") for n in range(40))), "over 32"),
    ],
)
def test_what_needs_a_guess_is_refused(resource, cause):
    with pytest.raises(WardbeatError, match=cause):
        read(resource)[0].contents()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("write", [json.dumps, lambda resource: to_xml(resource).decode()])
def test_a_file_is_read_however_it_was_saved(encoding, write):
    [decoded] = read_message(f"\r\n{write(observation())}\r\n".encode(encoding))
    assert decoded.channels[0].samples.tolist() == [1, 2, 3, 4]


XML = b'<Observation xmlns="http://hl7.org/fhir">%s</Observation>'
UNREADABLE = {
    "not valid JSON": b'{"resourceType": "Obs',
    "not valid UTF-8": b'{"resourceType": "\xff"}',
    "no resourceType": b"[1]",
    "is not valid UTF-8": rb'{"resourceType": "Observation", "id": "\ud800"}',
    "not valid XML": XML % b"<a>",
    "DOCTYPE or entities": b'<!DOCTYPE a [<!ENTITY e "x">]>' + XML % b"&e;",
    "nested over": b"[" * 50_000,
    "nested over 64": b"[" * 70 + b"]" * 70,
    "nested over 64 levels": XML % (b"<a>" * 20_000 + b"</a>" * 20_000),
    "100,000 elements": b"[" + b"{}," * 200_000 + b"{}]",
    "limit of 16 MB": b" " * (document.MAX_BYTES + 1),
}


@pytest.mark.parametrize("cause", UNREADABLE)
def test_an_unreadable_document_is_refused(cause):
    with pytest.raises(WardbeatError, match=cause):
        read_message(UNREADABLE[cause])


def beside_a_lead(code, unit="mm[Hg]", **sampled):
    """What the engine takes of a Bundle with a lead and this Observation, and the warnings."""
    other = observation("12 16", unit=unit, code=code, sampled=sampled)
    readings = read(bundle(observation(), other))
    taken = [c for each in readings for content in each.contents() for c in content.channels]
    assert taken[0].name == "II"
    return taken[1:], [warning for each in readings for warning in each.warnings]


@pytest.mark.parametrize(
    ("code", "unit", "kind", "first"),
    [
        (mdc("150452"), "1", "pleth", 12),
        ({"text": "Photoplethysmogram"}, None, "pleth", 12),
        (mdc("150032"), "mm[Hg]", "pressure", 12),
        ({"text": "Arterial blood pressure"}, "kPa", "pressure", 90),
    ],
)
def test_pleth_and_arterial_pressure_go_with_the_ecg(code, unit, kind, first):
    [channel], warnings = beside_a_lead(code, unit)
    assert (channel.kind, round(channel.samples[0]), warnings) == (kind, first, [])


@pytest.mark.parametrize(
    "code", [mdc("150084"), mdc("150032") | {"text": "CVP"}, {"text": "Pulmonary artery pressure"}]
)
def test_other_pressures_do_not(code):
    assert beside_a_lead(code)[0] == []


@pytest.mark.parametrize(
    "fault",
    [{"unit": None}, {"period": None}, {"period": 1000}, {"data": "1 x"}, {"dimensions": 2}],
)
def test_a_badly_described_pulse_costs_only_a_warning(fault):
    taken, warnings = beside_a_lead(mdc("150032"), **fault)
    assert taken == []
    assert "is not analysed" in warnings[0]
