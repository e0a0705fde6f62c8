"""The JetStream journal, against one real server."""

import asyncio
import secrets
from contextlib import aclosing, asynccontextmanager
from random import Random

import nats
import pytest
import trustme

from support import wait_for
from support.levels import waveforms
from support.rig import on
from support.servers import NatsServer
from wardbeat.engine import Config, Host, WardbeatError
from wardbeat.engine.admin.routing import make_journal
from wardbeat.engine.core.health_reports import NodeReport
from wardbeat.engine.store import appending, journal
from wardbeat.engine.store.nodes import Node
from wardbeat.engine.store.partitions import Partition
from wardbeat.engine.worker.relay import Relay


@pytest.fixture(scope="module")
def server():
    with NatsServer() as server:
        wait_for(server.is_healthy)
        yield server


@pytest.fixture
def table(server):
    stream = f"test-{secrets.token_hex(4)}"
    return {"servers": [server.url], "stream": stream, "replicas": 1}


def make(table):
    tables = {"store": {"url": "postgresql://"}, "journal": {"type": "jetstream", **table}}
    return make_journal(Config.parse(tables), Host())


@asynccontextmanager
async def opened(table, owner="site", after=0):
    async with closed_after(make(table)) as log:
        await log.open(owner, after)
        yield log


@asynccontextmanager
async def closed_after(log):
    try:
        yield log
    finally:
        await log.close()


async def read(log, slots, after, until):
    records = []
    async with aclosing(log.follow(slots, after)) as batches:
        async for batch in batches:
            records += batch
            if records and records[-1][0] >= until:
                break
    return records


def refusal(table):
    async def attempt():
        async with opened(table):
            pass

    with pytest.raises(WardbeatError) as refused:
        asyncio.run(attempt())
    return str(refused.value)


def test_a_reader_gets_its_slots_and_what_is_for_all_in_order(table):
    random = Random(0)
    sizes = [random.choice([0, 1, 3000]) for _ in range(60)] + [1_000_000, 1_000_001, 5_000_000]
    random.shuffle(sizes)
    records = [(random.choice([None, 1, 2, 12]), random.randbytes(size)) for size in sizes]

    async def check():
        async with opened(table, after=500) as log:
            positions = await asyncio.gather(*(log.append(*each) for each in records))
            last = await log.append(None, b"last")
            assert (min(positions) > 500, await log.last_position()) == (True, last)
            stored = sorted(zip([*positions, last], [*records, (None, b"last")], strict=True))
            for slots, after in ([1], 0), ([2, 12], stored[30][0]), ([1, 2, 12], stored[-3][0]):
                wanted = [(at, r) for at, (slot, r) in stored if slot in (None, *slots)]
                assert await read(log, slots, after, last) == [w for w in wanted if w[0] > after]

    asyncio.run(check())


def test_a_reader_goes_on_where_it_was_after_the_server_is_killed(server, table):
    async def check():
        async with opened(table) as log, aclosing(log.follow([1], 0)) as batches:
            seen = []
            for record in b"before", b"after":
                await log.append(1, record)
                while not (batch := await anext(batches)):
                    pass
                seen += batch
                server.kill()
                server.start()
            assert seen == [(1, b"before"), (2, b"after")]

    asyncio.run(check())
    wait_for(server.is_healthy)


def test_another_stores_stream_is_refused(table):
    async def make_it():
        async with opened(table, owner="another site"):
            pass

    asyncio.run(make_it())
    assert "not made for this store" in refusal(table)


def test_one_server_cannot_keep_three_copies(table):
    assert "journal.replicas = 1" in refusal(table | {"replicas": 3})


@pytest.mark.parametrize("way", ["password", "token"])
def test_credentials_and_tls(tmp_path, monkeypatch, way):
    authority, ca, identity = trustme.CA(), str(tmp_path / "ca"), str(tmp_path / "identity")
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(identity)
    tls = {"cert_file": identity, "key_file": identity, "ca_file": ca, "verify": True}
    user = {"user": "wardbeat"} if way == "password" else {}
    monkeypatch.setenv("RIGHT", "open-sesame")
    monkeypatch.setenv("WRONG", "hunter2")

    async def append(table):
        async with opened(table) as log:
            return await log.append(1, b"x")

    with NatsServer(tls=tls, authorization={**user, way: "open-sesame"}) as server:
        good = {"servers": [server.url], "replicas": 1, **user, way: {"env": "RIGHT"}}
        good["tls"] = {"ca_file": ca, "cert_file": identity}
        wait_for(server.is_healthy)
        assert asyncio.run(append(good)) == 1
        wrong = refusal(good | {way: {"env": "WRONG"}})
        assert (f"journal.{way}" in wrong, "hunter2" in wrong) == (True, False)
        assert "journal.tls" in refusal(good | {"tls": {"cert_file": identity}})
        assert "journal.tls" in refusal(good | {"tls": {"ca_file": ca}, "timeout_s": 3})


def test_nothing_is_sent_in_the_clear_once_tls_is_set(server, table):
    assert "journal.tls" in refusal(table | {"tls": {}})
    assert "journal.tls" in refusal(table | {"servers": [server.url.replace("nats:", "tls:")]})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"servers": ["nats://user:hunter2@127.0.0.1"]}, "give credentials as"),
        ({"servers": []}, "servers"),
        ({"servers": ["nats://127.0.0.1", "nats://127.0.0.2"]}, "name only one server"),
        ({"password": "hunter2", "user": "a"}, "keep secrets out"),
        ({"user": "a"}, "both user and password"),
        ({"stream": "a.b"}, "stream"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is_repeated(table, change, cause):
    message = refusal(table | change)
    assert (cause in message, "hunter2" in message) == (True, False)


def rows_of(rig, levels, start_s=0):
    each_second = waveforms(levels, start_s)
    return [journal.accepted_row("monitors", b"", [each], rig.now_s) for each in each_second]


@on("postgres")
def test_only_what_is_analysed_is_trimmed_and_a_lost_stream_is_made_anew(
    rig, server, table, monkeypatch
):
    monkeypatch.setattr(appending, "_MARK_S", 0)
    rig.send(*waveforms("00"))
    appender = appending.make_appender(rig.store, make(table))
    appender.register()

    async def check():
        async with closed_after(appender), await nats.connect(server.url) as client:

            async def left_after_trimming():
                for _ in range(3):
                    await appender.trim()
                return (await client.jetstream().stream_info(table["stream"])).state.messages

            assert await appender.append(rows_of(rig, "000", 2), {}) == 5
            assert await left_after_trimming() == 3
            rig.send(*waveforms("000", 2))  # as the relay would
            rig.wait(1)
            assert await left_after_trimming() == 0

            await client.jetstream().delete_stream(table["stream"])
            await appender.look()
            assert await appender.append(rows_of(rig, "0", 5), {}) == 6

    asyncio.run(check())


@on("postgres")
def test_a_node_with_another_stream_than_the_rest_takes_nothing(rig, table):
    right = appending.make_appender(rig.store, make(table))
    wrong = appending.make_appender(rig.store, make(table | {"stream": f"{table['stream']}-typo"}))
    right.register()
    node = Node(rig.store, lease_s=60, analyses=False)

    async def check():
        async with closed_after(right), closed_after(wrong):
            await right.look()
            node.report(NodeReport(updated_s=0, journal=right.identity))
            with pytest.raises(WardbeatError, match="have another journal"):
                await wrong.append(rows_of(rig, "0"), {})

    with node.present():
        asyncio.run(check())


@on("postgres")
def test_time_runs_on_for_beds_that_are_cut_off_from_the_journal(rig, server, table):
    rig.send(*waveforms("00"))
    appending.make_appender(rig.store, make(table)).register()
    node = Node(rig.store, lease_s=60, analyses=True)
    with node.present():
        partition = Partition()
        leases = {partition: node.claim(partition.name)}
        relay = Relay(make(table | {"timeout_s": 1}), rig.store, leases, rig.worker.position)
        server.kill()
        try:
            assert "JetStream" in wait_for(lambda: relay.problem)
            failed_s = relay.end.time_s
            wait_for(lambda: relay.end.time_s > failed_s + 1)
            assert relay.end.open_since_s <= failed_s, "the silence goes on counting"
        finally:
            server.start()
        wait_for(lambda: relay.problem is None)
        relay.stop()
