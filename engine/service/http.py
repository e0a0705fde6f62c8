"""The HTTP server."""

import asyncio
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from uvicorn.protocols.http.h11_impl import H11Protocol

from ..config import HttpSettings
from ..errors import WardbeatError
from .api import MOST_BODY_BYTES

FIRST_REQUEST_S = 10.0


def make_app() -> FastAPI:
    app = FastAPI(title="wardbeat", openapi_url=None)

    @app.exception_handler(WardbeatError)
    def refuse(request: Request, error: WardbeatError) -> Response:
        return JSONResponse({"detail": str(error)}, 400)

    @app.exception_handler(RequestValidationError)
    def refuse_without_echo(request: Request, error: RequestValidationError) -> Response:
        causes = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        return JSONResponse({"detail": "; ".join(causes)}, 422)

    @app.middleware("http")
    async def limit_api_bodies(
        request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        # FastAPI reads a body whole before it checks the token.
        if request.url.path.startswith("/api/"):
            if "transfer-encoding" in request.headers:
                return JSONResponse({"detail": "Send a Content-Length."}, 411)
            if int(request.headers.get("content-length", 0)) > MOST_BODY_BYTES:
                return JSONResponse({"detail": f"The body is over {MOST_BODY_BYTES} bytes."}, 413)
        response = await answer(request)
        response.headers.setdefault("Cache-Control", "no-store")
        response.headers.setdefault("X-Content-Type-Options", "nosniff")
        return response

    return app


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
