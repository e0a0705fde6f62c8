"""The sockets of an MLLP source: who may connect, and how much and how long they may hold."""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from typing import Annotated, TypeAlias

from pydantic import Field, IPvAnyNetwork

from wardbeat.adapters.common.tls import ServerTls
from wardbeat.engine import Settings, WardbeatError

from .framing import Deframer, Frame, wrap

Handler: TypeAlias = Callable[[list[Frame]], Awaitable[list[bytes]]]
"""Takes frames that came together, and returns their answers in order."""

_READ_BYTES = 256 * 1024
_BATCH_FRAMES = 128
_LARGE_FRAMES_AT_ONCE = 4
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


class ListenerSettings(Settings):
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 2575
    tls: ServerTls | None = None
    allow: list[IPvAnyNetwork] | None = None
    """The addresses and networks that may connect. Default: all that can reach `host`."""
    max_connections: Annotated[int, Field(gt=0)] = 2000
    max_frame_bytes: Annotated[int, Field(ge=1024)] = 16 * 1024 * 1024
    frame_timeout_s: Annotated[float, Field(gt=0)] = 30.0
    """How long a frame, a TLS handshake or the reading of our answers may take."""
    idle_timeout_s: Annotated[float, Field(gt=0)] | None = None
    """Close a connection that is silent for this long. ADT feeds are rightly silent for hours."""


@dataclass(eq=False)
class _Connection:
    peer: str
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    deframer: Deframer
    has_sent_message: bool = False


class Listener:
    def __init__(
        self, settings: ListenerSettings, handle: Handler, report: Callable[[str], None]
    ) -> None:
        self._settings, self._handle, self._report = settings, handle, report
        self._tls = settings.tls.context() if settings.tls else None
        self._connections: dict[_Connection, asyncio.Task[None]] = {}
        self._pending_bytes = 0

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[str]:
        """Serve connections within the block, and give the address."""
        server = await bind(self._settings, self._accept)
        try:
            await server.start_serving()
            yield address_of(server, self._settings)
        finally:
            server.close()
            tasks = list(self._connections.values())
            for connection in list(self._connections):
                self._drop(connection)
            await asyncio.gather(*tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = (writer.get_extra_info("peername") or ["0.0.0.0"])[0]
        if not self._is_allowed(peer):
            self._report(f"Refused a connection from {peer}. If it is a feed, add it to allow.")
        elif not self._ensure_capacity():
            self._report(
                f"Refused a connection from {peer}, as {self._settings.max_connections} are open. "
                "Raise max_connections."
            )
        else:
            connection = _Connection(peer, reader, writer, Deframer(self._settings.max_frame_bytes))
            self._connections[connection] = asyncio.create_task(self._serve(connection))
            return
        writer.transport.abort()

    def _is_allowed(self, peer: str) -> bool:
        address = ip_address(peer)
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        allow = self._settings.allow
        return allow is None or any(address in network for network in allow)

    def _ensure_capacity(self) -> bool:
        """Connections that never sent a message must not lock the monitors out."""
        if len(self._connections) < self._settings.max_connections:
            return True
        unused = next((each for each in self._connections if not each.has_sent_message), None)
        if unused:
            self._report(f"At max_connections: closed an unused connection from {unused.peer}.")
            self._drop(unused)
        return unused is not None

    def _drop(self, connection: _Connection) -> None:
        self._connections.pop(connection).cancel()
        connection.writer.transport.abort()

    async def _serve(self, connection: _Connection) -> None:
        try:
            _keep_alive(connection.writer)
            if not self._tls or await self._tls_handshake(connection, self._tls):
                await self._receive_frames(connection)
        except TimeoutError:
            self._report(
                f"{connection.peer} does not read its acknowledgements, so its connection was "
                'closed. If it wants none, set acknowledge = "never".'
            )
            connection.writer.transport.abort()
        except OSError:
            pass  # The peer has gone, and will resend what was not acknowledged.
        finally:
            self._connections.pop(connection, None)
            connection.writer.close()

    async def _tls_handshake(self, connection: _Connection, tls: ssl.SSLContext) -> bool:
        timeout_s = self._settings.frame_timeout_s
        try:
            await connection.writer.start_tls(tls, ssl_handshake_timeout=timeout_s)
        except ssl.SSLError as error:
            self._report(
                f"The TLS handshake with {connection.peer} failed ({error.reason}). Check that the "
                "sender uses TLS, trusts our certificate and, if one is required, shows its own."
            )
            return False
        return True

    async def _receive_frames(self, connection: _Connection) -> None:
        deframer, settings = connection.deframer, self._settings
        waited_s = 0.0
        while True:
            held_bytes, began = deframer.pending_bytes, asyncio.get_running_loop().time()
            # One limit for the whole frame, or a trickle could hold memory for ever.
            limit_s = settings.frame_timeout_s - waited_s if held_bytes else settings.idle_timeout_s
            if not (data := await self._read(connection, limit_s)):
                break
            waited_s += asyncio.get_running_loop().time() - began
            frames = self._deframe(connection, data)
            if frames or not held_bytes:
                waited_s = 0.0
            await self._answer(connection, frames)
        await self._answer(connection, deframer.abandon())

    async def _read(self, connection: _Connection, limit_s: float | None) -> bytes:
        """The next bytes, or none if the peer has gone or taken too long."""
        held_bytes = connection.deframer.pending_bytes
        self._pending_bytes += held_bytes
        try:
            with suppress(OSError):
                async with asyncio.timeout(limit_s):
                    return await connection.reader.read(_READ_BYTES)
            return b""
        finally:
            self._pending_bytes -= held_bytes

    def _deframe(self, connection: _Connection, data: bytes) -> list[Frame]:
        deframer, max_bytes = connection.deframer, self._settings.max_frame_bytes
        # All connections share one allowance for large frames; ordinary ones always pass.
        room_bytes = _LARGE_FRAMES_AT_ONCE * max_bytes - self._pending_bytes
        deframer.max_bytes = min(max_bytes, max(room_bytes, _READ_BYTES))
        frames = deframer.feed(data)
        if deframer.stray_bytes:
            deframer.stray_bytes = 0
            self._report(
                f"{connection.peer} sent bytes outside any frame, which were skipped. Check that "
                "it wraps messages in MLLP (0x0B, message, 0x1C 0x0D) and agrees about TLS."
            )
        connection.has_sent_message |= any(frame.fault is None for frame in frames)
        return frames

    async def _answer(self, connection: _Connection, frames: list[Frame]) -> None:
        """Nothing more is read until these are answered, which bounds memory and keeps order."""
        if any(frame.fault == "unterminated" for frame in frames):
            self._report(
                f"{connection.peer} left a frame unterminated. Check that it ends each message "
                "with 0x1C 0x0D."
            )
        for first in range(0, len(frames), _BATCH_FRAMES):
            answers = await self._handle(frames[first : first + _BATCH_FRAMES])
            if answers and not connection.writer.is_closing():
                connection.writer.write(b"".join(map(wrap, answers)))
            if connection.writer.transport.get_write_buffer_size():
                with suppress(ConnectionError):
                    async with asyncio.timeout(self._settings.frame_timeout_s):
                        await connection.writer.drain()


async def bind(
    settings: ListenerSettings,
    on_connection: Callable[[asyncio.StreamReader, asyncio.StreamWriter], None],
) -> asyncio.Server:
    """Take the port, but accept no connection yet."""
    try:
        return await asyncio.start_server(
            on_connection, settings.host, settings.port, backlog=1024, start_serving=False
        )
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number).lower() if number > 0 else "this machine has no such address"
        raise WardbeatError(
            f"Cannot listen on {settings.host}:{settings.port}: {cause}. Stop what holds the "
            "port, or change host or port in the source's settings."
        ) from None


def address_of(server: asyncio.Server, settings: ListenerSettings) -> str:
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    return f"{'mllps' if settings.tls else 'mllp'}://{host}:{server.sockets[0].getsockname()[1]}"


def _keep_alive(writer: asyncio.StreamWriter) -> None:
    """Have the kernel find, within about a minute, a peer that vanished without closing."""
    stream = writer.get_extra_info("socket")
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            stream.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
