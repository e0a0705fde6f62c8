"""A connection to NATS that is made when it is needed, and calls that are tried again."""

import asyncio
import logging
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from tenacity import AsyncRetrying, retry_if_exception_type, wait_fixed

from wardbeat.engine import WardbeatError

from .settings import JetStreamSettings

try:
    import nats.errors
    from nats.aio.client import Client
    from nats.js.errors import APIError, NoStreamResponseError
except ImportError:
    raise WardbeatError(
        'JetStream needs the cluster extra. Install wardbeat again, as ".[cluster]".'
    ) from None

T = TypeVar("T")

REQUEST_TIMEOUT_S = 2
"""A server that takes longer over one request is taken to have lost it."""
FAILURES = nats.errors.Error, OSError

_RETRY_S = 0.2
_NOT_CLUSTERED = 10074

# The client's way of starting TLS has asyncio log this harmless warning at every close.
logging.getLogger("asyncio").addFilter(lambda record: "eof_received()" not in str(record.msg))


class NatsConnection:
    def __init__(self, settings: JetStreamSettings) -> None:
        self._settings = settings
        self._client: Client | None = None
        self._connecting = asyncio.Lock()
        self._last_error: Exception | None = None
        """The client's own errors say little, such as "no servers". This one says why."""

    async def call(self, request: Callable[[Client], Awaitable[T]]) -> T:
        """Try until `timeout_s` is over, unless the failure is one that waiting cannot mend."""
        failure: Exception = TimeoutError()

        async def attempt() -> T:
            nonlocal failure
            try:
                return await request(await self._connected())
            except FAILURES as error:
                failure = self._last_error or error
                if not (hint := _permanent_error_hint(failure)):
                    raise
            raise WardbeatError(f"JetStream refused: {_describe(failure)}. {hint}")

        retrying = AsyncRetrying(retry=retry_if_exception_type(FAILURES), wait=wait_fixed(_RETRY_S))
        with suppress(TimeoutError):
            async with asyncio.timeout(self._settings.timeout_s):
                return await retrying(attempt)
        raise WardbeatError(
            f"JetStream at {', '.join(self._settings.servers)} fails: {_describe(failure)}. Check "
            "journal.servers, and that most of them run, with JetStream on and room on their disks."
        )

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(*FAILURES):
                await asyncio.wait_for(client.close(), REQUEST_TIMEOUT_S)

    async def _connected(self) -> Client:
        async with self._connecting:
            if self._client is None or self._client.is_closed:
                self._client = await self._connect()
            if self._client.is_connected:
                self._last_error = None
            return self._client

    async def _connect(self) -> Client:
        settings, client = self._settings, Client()
        try:
            # Once every server has failed the client closes, and the next reads the secrets anew.
            await client.connect(
                settings.servers,
                name="wardbeat",
                user=settings.user,
                password=settings.password.read() if settings.password else None,
                token=settings.token.read() if settings.token else None,
                tls=settings.tls.context() if settings.tls else None,
                error_cb=self._on_error,
                connect_timeout=REQUEST_TIMEOUT_S,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                ping_interval=1,
                max_outstanding_pings=3,
            )
        except asyncio.CancelledError:
            self._client = client
            await self.close()
            raise
        return client

    async def _on_error(self, error: Exception) -> None:
        # One server that is down must not hide what the others have against us.
        if self._last_error is None or not _permanent_error_hint(self._last_error):
            self._last_error = error


def _permanent_error_hint(error: Exception) -> str | None:
    """What to do, if the error will not pass by itself."""
    words = str(error).lower()
    if isinstance(error, ssl.SSLError | nats.errors.SecureConnWantedError):
        return "Check journal.tls against the servers' settings."
    if "authorization" in words:
        return "Check journal.user and journal.password, or journal.token."
    if "permissions violation" in words:
        return "Grant that subject to wardbeat's user."
    if isinstance(error, APIError) and error.err_code == _NOT_CLUSTERED:
        return "Join three servers in a cluster, or set journal.replicas = 1."
    return None


def _describe(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    if isinstance(error, NoStreamResponseError):
        return "the stream has no leader"
    if isinstance(error, APIError):
        return error.description or "JetStream does not answer"
    return str(error).removeprefix("nats: ").strip("'") or type(error).__name__
