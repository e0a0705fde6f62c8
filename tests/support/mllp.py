"""Both ends of an MLLP connection, scripted: a sender, a receiver and a source."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress

import trustme

from support.intake import RecordingIntake
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.source import MllpSettings, MllpSource


def framed(message):
    return b"\x0b" + message + b"\x1c\r"


def fields(message, name):
    """The first segment of that name, indexed as in the standard."""
    line = next(line for line in message.decode().split("\r") if line.startswith(name))
    return line.replace("MSH|", "MSH||").split("|")


def ack(control_id, code="CA", error=""):
    return framed(f"MSH|^~\\&|||||||ACK||P|2.6\rMSA|{code}|{control_id}\r{error}".encode())


def read(raw, **settings):
    """The one thing that a message decodes to."""
    [decoded] = Reader(MllpSettings(**settings)).read(raw)
    return decoded


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


def write_certificates(folder):
    """An authority, a server's and a client's certificate with their keys, by name."""
    authority = trustme.CA()
    pems = {
        "ca": authority.cert_pem,
        "server": authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem,
        "client": authority.issue_cert("monitor.test").private_key_and_cert_chain_pem,
    }
    for name, pem in pems.items():
        pem.write_to_path(folder / f"{name}.pem")
    return {name: folder / f"{name}.pem" for name in pems}


@asynccontextmanager
async def listening(**settings):
    """Run an MLLP source on a free port, and give its intake."""
    intake = RecordingIntake()
    task = asyncio.create_task(MllpSource("monitors", MllpSettings(port=0, **settings)).run(intake))
    try:
        await until(lambda: intake.address or (task.done() and task.result()))
        yield intake
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class Peer:
    """One end of a connection, which writes whatever it is told to."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def write(self, data):
        self.writer.write(data)
        await self.writer.drain()

    async def receive(self):
        async with asyncio.timeout(30):
            return (await self.reader.readuntil(b"\x1c\r"))[1:-2]

    async def ask(self, message):
        await self.write(framed(message))
        return await self.receive()

    async def rest(self):
        """All that comes until the other end closes."""
        with suppress(ConnectionError, ssl.SSLError):
            async with asyncio.timeout(30):
                return await self.reader.read()
        return b""


@asynccontextmanager
async def connected(port, **options):
    reader, writer = await asyncio.open_connection("127.0.0.1", port, **options)
    try:
        yield Peer(reader, writer)
    finally:
        writer.close()


async def accept(peer, control_id):
    await peer.write(ack(control_id))


@asynccontextmanager
async def receiver(*script, tls=None):
    """Answer the nth message with `await script[n](peer, control_id)`, and later ones with CA.

    Gives the port and the list of messages received.
    """
    received = []

    async def serve(reader, writer):
        peer = Peer(reader, writer)
        with suppress(asyncio.IncompleteReadError, asyncio.CancelledError, OSError):
            while not writer.is_closing():
                received.append(message := await peer.receive())
                step = script[len(received) - 1] if len(received) <= len(script) else accept
                await step(peer, fields(message, "MSH")[10])
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server:
        yield server.sockets[0].getsockname()[1], received
