"""An MLLP client that sends one message at a time and waits for its acknowledgement."""

import asyncio
import os
import ssl
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, contextmanager, suppress

from wardbeat.engine import DeliveryRejected, RetryLater, WardbeatError

from .acknowledgements import Acknowledgement, read_acknowledgement
from .framing import Deframer, wrap
from .message import parse_header

_MAX_ANSWER_BYTES = 1024 * 1024


class MllpClient(AbstractAsyncContextManager["MllpClient", None]):
    """Connects when first needed, and again after any failure."""

    def __init__(
        self, host: str, port: int, *, tls: ssl.SSLContext | None = None, timeout_s: float = 10.0
    ) -> None:
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._host, self._port, self._tls, self._timeout_s = host, port, tls, timeout_s
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._deframer = Deframer(_MAX_ANSWER_BYTES)
        self._lock = asyncio.Lock()

    async def __aexit__(self, *_: object) -> None:
        self.close()

    async def send(self, message: bytes) -> Acknowledgement:
        """Return the positive acknowledgement, or raise `RetryLater` or `DeliveryRejected`."""
        answer = await self.exchange(message)
        if answer.accepted:
            return answer
        failure = DeliveryRejected if answer.is_final else RetryLater
        raise failure(f"{self.address} refused the message with {answer.code}. {answer.text}")

    async def exchange(self, message: bytes) -> Acknowledgement:
        """Return the acknowledgement, even a negative one, or raise `RetryLater`."""
        async with self._lock:
            with self._failures("No acknowledgement from"):
                if self._streams:
                    # The receiver may have dropped the connection while it was idle.
                    with suppress(ConnectionError):
                        return await self._exchange(message, *self._streams)
                    self.close()
                return await self._exchange(message, *await self._connect())

    async def connect(self) -> None:
        """Connect now, to learn early whether the receiver is there."""
        async with self._lock:
            self.close()
            await self._connect()

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        with self._failures("Cannot connect to", unavailable=True):
            async with asyncio.timeout(self._timeout_s):
                self._streams = await asyncio.open_connection(self._host, self._port, ssl=self._tls)
        self._deframer = Deframer(_MAX_ANSWER_BYTES)
        return self._streams

    async def _exchange(
        self, message: bytes, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> Acknowledgement:
        control_id = parse_header(message).get(10)
        async with asyncio.timeout(self._timeout_s):
            writer.write(wrap(message))
            await writer.drain()
            while data := await reader.read(65536):
                for frame in self._deframer.feed(data):
                    if not frame.fault and (answer := _answer_to(control_id, frame.payload)):
                        return answer
        raise ConnectionError("the connection was closed")

    @contextmanager
    def _failures(self, what: str, unavailable: bool = False) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            # Half a frame may have been written or read, so the connection is of no more use.
            self.close()
            if not isinstance(error, OSError | UnicodeError):
                raise
            raise RetryLater(
                f"{what} {self.address}: {self._cause(error)}. Check that an MLLP receiver "
                "listens there, admits this machine, and agrees about TLS.",
                unavailable=unavailable,
            ) from None

    def _cause(self, error: OSError | UnicodeError) -> str:
        if isinstance(error, TimeoutError):
            return f"no reply within {self._timeout_s:g} s"
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({error.verify_message})"
        if isinstance(error, ConnectionError) and error.errno:
            return os.strerror(error.errno).lower()
        return str(error) or "the connection was closed"


def _answer_to(control_id: str, payload: bytes) -> Acknowledgement | None:
    """Pass over late answers to earlier messages. A receiver that read no id cannot echo it."""
    try:
        answer = read_acknowledgement(payload)
    except WardbeatError:
        return None
    is_blind_refusal = not answer.control_id and not answer.accepted
    return answer if answer.code and (answer.control_id == control_id or is_blind_refusal) else None
