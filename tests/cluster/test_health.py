"""What the nodes say of themselves and of each other, on a real PostgreSQL."""

import asyncio
import time
from contextlib import ExitStack, closing
from random import Random
from unittest.mock import patch

import pytest

from support.levels import waveforms
from support.rig import on
from wardbeat.engine import Config
from wardbeat.engine.admin.status import read_status
from wardbeat.engine.service import health
from wardbeat.engine.service.intake import JournalWriter
from wardbeat.engine.service.reachability import Reachability
from wardbeat.engine.store import make_store, nodes
from wardbeat.engine.store.appending import Appender

PAGERS = {"type": "acm", "wards": ["4W"]}


@pytest.fixture
def join(rig, store_table):
    """An intake node with these tables. It reports each time that it is called."""
    with ExitStack() as stack:

        def join(**tables):
            config = Config.parse({"store": store_table, **tables})
            store = stack.enter_context(closing(make_store(config)))
            node = nodes.Node(store, lease_s=300, analyses=False)
            stack.enter_context(node.present())
            parts = health.Parts(
                ["intake"], JournalWriter(Appender(store), config.limits), {}, [], {}
            )
            watch = health.Health(config, store, node, parts, [])

            def report():
                for _ in range(2):  # What one round finds, the next one tells.
                    asyncio.run(watch.report_once())
                with store.read() as session:
                    return read_status(session, config)

            return report

        yield join


def clock_ahead(name, seconds):
    """For the one module that reads that clock."""

    class Clock:
        time, monotonic = time.time, time.monotonic

    setattr(Clock, name, lambda: getattr(time, name)() + seconds)
    return patch.object(nodes if name == "time" else health, "time", Clock)


@on("postgres")
def test_settings_that_differ_between_nodes_are_named(join):
    join(sinks={"pagers": PAGERS})()
    alike = join(sinks={"pagers": PAGERS | {"host": "127.0.0.2"}}, analysis={"processes": 4})
    assert "differ" not in str(alike()["problems"])
    other = join(sinks={"pagers": PAGERS | {"wards": ["ICU"]}}, analysis={"late_after_s": 5})
    assert "differ in analysis.late_after_s, sinks.pagers." in str(other()["problems"])


@on("postgres")
def test_the_lag_grows_while_no_worker_runs(rig, join):
    report = join()
    rig.journal(*waveforms("00"))
    report()
    with clock_ahead("monotonic", 600):
        status = report()
        assert status["lag_s"] >= 600
        assert "No node serves: partition 0 of 1" in str(status["problems"])
        rig.wait(1)
        assert report()["lag_s"] == 0


@on("postgres")
@pytest.mark.parametrize("error_s", [-600, 0, 600])
def test_a_wrong_clock_is_named(join, error_s):
    with clock_ahead("time", error_s):
        assert ("Run NTP" in str(join()()["problems"])) == bool(error_s)


@pytest.mark.parametrize("outage_s", [1, 4, 6, 9, 60])
def test_an_outage_for_all_makes_no_node_look_better_than_another(outage_s):
    random = Random(outage_s)
    trackers = [(Reachability(), random.randrange(10), random.uniform(0, 2)) for _ in range(6)]
    for tenth in range(1000):
        now_s = tenth / 10
        for tracker, phase, slowness_s in trackers:
            if tenth % 10 == phase and not 20 <= now_s < 20 + outage_s + slowness_s:
                tracker.note_answer(now_s)
        reaches = {tracker.reach(now_s) for tracker, _, _ in trackers}
        assert not reaches >= {"steady", "lost"}
    assert reaches == {"steady"}
    assert {tracker.reach(now_s + 6) for tracker, _, _ in trackers} == {"lost"}
