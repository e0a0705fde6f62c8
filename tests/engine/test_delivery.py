"""The outbox and the real FHIR sink, against an EHR that misbehaves."""

import asyncio
import json
import time

import pytest
from sqlmodel import select

from support import wait_for
from support.delivering import depths, dispatching, drain, sinks_for
from support.ehr import Ehr, Reply, hang_up, outcome, stall, store_then_hang_up
from support.engine import kind_of
from support.levels import waveforms
from support.rig import Rig, on_both
from wardbeat.engine import Config, Host
from wardbeat.engine.admin.routing import make_sinks
from wardbeat.engine.service import backoff, delivery
from wardbeat.engine.store import resends
from wardbeat.engine.store.shedding import shed_measurements
from wardbeat.engine.store.tables import AuditRow, OutboxRow


@pytest.fixture
def ehr():
    with Ehr() as ehr:
        yield ehr


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(backoff, "_FIRST_WAIT_S", 0.01)


def delivering(rig, **ehrs):
    tables = {name: {"type": "fhir", "url": ehr.url} for name, ehr in ehrs.items()}
    return dispatching(rig, sinks_for(**tables))


def flags(ehr):
    return [(kind_of(flag), flag["status"]) for flag in ehr.resources("Flag")]


def failing_on(kind, reply):
    return lambda ehr, request: (
        reply if f'"{kind}"'.encode() in request.body else ehr.answer(request)
    )


def test_passing_failures_are_retried_and_double_nothing(rig, ehr):
    rig.send(*waveforms("0110"))
    ehr.fail(hang_up, store_then_hang_up, *(Reply(code) for code in (401, 408, 429, 500, 503)))
    with delivering(rig, ehr=ehr) as dispatcher:
        wait_for(lambda: not depths(rig) and not dispatcher.problem)
    assert flags(ehr) == [("mild", "inactive")]


def test_retry_after_is_the_least_wait(rig, ehr):
    rig.send(*waveforms("011"))
    ehr.fail(Reply(429, headers={"Retry-After": "120"}))
    sink = make_sinks(Config.parse({"sinks": {"ehr": {"type": "fhir", "url": ehr.url}}}), Host())[
        "ehr"
    ]

    dispatcher = delivery.OutboxDispatcher(sink, rig.store)

    async def try_once():
        await drain(dispatcher)
        await sink.close()

    began_s = time.monotonic()
    asyncio.run(try_once())
    assert began_s <= dispatcher._schedule.held_until_s - 120 <= time.monotonic()


def test_a_lasting_401_holds_the_queue_with_a_warning(rig, ehr):
    rig.send(*waveforms("011"))
    ehr.always("POST", Reply(401))
    with delivering(rig, ehr=ehr) as dispatcher:
        assert "401" in wait_for(lambda: dispatcher.problem)
        assert depths(rig) == {("ehr", False): 1}
        ehr.always("POST", None)
        wait_for(lambda: flags(ehr))


@on_both
def test_after_an_outage_grave_alerts_go_first_and_each_in_order(rig, ehr):
    ehr.stop()
    rig.send(*waveforms("0" * 60 + "110", bed="1"), *waveforms("01220", bed="2"))
    with delivering(rig, ehr=ehr) as dispatcher:
        wait_for(lambda: dispatcher.problem)
        ehr.start()
        wait_for(lambda: not depths(rig))
    bundles = [json.loads(request.body) for request in ehr.requests if request.method == "POST"]
    written = [entry["resource"] for bundle in bundles for entry in bundle["entry"]]
    assert [(kind_of(r), r["status"]) for r in written if r["resourceType"] == "Flag"][:4] == [
        ("mild", "active"),
        ("mild", "inactive"),
        ("grave", "active"),
        ("grave", "inactive"),
    ]
    assert kind_of(written[-1]) == "age"


@on_both
def test_a_rejection_is_a_dead_letter_that_blocks_nothing_and_can_be_retried(rig, ehr):
    rig.send(*waveforms("0220"), *waveforms("0110", bed="2"))
    ehr.always("POST", failing_on("grave", Reply(422, outcome("invalid", "No"))))
    with delivering(rig, ehr=ehr):
        wait_for(lambda: depths(rig) == {("ehr", True): 2})
        assert flags(ehr) == [("mild", "inactive")]
        ehr.always("POST", None)
        with rig.store.write() as session:
            oldest = session.exec(select(OutboxRow).order_by(OutboxRow.id)).first()
            resends.retry(session, [oldest], "test")
        wait_for(lambda: depths(rig) == {("ehr", True): 1})
    assert flags(ehr) == [("mild", "inactive"), ("grave", "inactive")]


@on_both
def test_a_finding_that_always_breaks_the_ehr_does_not_hold_back_the_rest(rig, ehr):
    rig.send(*waveforms("022"), *waveforms("0110", bed="2"))
    ehr.always("POST", failing_on("grave", Reply(500)))
    with delivering(rig, ehr=ehr) as dispatcher:
        wait_for(lambda: flags(ehr) == [("mild", "inactive")])
        wait_for(lambda: depths(rig) == {("ehr", False): 1})
        assert dispatcher.problem


def test_a_stalled_sink_delays_no_other(tmp_path, ehr):
    rig = Rig(tmp_path, slow={})
    rig.send(*waveforms("0220"))
    with Ehr() as slow:
        slow.always("", stall)
        with delivering(rig, slow=slow, ehr=ehr):
            wait_for(lambda: flags(ehr) == [("grave", "inactive")])
            assert depths(rig)["slow", False] == 4


@on_both
def test_only_the_full_sinks_oldest_measurements_are_shed(tmp_path, store_table):
    rig = Rig(tmp_path, store=store_table, small={"kinds": ["age"]})
    rig.send(*waveforms("0220" + "0" * 180))
    before, small = rig.queued(), rig.queued("small")
    ages = [each for each in before if each.kind == "age"]
    shed_measurements(rig.store, len(before) - 2)
    assert rig.queued() == [each for each in before if each not in ages[:2]]
    assert rig.queued("small") == small == ages
    shed_measurements(rig.store, 1)
    assert rig.queued() == [each for each in before if each not in ages]
    with rig.store.read() as session:
        audited = session.exec(select(AuditRow).where(AuditRow.target == "sink ehr")).all()
    assert [row.detail for row in audited] == ["2 measurements", "1 measurements"]
    rig.store.close()
