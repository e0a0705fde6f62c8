"""A whole cluster on loopback: PostgreSQL, three NATS servers, and real `serve` processes."""

import os
import secrets
import signal
import tomllib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import tomli_w

from support import wait_for
from support.engine import Engine, is_accepted
from support.servers import Postgres, nats_cluster
from wardbeat.engine import load_config
from wardbeat.engine.admin.status import read_status
from wardbeat.engine.core.keys import bed_key
from wardbeat.engine.store import make_store, partitions


class Node(Engine):
    """Keywords replace tables of the smallest configuration."""

    def __init__(self, folder, ehr_url, roles, **tables):
        super().__init__(folder, ehr_url)
        self.roles = roles
        self.options = [word for role in roles for word in ("--role", role)]
        self.file = self.folder / "wardbeat.toml"
        self.file.write_text(tomli_w.dumps(tomllib.loads(self.file.read_text()) | tables))

    @property
    def is_running(self):
        return self.process is not None and self.process.poll() is None

    def deliver(self, messages):
        """Send until each is acknowledged, as monitors do. No two may be of one bed."""
        waiting = list(messages)

        def all_accepted():
            answers = zip(waiting, self.send(waiting), strict=True)
            waiting[:] = [message for message, answer in answers if not is_accepted(answer)]
            return not waiting

        wait_for(all_accepted, 180)

    def signal_all(self, number):
        """As if to its machine: to `serve` and to its analysis processes."""
        pid = self.process.pid
        for each in [pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]:
            with suppress(ProcessLookupError):
                os.kill(int(each), number)

    def crash(self):
        self.signal_all(signal.SIGKILL)
        self.process.wait()

    @contextmanager
    def paused(self):
        self.signal_all(signal.SIGSTOP)
        try:
            yield
        finally:
            self.signal_all(signal.SIGCONT)


class Cluster:
    """`layout` has the roles of each node, and the first takes the messages in.

    With `durable`, the servers flush each write to disk.
    """

    def __init__(self, folder, ehr_url, layout, *, durable=False, **tables):
        self._folder, self._ehr_url, self._layout, self._tables = folder, ehr_url, layout, tables
        self._users, self._password = [f"node-{n}" for n in range(len(layout))], secrets.token_hex()
        jetstream = {"store_dir": "data"} | ({"sync_interval": "always"} if durable else {})
        self.nats = nats_cluster(jetstream=jetstream, authorization=self._admitting(self._users))
        self.postgres = Postgres(durable)

    def __enter__(self):
        with ExitStack() as stack:
            for server in (*self.nats, self.postgres):
                stack.enter_context(server)
            store = stack.enter_context(self.postgres.store())
            self.nodes = [
                self._make_node(user, roles, store)
                for user, roles in zip(self._users, self._layout, strict=True)
            ]
            self.intake = self.nodes[0]
            self.workers = [node for node in self.nodes if "worker" in node.roles]
            self.config = load_config(self.intake.file)
            self.store = make_store(self.config)
            stack.callback(self.store.close)
            for node in self.nodes:
                stack.push(node.start(wait=False))
            self.mend()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error):
        self._stack.close()

    def mend(self):
        """Start whatever is down, and wait until every worker has its share."""
        for server in (*self.nats, self.postgres):
            if server.process.poll() is not None:
                server.start()
        for node in self.nodes:
            if not node.is_running:
                node.start(wait=False)
        for server in self.nats:
            wait_for(server.is_healthy, 180)
        for node in self.nodes:
            wait_for(node.is_ready, 180)
        self.store.close()  # Its connections may be from before a restart.
        wait_for(self._is_shared_out, 180)

    @contextmanager
    def cut_off(self, node):
        """From NATS, whose servers drop its connections and refuse new ones."""
        self._admit(user for user in self._users if user != node.folder.name)
        try:
            yield
        finally:
            self._admit(self._users)

    def status(self):
        with self.store.read() as session:
            return read_status(session, self.config)

    def work_of(self, node):
        """The names of its leases."""
        listed = self.status()["nodes"]
        mine = (each for each in listed if f":{node.process.pid}:" in each["node"])
        return [name for each in mine for name in each["serves"]]

    def share_of(self, node):
        """How many partitions it has."""
        return sum("partition" in name for name in self.work_of(node))

    def worker_of(self, location):
        with self.store.read() as session:
            [name] = [p.name for p in partitions.every(session) if p.holds(bed_key(location))]
        return wait_for(lambda: [each for each in self.workers if name in self.work_of(each)])[0]

    def stream_leader(self):
        return wait_for(lambda: [each for each in self.nats if each.leads_a_stream()])[0]

    def _make_node(self, user, roles, store):
        password_file = Path(self._folder, "nats-password").absolute()
        password_file.write_text(self._password)
        journal = {
            "type": "jetstream",
            "servers": [server.url for server in self.nats],
            "user": user,
            "password": {"file": str(password_file)},
            **self._tables.get("journal", {}),
        }
        store = {**store, "checkpoint_key": {"file": str(password_file)}}
        tables = self._tables | {"store": store, "journal": journal}
        return Node(Path(self._folder, user), self._ehr_url, roles, **tables)

    def _admitting(self, users):
        return {"users": [{"user": user, "password": self._password} for user in users]}

    def _admit(self, users):
        authorization = self._admitting(users)
        for server in self.nats:
            server.reconfigure(authorization=authorization)

    def _is_shared_out(self):
        shares = list(map(self.share_of, self.workers))
        return not self.status()["unserved"] and max(shares) - min(shares) <= 1
