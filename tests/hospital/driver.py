"""The real engine in one thread. Only this file touches its private modules."""

import asyncio
import atexit
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import httpx

from wardbeat.adapters.common.problems import Problems
from wardbeat.adapters.common.tls import ClientTls
from wardbeat.adapters.hl7v2 import alarm
from wardbeat.adapters.hl7v2.framing import Frame
from wardbeat.engine import Config, Location, Patient, WardbeatError
from wardbeat.engine.admin import care
from wardbeat.engine.admin.routing import make_sinks, make_sources
from wardbeat.engine.admin.wards import Ward, WardEditor
from wardbeat.engine.sdk.host import Host
from wardbeat.engine.service import delivery
from wardbeat.engine.service.coverage import CoverageMonitor
from wardbeat.engine.service.intake import JournalWriter, SourceIntake
from wardbeat.engine.store import journal, open_store, outbox, partitions, resends
from wardbeat.engine.store.appending import Appender
from wardbeat.engine.worker import watchdog
from wardbeat.engine.worker.worker import Worker

from .clock import VirtualDatetime
from .detectors import FAULTY, STAND_INS, BadCode
from .quick_hl7 import QuickMessage
from .receivers import TIMEOUT_S
from .truth import WARD

_MOST_CALLS = 5000
_POLL_S = 0.5
_REASON = "simulated"


class Runaway(BaseException):
    """The analysis has run far more steps in one round than there is signal for."""


class _Installation:
    """What all scenarios of a process share, as it is dear to make."""

    def __init__(self):
        memory = Path("/dev/shm")
        self.folder = Path(tempfile.mkdtemp(dir=memory if memory.is_dir() else None))
        atexit.register(shutil.rmtree, self.folder, ignore_errors=True)
        self.host = Host()
        self.store = open_store(self.config({}))
        with self.store.write() as session:
            partitions.repartition(session, 1)
        self.database = sqlite3.connect(self.store.path, isolation_level=None)
        self.empty = sqlite3.connect(":memory:")
        self.database.backup(self.empty)
        with tempfile.TemporaryFile() as file:
            file.truncate(watchdog.LIVENESS_BYTES)
            self.liveness = watchdog.Liveness(file.fileno())
        self.clock_readers = [
            module
            for name, module in sys.modules.items()
            if name.startswith("wardbeat.adapters.hl7v2.")
            and "datetime.now(" in Path(module.__file__).read_text()
        ]

    def config(self, adt_settings):
        source = {"type": "mllp", "port": 0}
        ehr = {"url": "http://127.0.0.1/fhir", "identifier_systems": {"H": "urn:test:mrn"}}
        tables = {
            "sources": {"monitors": source, "spare": source, "adt": source | adt_settings},
            "sinks": {
                "ehr": {"type": "fhir", "timeout_s": TIMEOUT_S, **ehr},
                "pager": {"type": "acm", "timeout_s": TIMEOUT_S, "host": "127.0.0.1", "port": 1},
            },
        }
        config = Config.parse(tables, self.folder)
        make_sinks(config, self.host)
        return config


installation = cache(_Installation)


class _Watchdog(watchdog.Watchdog):
    """The real rules for suspending a detector, without the timer that ends a hang."""

    calls = 0

    def __init__(self, crashes):
        with patch.multiple(signal, signal=lambda *_: None, setitimer=lambda *_: None):
            super().__init__(3, installation().liveness, crashes)
        self.last_calls = {}

    def call(self, call, method, work):
        self.calls += 1
        if self.calls > _MOST_CALLS:
            raise Runaway
        self.last_calls[call.name] = call
        return super().call(call, method, work)

    def crash_in(self, plugin):
        """What the supervisor would note, had the process died in that detector's last call."""
        if plugin not in self.last_calls:
            return []
        self._liveness.enter(self.last_calls[plugin])
        return [watchdog.Fault(self._liveness.running, time.monotonic())]


class _Dispatcher(delivery.OutboxDispatcher):
    """The real loop, with its sends side by side. It only does not poll an empty outbox."""

    _WAITING = "SELECT 1 FROM outbox WHERE sink = ? AND NOT dead LIMIT 1"

    def __init__(self, sink, store):
        super().__init__(sink, store)
        self.stepped, self._had_work = asyncio.Event(), False

    async def _take_batch(self):
        while not (self._had_work or self._has_work()):
            self.stepped.clear()
            await self.stepped.wait()
        self._had_work = self._has_work()
        return await super()._take_batch()

    def _has_work(self):
        return bool(installation().database.execute(self._WAITING, [self._sink.name]).fetchall())


class Driver(ExitStack):
    def __init__(self, truth, clock, ehr, pager):
        super().__init__()
        self._shared, self._clock = installation(), clock
        self._store, self._config = self._shared.store, self._shared.config(truth.adt_settings)
        self._shared.empty.backup(self._shared.database)
        lethal = {each.name: each for each in STAND_INS}
        if truth.needs_real_detectors:
            lethal = {name: self._shared.host.detectors[name] for name in lethal}
        if truth.seed % 20:
            self.enter_context(patch.object(alarm, "Message", QuickMessage))
        if not truth.sink_faults:  # Nothing then waits for a patient to be looked up again.
            self.enter_context(patch.object(delivery, "EVERY_S", 15))
        self._detectors = lethal | {each.name: each for each in FAULTY}
        self._tasks, self._worker, self._stalled, self._crashes = [], None, False, []
        self.is_up = False
        self.faults = 0
        """Times that the engine itself failed on a bed."""

        client = partial(httpx.AsyncClient, transport=httpx.MockTransport(ehr.handle))
        self.enter_context(patch("httpx.AsyncClient", lambda **_: client(trust_env=False)))
        self.enter_context(patch.object(ClientTls, "context", lambda _: None))
        self.enter_context(patch("asyncio.open_connection", pager.connect))
        self.enter_context(patch.object(delivery, "_IDLE_S", _POLL_S))
        for module in self._shared.clock_readers:
            self.enter_context(patch.object(module, "datetime", VirtualDatetime))
        plugins = {name: {"enabled": name not in truth.plugins_off} for name in lethal}
        plugins |= {name: {"enabled": False} for name in ("av_block", "pulse")}
        with self._store.write() as session:
            self._editor(session).replace(Ward(name=WARD, plugins=plugins), _REASON)

    def start(self):
        host = self._shared.host
        self._sources = make_sources(self._config, host)
        writer = JournalWriter(Appender(self._store), self._config.limits)
        self._writer = writer
        self._sinks = make_sinks(self._config, host)
        self._coverage = CoverageMonitor(self._store, self._sinks)
        self._intakes = {name: SourceIntake(name, writer, self._coverage) for name in self._sources}
        self._problems = {name: Problems(intake) for name, intake in self._intakes.items()}
        self._dispatchers = [_Dispatcher(sink, self._store) for sink in self._sinks.values()]
        work = [each.run() for each in (writer, *self._dispatchers)]
        self._tasks = [asyncio.create_task(each) for each in work]
        self.is_up, self._crashes, self._started_s = True, [], time.time()
        self.resume_worker()

    def kill(self):
        for task in self._tasks:
            task.cancel()
        self.is_up, self._worker, self._tasks = False, None, []

    def upgrade(self):
        self._worker.save()
        self.kill()
        self._shared.database.execute("UPDATE checkpoint SET build = 'another'")

    def stop_worker(self, dies, running=None):
        self._stalled = True
        self._crashes += self._guard.crash_in(running)
        if dies:
            self._worker = None

    def resume_worker(self):
        self._stalled = False
        if self._worker:
            self._worker.wake(self._started_s)
            return
        with self._store.read() as session:
            [partition] = partitions.every(session)
        self._guard = _Watchdog(self._crashes)
        sinks = make_sinks(self._config, self._shared.host)
        tools = self._config, self._store, self._detectors, sinks, self._guard, time.time
        self._worker = Worker(*tools, partition=partition)
        self._worker.recover(self._started_s)

    def switch(self, plugin, enabled, shadow=False):
        try:
            with self._store.write() as session:
                editor = self._editor(session)
                editor.change(WARD, plugin, enabled=enabled, shadow=shadow, reason=_REASON)
        except WardbeatError:
            # The engine is right to refuse this one outright.
            if plugin != BadCode.name:
                raise

    def set_priority(self, plugin, kind, priority):
        with self._store.write() as session:
            self._editor(session).change(WARD, plugin, settings={"priorities": {kind: priority}})

    def override(self, patient_id, plugin, for_s):
        terms = {"enabled": False, "settings": {}, "reason": _REASON, "duration_s": for_s}
        with self._store.write() as session:
            patient = Patient(patient_id, "H")
            care.add_override(session, self._detectors, "nurse", patient, plugin, **terms)

    def standby(self, room, for_s):
        with self._store.write() as session:
            care.start_standby(session, "nurse", Location(WARD, room, "A"), _REASON, for_s)

    def retry_dead_letters(self):
        with self._store.write() as session:
            resends.retry(session, outbox.chosen(session, [], all_dead=True), "analyst")

    async def step(self, messages):
        """Take in what has arrived since the last step, analyse it, and start its delivery."""
        if messages:
            # Each runs until it waits for the commit, which they all share.
            taking = [
                asyncio.create_task(self._take(each), name=each.connection) for each in messages
            ]
            asyncio.get_running_loop().call_soon(setattr, self._clock, "behind_s", 0.0)
            await asyncio.gather(*taking)
        if not self._stalled:
            self._analyse()
        self._coverage.check()
        for task in self._tasks:
            if task.done():
                task.result()
        for dispatcher in self._dispatchers:
            dispatcher.stepped.set()

    async def _take(self, message):
        self._clock.behind_s = self._clock.now_s - message.arrives_s
        name = message.source
        frames = [Frame(message.raw)]
        [answer] = await self._sources[name]._handle(
            self._intakes[name], self._problems[name], frames
        )
        assert b"\rMSA|AA|" in answer or b"\rMSA|AE|" in answer, answer

    def _analyse(self):
        [(position,)] = self._shared.database.execute("SELECT max(id) FROM message")
        end, worker = journal.End(position or 0, time.time()), self._worker
        self._guard.calls = 0
        while worker.work(end) and worker.position < end.position:
            pass
        self._writer.analysed_position = worker.position
        self.faults = max(self.faults, worker.beds.faults)

    def _editor(self, session):
        return WardEditor(session, self._detectors, "analyst")
