"""Which failures are retried and which are final."""

import time
from email.utils import formatdate

import pytest

from support.ehr import Ehr, Reply, hang_up, outcome, stall, store_then_hang_up
from support.fhir_findings import fibrillation, heart_rate, sink_to
from wardbeat.engine import DeliveryRejected, RetryLater, WardbeatError

both_modes = pytest.mark.parametrize("transactions", [True, False])


def entries(*statuses):
    responses = [{"response": {"status": status}} for status in statuses]
    return Reply(200, {"resourceType": "Bundle", "type": "batch-response", "entry": responses})


@both_modes
@pytest.mark.parametrize(
    "fault",
    [
        *(Reply(status) for status in (401, 403, 404, 405, 408, 429, 500, 502, 503)),
        hang_up,
        store_then_hang_up,
        Reply(200, b"<html>Please sign in</html>"),
        Reply(200, {"ok": True}),
        Reply(200),
    ],
)
def test_a_passing_failure_is_retried_and_doubles_nothing(ehr, fault, transactions):
    finding = fibrillation()
    ehr.fail(fault)
    with sink_to(ehr.url, transactions=transactions) as sink:
        with pytest.raises(RetryLater):
            sink.send(finding)
        sink.send(finding)
    assert len(ehr.resources("Flag")) == len(ehr.resources("Observation")) == 1


@both_modes
@pytest.mark.parametrize("status", [400, 412, 413, 422])
def test_a_permanent_failure_is_a_rejection_that_names_no_patient(ehr, status, transactions):
    ehr.fail(Reply(status, outcome("business-rule", "P0042 is not admitted")))
    with (
        sink_to(ehr.url, transactions=transactions) as sink,
        pytest.raises(DeliveryRejected, match=f"{status}.*business-rule") as caught,
    ):
        sink.send(fibrillation())
    assert "P0042" not in str(caught.value)


def test_the_servers_own_words_can_be_asked_for(ehr):
    ehr.fail(Reply(422, outcome("invalid", "No such profile")))
    with (
        sink_to(ehr.url, show_diagnostics=True) as sink,
        pytest.raises(DeliveryRejected, match="No such profile"),
    ):
        sink.send(heart_rate())


@pytest.mark.parametrize(
    ("statuses", "error"),
    [(["201 Created", "400 Bad Request"], DeliveryRejected), (["400", "429"], RetryLater)],
)
def test_a_failed_entry_under_status_200_is_a_failure(ehr, statuses, error):
    ehr.fail(entries(*statuses))
    with sink_to(ehr.url) as sink, pytest.raises(error, match="For one entry"):
        sink.send(fibrillation())


@pytest.mark.parametrize("statuses", [[], ["201"], ["201", ""], ["201"] * 3])
def test_a_transaction_is_delivered_only_if_each_entry_is_confirmed(ehr, statuses):
    ehr.fail(entries(*statuses))
    with sink_to(ehr.url) as sink, pytest.raises(RetryLater, match="of the 2 entries"):
        sink.send(fibrillation())


def test_batches_start_small_again_after_a_failure(ehr):
    ehr.fail(Reply(504))
    with sink_to(ehr.url) as blocking:
        with pytest.raises(RetryLater):
            blocking.send(heart_rate())
        sizes = []
        for _ in range(4):
            sizes.append(blocking.sink.batch_size)
            blocking.send(heart_rate())
    assert sizes == [1, 2, 4, 8]


def test_a_conflict_is_tried_once_more(ehr):
    ehr.fail(Reply(409))
    with sink_to(ehr.url) as sink:
        sink.send(fibrillation())
        ehr.fail(Reply(409), Reply(409))
        with pytest.raises(DeliveryRejected):
            sink.send(fibrillation())
    assert len(ehr.resources("Flag")) == 1


def test_retry_after_is_passed_on(ehr):
    def wait_s(value):
        ehr.fail(Reply(429, headers={"Retry-After": value}))
        with sink_to(ehr.url) as sink, pytest.raises(RetryLater) as caught:
            sink.send(heart_rate())
        return caught.value.after_s

    assert [wait_s(value) for value in ("7", "9" * 400, "soon", "-1")] == [7, 3600, None, None]
    assert wait_s(formatdate(time.time() + 600, usegmt=True)) == pytest.approx(600, abs=60)


def test_a_server_that_never_answers_times_out(ehr):
    ehr.fail(stall)
    with sink_to(ehr.url, timeout_s=0.2) as sink, pytest.raises(RetryLater, match="timeout_s"):
        sink.send(heart_rate(patient=None))


def test_delivery_resumes_after_an_outage(ehr):
    record = ehr.add_patient("P0042")
    with sink_to(ehr.url) as sink:
        ehr.stop()
        with pytest.raises(RetryLater, match="is running"):
            sink.send(fibrillation())
        ehr.start()
        sink.send(fibrillation())
    assert [flag["subject"]["reference"] for flag in ehr.resources("Flag")] == [record]


def test_redirects_and_the_environments_proxy_are_not_followed(ehr, monkeypatch):
    with Ehr() as elsewhere:
        monkeypatch.setenv("http_proxy", elsewhere.origin)
        monkeypatch.setenv("no_proxy", "")
        ehr.fail(Reply(307, headers={"Location": elsewhere.url}))
        with sink_to(ehr.url) as sink, pytest.raises(RetryLater, match="Redirects"):
            sink.send(heart_rate())
        assert elsewhere.requests == []


def test_a_configured_proxy_is_used(ehr):
    with Ehr() as proxy, sink_to(ehr.url, proxy=proxy.origin) as sink:
        proxy.fail(entries("201", "201"))
        sink.send(heart_rate(patient=None))
    assert ([str(request) for request in proxy.requests], ehr.requests) == ([f"POST {ehr.url}"], [])


@pytest.mark.parametrize(
    ("request_start", "reply", "cure"),
    [
        ("GET", Reply(404), "FHIR base"),
        ("GET", Reply(200, b"<html/>"), "FHIR base"),
        ("GET /fhir/meta", Reply(200, {"resourceType": "X", "fhirVersion": "5.0.0"}), "R4 base"),
        ("GET /fhir/Flag", Reply(403), "Flag.*scopes"),
    ],
)
def test_check_names_the_cure(ehr, request_start, reply, cure):
    ehr.always(request_start, reply)
    with sink_to(ehr.url) as sink, pytest.raises(WardbeatError, match=cure):
        sink.check()
