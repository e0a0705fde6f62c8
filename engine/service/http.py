"""The HTTP server."""

import asyncio
import re
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from urllib.parse import unquote

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from ..core.config import HttpSettings
from ..core.errors import WardbeatError
from ..store.damage import DAMAGED, StoreDamaged

FIRST_REQUEST_S = 10.0

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app() -> FastAPI:
    app = FastAPI(title="wardbeat", openapi_url=None)

    @app.exception_handler(WardbeatError)
    def refuse(request: Request, error: WardbeatError) -> Response:
        return JSONResponse({"detail": str(error)}, 400)

    @app.exception_handler(StoreDamaged)
    def report_damage(request: Request, error: StoreDamaged) -> Response:
        return JSONResponse({"detail": DAMAGED}, 503)

    @app.exception_handler(RequestValidationError)
    def refuse_without_echo(request: Request, error: RequestValidationError) -> Response:
        causes = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        return JSONResponse({"detail": "; ".join(causes)}, 422)

    app.add_middleware(_Safeguards)
    return app


class _Safeguards:
    """Adds the headers above, and keeps an escaped slash from splitting a name in a path."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        parts = re.split("%2[Ff]", scope["raw_path"].decode("latin-1"))
        scope["path"] = "%2F".join(map(unquote, parts))
        await self._app(scope, receive, send_with_headers)


def bind(settings: HttpSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise WardbeatError(
            f"Cannot listen on {settings.host}:{settings.port} for HTTP: {cause}. "
            "Stop what uses it, or change host or port under [http]."
        ) from None


class _Protocol(H11Protocol):
    """Uvicorn waits for a first request for ever, so mute connections could lock feeds out."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.loop.call_later(FIRST_REQUEST_S, self._drop_if_mute)

    def _drop_if_mute(self) -> None:
        if self.cycle is None:
            self.transport.abort()


def server_config(app: FastAPI, settings: HttpSettings) -> uvicorn.Config:
    tls = settings.tls
    password = tls.key_password.read() if tls and tls.key_password else None
    config = uvicorn.Config(
        app,
        http=_Protocol,
        log_config=None,
        access_log=False,  # Paths and queries can name a patient.
        server_header=False,
        proxy_headers=False,
        lifespan="off",
        limit_concurrency=settings.max_connections + 1,
        timeout_graceful_shutdown=5,
        ssl_certfile=tls.cert_file if tls else None,
        ssl_keyfile=tls.key_file if tls else None,
        # Any password keeps OpenSSL from prompting on a terminal that nobody watches.
        ssl_keyfile_password=password or " ",
    )
    try:
        config.load()
    except OSError as error:
        raise WardbeatError(
            f"Cannot load http.tls: {error.strerror or error}. It needs readable PEM files, a key "
            "that fits its certificate, and key_password if the key is encrypted."
        ) from None
    return config


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are for whoever runs the service."""
        yield


@asynccontextmanager
async def serving(app: FastAPI, settings: HttpSettings) -> AsyncIterator[str]:
    """Yields the base URL."""
    server = _Server(server_config(app, settings))
    with bind(settings) as listener:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"{'https' if settings.tls else 'http'}://{host}:{listener.getsockname()[1]}"
        task = asyncio.create_task(server.serve([listener]))
        try:
            yield url
        finally:
            server.should_exit = True
            await task
