"""Each fault strikes a real cluster during VF. Its EHR must end up as a calm single node's does."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import pytest
import tomli_w

from support import shared, wait_for
from support.cli import attempt, listing, run
from support.cluster import Cluster
from support.ehr import Ehr, holdings
from support.engine import Engine, is_accepted, kind_of, recorded
from wardbeat.engine import Location
from wardbeat.engine.admin.access import add_token, save_user
from wardbeat.engine.core.keys import bed_key
from wardbeat.engine.store.partitions import Partition

LAYOUT = [["intake"], ["worker", "delivery"], ["worker", "delivery"]]
PARTITIONS = [Partition(0, 2), Partition(1, 2)]
# Each partition gets a bed with VF, which starts at 214 s, and one with bigeminy.
RECORDS = {"cudb/cu01": 200, "mitdb/119": 0}
VF = "ventricular_fibrillation"
SECONDS, IN_VF_S, MENDED_S = 70, 28, 48
# The sender waits for the test here and there, and technical alerts would rightly say so.
PATIENCE = {"feed_lost_after_s": 86400, "delayed_after_s": 86400}


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory, ehr):
    shared("data")
    tables = {
        "cluster": {"partitions": len(PARTITIONS), "lease_s": 3},
        "journal": {"timeout_s": 3},
        "analysis": PATIENCE,
    }
    with Cluster(tmp_path_factory.mktemp("cluster"), ehr.url, LAYOUT, **tables) as cluster:
        yield cluster


@pytest.fixture
def cluster(running_cluster):
    running_cluster.mend()
    return running_cluster


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    settings = tomli_w.dumps({"analysis": PATIENCE})
    with Ehr() as ehr, Engine(tmp_path_factory.mktemp("calm"), ehr.url, settings) as engine:
        yield engine, ehr


class Ward:
    """Four beds that send each message until it is acknowledged, as monitors do."""

    _numbers = count()

    def __init__(self, cluster, ehr, calm):
        self.name = f"W{next(self._numbers)}"
        self._cluster, self._ehr, (self._single, self._single_ehr) = cluster, ehr, calm
        self._before = dict(holdings(ehr)), dict(holdings(self._single_ehr))
        self._old_flags = {flag["id"] for flag in self._vf_flags()}
        places, beds = (Location(self.name, None, str(number)) for number in count()), {}
        for partition in PARTITIONS:
            for record, from_s in RECORDS.items():
                bed = next(each.bed for each in places if partition.holds(bed_key(each)))
                who = {"ward": self.name, "bed": bed, "patient": f"{self.name}-{bed}"}
                beds[bed] = recorded(record, from_s, from_s + SECONDS, **who)
        self._rounds = [*zip(*beds.values(), strict=True), list(map(self._discharge, beds))]
        self._sent = 0

    def send(self, until_s=None):
        for messages in self._rounds[self._sent : until_s]:
            self._cluster.intake.deliver(messages)
            self._sent += 1

    def fibrillate(self):
        self.send(IN_VF_S)
        wait_for(lambda: self.vf_states() == ["active", "active"])

    @contextmanager
    def streaming(self, until_s):
        """Messages are in flight as the block starts."""
        with ThreadPoolExecutor(1) as pool:
            first, sending = self._sent, pool.submit(self.send, until_s)
            while self._sent == first and not sending.done():
                time.sleep(0.001)
            yield
            sending.result()

    def vf_states(self):
        return [flag["status"] for flag in self._vf_flags() if flag["id"] not in self._old_flags]

    def assert_charted_as_if_calm(self):
        self.send()
        assert all(map(is_accepted, self._single.send(m for each in self._rounds for m in each)))
        self._single.settle()
        wait_for(self._cluster.intake.is_ready)
        self._cluster.intake.settle()
        charted, expected = (
            sorted(each for each in holdings(ehr) if each[0] not in before)
            for ehr, before in zip((self._ehr, self._single_ehr), self._before, strict=True)
        )
        assert charted == expected
        assert self.vf_states() == ["inactive", "inactive"]

    def _vf_flags(self):
        flags = self._ehr.resources("Flag")
        return [flag for flag in flags if kind_of(flag) == VF]

    def _discharge(self, bed):
        return (
            f"MSH|^~\\&|ADT||||20240501140000+0000||ADT^A03|{self.name}-{bed}|P|2.5\r"
            f"EVN|A03|20240501140000+0000\rPID|||{self.name}-{bed}\rPV1||I|{self.name}^^{bed}\r"
        ).encode()


@pytest.fixture
def ward(cluster, ehr, calm):
    ward = Ward(cluster, ehr, calm)
    ward.fibrillate()
    return ward


def courier_and_other(cluster):
    """The two workers, the one that delivers first."""
    return sorted(cluster.workers, key=lambda node: "sink ehr" not in cluster.work_of(node))


def has_everything(cluster, node):
    return len(cluster.work_of(node)) == len(PARTITIONS) + 1


def unreadiness(node):
    return " ".join(node.http.get("/readyz").json()["reasons"])


def test_a_worker_is_killed_and_another_joins(cluster, ward):
    victim, survivor = courier_and_other(cluster)
    with ward.streaming(MENDED_S):
        victim.crash()
    wait_for(lambda: has_everything(cluster, survivor))
    victim.start(wait=False)
    wait_for(lambda: cluster.work_of(victim), 180)
    ward.assert_charted_as_if_calm()


def test_a_worker_is_paused_past_its_lease(cluster, ward):
    victim, survivor = courier_and_other(cluster)
    with ward.streaming(MENDED_S), victim.paused():
        wait_for(lambda: has_everything(cluster, survivor))
        cluster.intake.settle()
    with ward.streaming(SECONDS):
        wait_for(lambda: cluster.work_of(victim))
    ward.assert_charted_as_if_calm()


def test_a_worker_is_cut_off_from_nats(cluster, ward):
    victim, survivor = cluster.workers
    with ward.streaming(MENDED_S), cluster.cut_off(victim):
        wait_for(lambda: cluster.share_of(survivor) == len(PARTITIONS))
        wait_for(lambda: "journal.password" in unreadiness(victim))
    with ward.streaming(SECONDS):
        wait_for(lambda: cluster.share_of(victim))
    ward.assert_charted_as_if_calm()


def test_postgres_is_restarted(cluster, ward):
    options = "--config", cluster.intake.file
    with ward.streaming(MENDED_S):
        cluster.postgres.crash()
    for node in cluster.nodes:
        wait_for(lambda node=node: "store is unavailable" in unreadiness(node))
    status = attempt("status", *options)
    assert (status.status, "Start PostgreSQL" in status.out) == (1, True)
    cluster.postgres.start()
    ward.assert_charted_as_if_calm()
    wait_for(lambda: not any(map(unreadiness, cluster.nodes)))


def test_the_nats_server_that_leads_is_killed(cluster, ward):
    leader = cluster.stream_leader()
    with ward.streaming(MENDED_S):
        leader.kill()
    ward.assert_charted_as_if_calm()


def test_without_a_majority_of_nats_servers_nothing_is_acknowledged(cluster, ward):
    def status_blames_jetstream():
        problems = listing("status", "--config", cluster.intake.file)["problems"]
        return any("JetStream" in each and "lately refused" not in each for each in problems)

    leader = cluster.stream_leader()
    for server in cluster.nats:
        if server is not leader:
            server.kill()
    [answer] = cluster.intake.send([b"nonsense"])
    assert not is_accepted(answer)
    assert "journal cannot be written" in answer
    assert "JetStream" in unreadiness(cluster.intake)
    wait_for(status_blames_jetstream)
    cluster.mend()
    ward.assert_charted_as_if_calm()
    wait_for(lambda: not status_blames_jetstream())


def test_a_ward_change_reaches_every_worker(cluster, ward):
    options = "--config", cluster.intake.file
    run("wards", "add", ward.name, *options)
    run("plugins", "disable", "vf_vt", "--ward", ward.name, "--reason", "A test", *options)
    ward.send(IN_VF_S + 2)
    wait_for(lambda: ward.vf_states() == ["inactive", "inactive"])
    ward.send()
    cluster.intake.settle()


def test_the_console_on_the_intake_shows_and_steers_the_other_nodes(cluster, ward, ehr):
    with cluster.store.write() as session:
        save_user(session, "test", "nurse", "clinician", [ward.name], new=True)
        headers = {"Authorization": f"Bearer {add_token(session, 'test', 'nurse', None)}"}

    def call(method, path, **options):
        path = f"/api/wards/{ward.name}{path}"
        return cluster.intake.http.request(method, path, headers=headers, **options).json()

    call("GET", "/live")
    ward.send(IN_VF_S + 5)
    wait_for(lambda: sum(bool(tile["trace"]) for tile in call("GET", "/live")["tiles"]) == 4)

    vf = next(each for each in call("GET", "/alerts") if each["kind"] == VF)
    call("PUT", f"/alerts/{vf['id']}/review", json={"verdict": "confirmed"})
    wait_for(
        lambda: (VF, "final") in [(kind_of(o), o["status"]) for o in ehr.resources("Observation")]
    )
    assert "intake" in cluster.workers[0].http.get("/").json()["detail"]
    ward.send()
    cluster.intake.settle()


def test_a_worker_leaves(cluster, ward):
    leaver, stayer = courier_and_other(cluster)

    def evictions():
        logs = "".join(node.log for node in cluster.nodes)
        return re.findall(rf":{leaver.process.pid}:\S+ has not renewed", logs)

    before = evictions()
    with ward.streaming(MENDED_S):
        assert leaver.stop() == 0
    wait_for(lambda: has_everything(cluster, stayer))
    ward.assert_charted_as_if_calm()
    assert evictions() == before, "nobody had to wait for its lease to end"
    assert not any("The analysis failed" in node.log for node in cluster.nodes)
