"""No alarm waits behind another's failure. Waits here are an hour long, so any would show."""

import asyncio
import time

import pytest

from support import wait_for
from support.delivering import Pager, depths, dispatching, drain, sinks_for
from support.ehr import Ehr, Reply, stall
from support.engine import kind_of
from support.levels import waveforms
from support.rig import Unsent
from wardbeat.engine import SinkSettings
from wardbeat.engine.service import backoff, delivery
from wardbeat.engine.service.delivery import OutboxDispatcher
from wardbeat.engine.store.outbox import Urgency


@pytest.fixture
def endless_waits(monkeypatch):
    monkeypatch.setattr(backoff, "_FIRST_WAIT_S", 3600)
    monkeypatch.setattr(backoff, "_LONGEST_WAIT_S", dict.fromkeys(Urgency, 3600))


def raise_alarms(rig, levels, count):
    rig.send(*(w for n in range(count) for w in waveforms(levels, bed=f"b{n}", patient=f"BAD{n}")))


@pytest.mark.parametrize(("code", "count"), [("AR", 12), (None, 3)])
@pytest.mark.parametrize("levels", ["0220", "0110"])
def test_a_page_passes_alarms_that_are_refused_or_unanswered(
    rig, endless_waits, levels, code, count
):
    raise_alarms(rig, levels, count)
    with Pager() as pager, dispatching(rig, sinks_for(ehr=pager.table())):
        pager.answer = lambda patient, *_: "AA" if patient == "P1" else code
        wait_for(lambda: len(pager.offered) >= 3)
        rig.send(*waveforms("0220"))
        wait_for(lambda: len(pager.accepted) == 2)
    assert pager.accepted == [("P1", "Grave", "start"), ("P1", "Grave", "end")]
    assert {phase for patient, _, phase in pager.offered if patient != "P1"} == {"start"}


@pytest.mark.parametrize("fault", [Reply(500), stall])
@pytest.mark.parametrize("levels", ["022", "011"])
def test_a_flag_passes_findings_that_break_the_ehr(rig, endless_waits, levels, fault):
    raise_alarms(rig, levels, 4)
    with Ehr() as ehr:
        ehr.always("POST", lambda _, r: fault(ehr, r) if b"BAD" in r.body else ehr.answer(r))
        with dispatching(rig, sinks_for(ehr={"type": "fhir", "url": ehr.url, "timeout_s": 3600})):
            wait_for(lambda: any(request.method == "POST" for request in ehr.requests))
            rig.send(*waveforms("022"))
            [flag] = wait_for(lambda: ehr.resources("Flag"))
    assert (kind_of(flag), flag["subject"]["identifier"]["value"]) == ("grave", "P1")


@pytest.mark.parametrize(("status", "most_tries"), [(500, 150), (429, 90)])
def test_a_receiver_that_is_down_is_spared_and_a_new_alarm_goes_once_it_is_back(
    rig, monkeypatch, status, most_tries
):
    raise_alarms(rig, "022", 45)
    skipped_s, monotonic = [0.0], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + skipped_s[0])

    async def outage(ehr):
        [sink] = sinks_for(ehr={"type": "fhir", "url": ehr.url, "find_patients": False}).values()
        dispatcher, waits_s = OutboxDispatcher(sink, rig.store), []
        ehr.always("POST", Reply(status))
        end_s = time.monotonic() + 40
        while time.monotonic() < end_s:
            await drain(dispatcher)
            skipped_s[0] += 2 * delivery._IDLE_S
        tries = len(ehr.requests)
        ehr.always("POST", lambda _, r: Reply(500) if b"BAD" in r.body else ehr.answer(r))
        rig.send(*waveforms("022"))
        while not ehr.resources("Flag"):
            await drain(dispatcher)
            waits_s.append(delivery._IDLE_S)
            skipped_s[0] += waits_s[-1]
        await sink.close()
        return tries, sum(waits_s)

    with Ehr() as ehr:
        tries, waited_s = asyncio.run(outage(ehr))
    assert tries <= most_tries
    assert waited_s <= 2


def test_a_third_partys_sink_gets_one_send_at_a_time(rig):
    class Slow(Unsent):
        running = most = 0

        async def send(self, findings):
            self.running += 1
            self.most = max(self.most, self.running)
            await asyncio.sleep(0.3)
            self.running -= 1

    raise_alarms(rig, "022", 2)
    sink = Slow("ehr", SinkSettings())
    with dispatching(rig, {"ehr": sink}):
        wait_for(lambda: not depths(rig))
    assert sink.most == 1
