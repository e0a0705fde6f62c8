"""Real sinks and their dispatchers, running beside a test, and a pager for them to call."""

import asyncio
import socketserver
from contextlib import contextmanager, suppress
from threading import Event, Thread

from support.mllp import ack, fields
from wardbeat.adapters.hl7v2.message import parse
from wardbeat.engine import Config, Host
from wardbeat.engine.admin.routing import make_sinks
from wardbeat.engine.service.delivery import OutboxDispatcher
from wardbeat.engine.store import outbox


def sinks_for(**tables):
    return make_sinks(Config.parse({"sinks": tables}), Host())


def depths(rig):
    with rig.store.read() as session:
        return outbox.depths(session)


async def drain(dispatcher):
    """Run it until it has nothing that may be sent now."""
    dispatcher.draining = True
    await dispatcher.run()


@contextmanager
def dispatching(rig, sinks):
    """Gives the first sink's dispatcher."""
    dispatchers = [OutboxDispatcher(sink, rig.store) for sink in sinks.values()]
    loop, stop = asyncio.new_event_loop(), asyncio.Event()

    async def run():
        tasks = [asyncio.create_task(dispatcher.run()) for dispatcher in dispatchers]
        await stop.wait()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        for sink in sinks.values():
            await sink.close()

    thread = Thread(target=loop.run_until_complete, args=[run()])
    thread.start()
    try:
        yield dispatchers[0]
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
        loop.close()


class Pager(socketserver.ThreadingTCPServer):
    """`answer(patient, title, phase)` gives an acknowledgement's code, or None to stay silent."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.answer = lambda *alarm: "AA"
        self.offered, self.accepted, self.closing = [], [], Event()

    def table(self, **settings):
        address = {"host": "127.0.0.1", "port": self.server_address[1]}
        return {"type": "acm", **address, "max_age_s": 1e10, "timeout_s": 3600, **settings}

    def __enter__(self):
        Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        pager, received = self.server, b""
        with suppress(OSError):
            while data := self.request.recv(65536):
                received += data
                if not received.endswith(b"\x1c\r"):
                    continue
                message, received = received[1:-2], b""
                rows = [row.get(5) for row in parse(message)[0].segments if row.name == "OBX"]
                patient = fields(message, "PID")[3].partition("^")[0]
                alarm = (patient, rows[0].removesuffix(" (delayed)"), rows[2])
                pager.offered.append(alarm)
                if (code := pager.answer(*alarm)) is None:
                    pager.closing.wait()
                    return
                if code == "AA":
                    pager.accepted.append(alarm)
                self.request.sendall(ack(fields(message, "MSH")[10], code))
