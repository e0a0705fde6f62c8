"""The running engine: sources, journal, analysis, delivery and HTTP, in their order."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse
from sqlalchemy.exc import OperationalError
from tenacity import (
    AsyncRetrying,
    RetryCallState,
    TryAgain,
    retry,
    retry_if_exception_type,
    retry_never,
    wait_fixed,
)

from ..admin.access import Access, User
from ..admin.routing import make_journal, make_sinks, make_sources
from ..core.config import Config
from ..core.errors import WardbeatError
from ..core.logs import describe
from ..core.settings import unknown
from ..sdk.connectors import Intake, Source
from ..sdk.host import Host
from ..store import StoreUnavailable, lock, make_store, nodes, partitions, sqlite
from ..store.appending import make_appender
from ..store.liveness import live_nodes
from ..web import api
from ..web.app_state import AppState
from ..web.desk import Desk
from . import http
from .coverage import CoverageMonitor
from .delivery import OutboxDispatcher
from .health import Health, Parts
from .intake import JournalWriter, SourceIntake
from .supervisor import Supervisor

log = logging.getLogger(__name__)

ROLES = ("intake", "worker", "delivery")

_DELIVERY_DRAIN_S = 10
_RESTART_SOURCE_S = 2


class Service:
    """The engine that `wardbeat serve` runs, and that the hook `wardbeat_routes` is given.

    Making one checks the configuration and opens nothing. `running` starts it.
    """

    def __init__(self, config: Config, roles: Collection[str] = ROLES) -> None:
        """On PostgreSQL, a node may have only some of the roles: intake, worker and delivery."""
        self.config, self._roles = config, _checked(roles, config)
        self._host = Host()
        self.sources = make_sources(config, self._host)
        self._sinks = make_sinks(config, self._host)
        self._store = make_store(config)
        self._access = Access(self._store)
        self._node = nodes.Node(self._store, config.cluster.lease_s, analyses=False)
        self._coverage = CoverageMonitor(self._store, self._sinks)
        self._parts = self._make_parts()
        self._health = Health(config, self._store, self._node, self._parts, self._host.problems)
        self._state = AppState(
            config, self._store, self._host, self._access, self.sources, self._sinks
        )
        self._chores: list[Callable[[], Awaitable[None]]] = []
        self.desk = Desk(self._state)
        self.url: str | None = None
        """Of the HTTP server, while it runs."""

    def intake(self, source: str) -> Intake:
        """The way in for the source of this name, for a route that receives its messages."""
        return self._parts.intakes[source]

    async def user_of(self, token: str) -> User | None:
        """Who holds this API token, if anyone."""
        return await asyncio.to_thread(self._access.user_of, token)

    def keep_running(self, work: Callable[[], Awaitable[None]]) -> None:
        """From `wardbeat_routes`: run this until the engine stops, and again if it fails."""
        self._chores.append(work)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """For `async with`: it enters once all is ready, and drains on the way out."""
        try:
            async with AsyncExitStack() as stack:
                await self._start(stack)
                yield
        except ExceptionGroup as group:
            raise group.exceptions[0] from None

    def _make_parts(self) -> Parts:
        config, store, roles = self.config, self._store, self._roles
        appender = make_appender(store, make_journal(config, self._host))
        writer = JournalWriter(appender, config.limits)
        sources = self.sources if "intake" in roles else {}
        processes = config.analysis.processes if "worker" in roles else 0
        sinks = self._sinks if "delivery" in roles else {}
        node = self._node if store.server else None
        return Parts(
            roles,
            writer,
            {name: SourceIntake(name, writer, self._coverage) for name in sources},
            [Supervisor(config, self._node.name, index) for index in range(processes)],
            {name: OutboxDispatcher(sink, store, node) for name, sink in sinks.items()},
        )

    def _make_app(self, only_health: bool = False) -> FastAPI:
        app = http.make_app()
        app.include_router(self._health.routes())
        app.add_exception_handler(OperationalError, _store_failed)
        if only_health:
            app.add_api_route("/{path:path}", _not_here, methods=["GET", "POST", "PUT"])
        else:
            api.add_routes(app, self._state)
            self._host.call("wardbeat_routes", app=app, service=self)
        return app

    async def _start(self, stack: AsyncExitStack) -> None:
        """The stack undoes each step in reverse: sources stop first, and delivery last."""
        health, parts, locks = self._health, self._parts, []
        if path := self._store.path:
            hint = "Stop it, or give this one another store.url."
            locks.append(stack.enter_context(lock.exclusive(path, hint, wait_s=3)).fileno())
        stack.callback(self._store.close)
        stack.push_async_callback(parts.writer.appender.close)
        await self._prepare_store()
        stack.enter_context(self._node.present())

        # If one of these tasks fails, the whole engine stops: it must never limp on in silence.
        tasks = await stack.enter_async_context(asyncio.TaskGroup())

        def start(work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
            task = tasks.create_task(work)
            stack.push_async_callback(_cancel, task)
            return task

        start(health.watch_journal())
        await health.report_once()
        start(health.report())
        for sink in self._sinks.values():
            stack.push_async_callback(sink.close)
        deliveries = {
            dispatcher: start(dispatcher.run()) for dispatcher in parts.dispatchers.values()
        }
        stack.push_async_callback(_drain_deliveries, deliveries)
        analyses = {each: start(each.run(locks)) for each in parts.supervisors}
        stack.push_async_callback(_drain_analyses, analyses, health)
        if analyses:
            start(health.keep_pruning())
            start(health.keep_shedding())
        if parts.intakes:
            start(parts.writer.run())
            start(self._coverage.run())
            start(health.follow_analysis())

        for name, intake in parts.intakes.items():
            start(_keep_running(self.sources[name], intake))
            await intake.listening.wait()
        app = self._make_app(only_health="intake" not in self._roles)
        self.url = await stack.enter_async_context(http.serving(app, self.config.http))
        for chore in self._chores:
            start(_keep_trying(chore))
        while not health.analysing.is_set():
            if any(each.restarts >= 3 for each in analyses):
                raise WardbeatError("The analysis cannot start. The log above gives the cause.")
            await asyncio.sleep(0.05)
        log.info("wardbeat is ready: %s", self.url)

    async def _prepare_store(self) -> None:
        """While PostgreSQL is away, wait for it, and say so at /readyz."""
        passing = (StoreUnavailable, OperationalError) if self._store.server else ()
        async with AsyncExitStack() as waiting:

            async def report(state: RetryCallState) -> None:
                self._health.note("store", state.outcome.exception() if state.outcome else None)
                if state.attempt_number == 1:
                    app = self._make_app(only_health=True)
                    await waiting.enter_async_context(http.serving(app, self.config.http))

            retrying = AsyncRetrying(
                retry=retry_if_exception_type(passing), wait=wait_fixed(1), before_sleep=report
            )
            await retrying(asyncio.to_thread, self._open_store)

    def _open_store(self) -> None:
        config, store, analyses = self.config, self._store, "worker" in self._roles
        store.upgrade()
        self._parts.writer.appender.register()
        wanted = config.cluster.partitions if store.server else config.analysis.processes
        if not store.server:
            nodes.clear_reports(store)
            if warning := sqlite.wal_fault_warning():
                log.warning("%s", warning)
        with store.write() as session:
            if analyses and not (store.server and live_nodes(session, only_analysis=True)):
                partitions.repartition(session, wanted)
            found = len(partitions.every(session))
        if analyses and found != wanted:
            log.warning(
                "The beds stay in %d partitions for now. They are split into %d at the first start "
                "after all nodes have been stopped with SIGTERM.",
                *(found, wanted),
            )


def _checked(roles: Collection[str], config: Config) -> list[str]:
    for role in roles:
        if role not in ROLES:
            raise WardbeatError(unknown("role", role, list(ROLES)))
    if set(roles) != set(ROLES) and not config.store.is_postgres:
        raise WardbeatError(
            "Nodes with roles of their own must share PostgreSQL. Change store.url, or leave out "
            "--role: analysis.processes puts one machine's cores to use."
        )
    return [role for role in ROLES if role in roles]


async def _not_here() -> Response:
    detail = "The console and the API are on nodes with the intake role, once they have started."
    return JSONResponse({"detail": detail}, 503)


def _store_failed(request: Request, error: Exception) -> Response:
    log.warning("A request failed in the store: %s", describe(error))
    detail = "The store is unavailable. Try again shortly."
    return JSONResponse({"detail": detail}, 503, {"Retry-After": "5"})


@retry(retry=retry_never, wait=wait_fixed(_RESTART_SOURCE_S))
async def _keep_running(source: Source, intake: SourceIntake) -> None:
    try:
        await source.run(intake)
        cause = "it ended by itself"
    except Exception as error:
        cause = describe(error)
    if intake.address is None:
        raise WardbeatError(f"Source {source.name} cannot start: {cause}")
    intake.listening.clear()
    intake.warn(f"it stopped, and is being restarted: {cause}")
    raise TryAgain


@retry(wait=wait_fixed(_RESTART_SOURCE_S), retry=retry_if_exception_type(Exception))
async def _keep_trying(work: Callable[[], Awaitable[None]]) -> None:
    try:
        await work()
    except Exception as error:
        log.error("A plugin's background task failed, and is restarted: %s", describe(error))
        raise


async def _drain_analyses(analyses: dict[Supervisor, asyncio.Task[None]], health: Health) -> None:
    if analyses and health.analysing.is_set():
        for supervisor in analyses:
            supervisor.drain()
        await asyncio.wait(analyses.values())


async def _drain_deliveries(deliveries: dict[OutboxDispatcher, asyncio.Task[None]]) -> None:
    for dispatcher in deliveries:
        dispatcher.draining = True
    if deliveries:
        await asyncio.wait(deliveries.values(), timeout=_DELIVERY_DRAIN_S)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
