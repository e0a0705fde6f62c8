import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message
from hypothesis import given, settings
from hypothesis import strategies as st

from support import free_port
from support.mllp import ack, fields, read, receiver, write_certificates
from wardbeat.adapters.common.tls import ServerTls
from wardbeat.adapters.hl7v2.alarm import AlarmSettings, encode_alarm
from wardbeat.adapters.hl7v2.message import parse
from wardbeat.adapters.hl7v2.sink import AcmSettings, AcmSink
from wardbeat.engine import Alert, DeliveryRejected, Finding, Location, Patient, RetryLater, Review
from wardbeat.engine.core.kinds import ENGINE_KINDS

PHASES = ["start", "update", "absorbed", "escalate", "deescalate", "end"]


def finding(phase="start", priority="high", age_s=0, **changes):
    time = datetime.now(UTC) - timedelta(seconds=age_s)
    ended = time if phase in ("end", "absorbed") else None
    return Finding(
        id="episode-1",
        revision=PHASES.index(phase) + 1,
        category="episode",
        kind="ventricular_fibrillation",
        title="Ventricular fibrillation",
        mdc=("199806", "MDC_EVT_ECG_V_FIB"),
        plugin="vf_vt",
        plugin_version="1",
        source="monitors",
        location=Location("ICU", "2", "3"),
        patient=Patient("SECRET77", "HOSP"),
        start=time,
        detected=time,
        alert=Alert(id="alert-1", phase=phase, priority=priority, raised=time, ended=ended),
    ).model_copy(update=changes)


def page(findings, *script, server_tls=None, **options):
    """The messages that a sink sent, and the errors that it raised."""

    async def scenario():
        errors = []
        async with receiver(*script, tls=server_tls) as (port, received):
            sink = AcmSink("pagers", AcmSettings(host="127.0.0.1", port=port, **options))
            await sink.check()
            for each in filter(sink.wants, findings):
                try:
                    await sink.send([each])
                except (RetryLater, DeliveryRejected) as error:
                    errors.append(error)
            await sink.close()
        return received, errors

    return asyncio.run(scenario())


def facets(message):
    return [row.get(5) for row in parse(message)[0].segments if row.name == "OBX"]


def phases(messages):
    return [facets(message)[2] for message in messages]


def test_an_alert_keeps_one_id_from_start_to_end():
    story = [finding("start", "low"), finding("absorbed"), finding("escalate"), finding("end")]
    received, errors = page([finding(alert=None), *story])
    assert errors == []
    assert [facets(message)[2:] for message in received] == [
        ["start", "active", "enabled", "PL", "SP"],
        ["escalate", "active", "enabled", "PH", "SP"],
        ["end", "inactive", "enabled", "PH", "SP"],
    ]
    assert {fields(message, "OBR")[29] for message in received} == {"^alert-1&WARDBEAT"}
    assert len({fields(message, "MSH")[10] for message in received}) == 3
    assert fields(received[0], "OBX")[3] == "199806^MDC_EVT_ECG_V_FIB^MDC"
    assert read(received[0]).patient == Patient("SECRET77", "HOSP")


def test_a_verdict_acknowledges_an_open_alert_and_never_ends_or_repeats_one():
    review = Review(verdict="rejected", by="nurse", time=datetime.now(UTC))
    over = finding("end").alert.model_copy(update={"phase": "update"})
    story = [finding(), finding("update", review=review), finding("end", review=review)]
    received, _ = page([*story, finding(alert=over, review=review)])
    assert [facets(message)[2:5] for message in received] == [
        ["start", "active", "enabled"],
        ["acknowledged", "active", "acknowledged"],
        ["end", "inactive", "enabled"],
    ]


@pytest.mark.parametrize(
    "each", [finding(), finding("end"), finding(patient=None, mdc=None, technical=True)]
)
def test_alarms_pass_strict_validation(each):
    text = encode_alarm(each, each.alert, AlarmSettings()).decode()
    assert parse_message(text, VALIDATION_LEVEL.STRICT).validate()


@settings(max_examples=20)
@given(st.text("|^~\\&EFSX0\xe9 \r\x1c", max_size=12))
def test_text_stays_text(text):
    text = f"a{text}z"
    each = finding(title=text, patient=Patient(text, text), location=Location(text, None, text))
    message = encode_alarm(each, each.alert, AlarmSettings())
    shown = text.replace("\r", " ").replace("\x1c", " ")
    decoded = read(message)
    assert (decoded.patient, decoded.location) == (
        Patient(shown, shown),
        Location(shown, None, shown),
    )
    assert facets(message)[0] == shown


def test_old_signal_pages_nobody_and_leaves_dead_letters():
    received, errors = page([finding(phase, age_s=3600, late=True) for phase in PHASES])
    assert received == []
    assert [type(error) for error in errors] == [DeliveryRejected] * 2
    assert all("max_age_s" in str(error) and "SECRET77" not in str(error) for error in errors)


def test_age_is_judged_by_our_clock():
    assert phases(page([finding(age_s=3600, clock_offset_s=3600)])[0]) == ["start"]
    assert page([finding(clock_offset_s=-3600)])[0] == []


@pytest.mark.parametrize("kind", ENGINE_KINDS, ids=lambda kind: kind.name)
def test_technical_alarms_are_valid_and_name_the_facility(kind):
    about = {"kind": kind.name, "title": kind.title, "mdc": kind.mdc, "technical": True}
    each = finding(priority=kind.priority, location=Location("ICU", "2", "3", "North"), **about)
    [message], _ = page([each])
    assert parse_message(message.decode(), VALIDATION_LEVEL.STRICT).validate()
    assert (fields(message, "PV1")[3], facets(message)[0]) == ("ICU^2^3^North", kind.title)


def test_an_end_is_sent_however_old_if_its_start_may_have_been():
    async def lose_the_answer(peer, _):
        peer.writer.close()

    start, end = (finding(phase, age_s=3600, late=True) for phase in ("start", "end"))
    assert phases(page([end])[0]) == ["end"]
    assert phases(page([finding(late=True), start, end], lose_the_answer)[0]) == ["start", "end"]


@pytest.mark.parametrize(
    ("code", "age_s", "expected"),
    [("AR", 0, RetryLater), ("AE", 0, DeliveryRejected), ("AR", 3600, DeliveryRejected)],
)
def test_a_refusal_names_no_patient_and_a_resend_keeps_its_id(code, age_s, expected):
    async def refuse(peer, control_id):
        await peer.write(ack(control_id, code, "ERR||||E||||No such patient SECRET77"))

    received, [error] = page([finding("end", age_s=age_s)] * 2, refuse)
    assert isinstance(error, expected)
    assert "SECRET77" not in str(error)
    assert fields(received[0], "MSH")[10] == fields(received[1], "MSH")[10]


def test_over_tls_with_a_client_certificate(tmp_path):
    files = write_certificates(tmp_path)
    server = ServerTls(cert_file=files["server"], client_ca_file=files["ca"]).context()
    client = {"ca_file": files["ca"], "cert_file": files["client"]}
    assert phases(page([finding()], server_tls=server, tls=client)[0]) == ["start"]


def test_check_fails_with_nobody_listening():
    with pytest.raises(RetryLater, match="Cannot connect"):
        asyncio.run(AcmSink("pagers", AcmSettings(host="127.0.0.1", port=free_port())).check())
