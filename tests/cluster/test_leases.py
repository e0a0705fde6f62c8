"""Leases and their tokens, on a real PostgreSQL."""

import asyncio
from contextlib import ExitStack, closing

import pytest
from sqlalchemy.exc import OperationalError
from sqlmodel import update

from support import wait_for
from support.levels import waveforms
from support.rig import Rig, Unsent, adt, on
from wardbeat.engine import SinkSettings
from wardbeat.engine.service.delivery import OutboxDispatcher
from wardbeat.engine.store import make_store
from wardbeat.engine.store.nodes import LeaseLost, Node, fence, sink_lease
from wardbeat.engine.store.partitions import Partition
from wardbeat.engine.store.tables import NodeRow

pytestmark = on("postgres")


@pytest.fixture
def join(rig):
    """A node that lives until the test ends, or until `expire`."""
    with ExitStack() as stack:

        def join(name, lease_s=300):
            store = stack.enter_context(closing(make_store(rig.config, name)))
            node = Node(store, lease_s, analyses=True)
            stack.enter_context(node.present())
            return node, store

        yield join


def expire(rig, node):
    with rig.store.write() as session:
        session.exec(update(NodeRow).where(NodeRow.name == node.name).values(expires_s=0))


def test_a_worker_that_wakes_after_its_lease_writes_nothing(rig, join):
    (sleeper, _), (other, _), partition = join("a"), join("b", lease_s=1), Partition()
    old = sleeper.claim(partition.name)
    rig.workers = [woken := rig.start_worker(partition, old)]
    rig.send(*waveforms("022"))
    assert other.claim(partition.name) is None

    expire(rig, sleeper)
    new = wait_for(lambda: other.claim(partition.name))
    assert new.token > old.token
    rig.journal(*waveforms("220", 3))
    before = rig.queued()
    with pytest.raises(LeaseLost):
        woken.work(rig.end())
    assert rig.queued() == before

    rig.workers = [rig.start_worker(partition, new)]
    rig.wait(1)
    assert (rig.spans("grave"), rig.spans("feed_lost")) == ([(1, 5)], [])


def test_a_node_that_is_paused_within_a_transaction_blocks_nobody(rig, join):
    (sleeper, store), (other, _) = join("a"), join("b", lease_s=1)
    lease = sleeper.claim("work")

    def oversleep():
        with store.write(alongside=True) as session:
            fence(session, lease)
            expire(rig, sleeper)
            wait_for(lambda: other.claim("work"))

    with pytest.raises(OperationalError):
        oversleep()


def test_shares_even_out_as_nodes_join(join):
    names, nodes = [f"work {number}" for number in range(8)], []
    for name, sizes in ("b", [8]), ("a", [4, 4]), ("c", [3, 3, 2]):
        nodes.append(join(name)[0])
        for node in nodes:
            for surplus in node.share(names)[1]:
                node.release(surplus)
        shares = [node.share(names)[0] for node in nodes]
        assert list(map(len, shares)) == sizes
        assert sorted(lease.name for share in shares for lease in share) == names


def test_a_send_that_outlasts_its_lease_is_put_right(rig, join):
    (sleeper, store), (other, other_store) = join("a"), join("b", lease_s=1)
    rig.send(*waveforms("022"))
    received = []

    class Prompt(Unsent):
        async def send(self, findings):
            received.extend(findings)

    async def drain(dispatcher):
        dispatcher.draining = True
        await dispatcher.run()

    successor = OutboxDispatcher(Prompt("ehr", SinkSettings()), other_store, other)

    class Overtaken(Prompt):
        async def send(self, findings):
            expire(rig, sleeper)
            wait_for(lambda: other.claim(sink_lease("ehr")))
            rig.send(*waveforms("0", 3))
            await drain(successor)
            await super().send(findings)

    asyncio.run(drain(OutboxDispatcher(Overtaken("ehr", SinkSettings()), store, sleeper)))
    assert received[-1].end is None, "the start of the alert came after its end"
    asyncio.run(drain(successor))
    assert (received[-1].kind, received[-1].end is None) == ("grave", False)


def test_partitions_find_what_one_worker_finds(tmp_path, store_table):
    beds = [waveforms("0011220" * 3, bed=str(bed), patient=None) for bed in range(6)]
    messages = [message for second in zip(*beds, strict=True) for message in second]
    messages[60:60] = [adt("admit", f"P{bed}", 3, bed=str(bed)) for bed in range(6)]
    charts = []
    for options in {}, {"store": store_table, "partition_count": 3}:
        rig = Rig(tmp_path, **options)
        with closing(rig.store):
            rig.send(*messages[:90])
            rig.restart()
            rig.send(*messages[90:])
            charts.append([each.model_dump(exclude={"revision"}) for each in rig.chart()])
    assert sum(each["kind"] == "grave" for each in charts[0]) == 18
    assert charts[1] == charts[0]
