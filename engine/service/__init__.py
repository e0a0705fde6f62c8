"""The running engine: sources, journal, analysis, delivery and HTTP, in their order."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from fastapi import FastAPI

from .. import api
from ..access import Access, User
from ..config import Config
from ..connectors import Intake, Source
from ..desk import Desk
from ..desk.office import Office
from ..errors import WardbeatError
from ..host import Host
from ..logs import describe
from ..routing import make_sinks, make_sources
from ..store import Store, create_private, lock, store_path
from . import http
from .delivery import Courier
from .health import Health
from .intake import JournalWriter, SourceIntake
from .supervisor import Supervisor

log = logging.getLogger(__name__)

_DELIVERY_DRAIN_S = 10
_RESTART_SOURCE_S = 2


class Service:
    """Making one checks the configuration and opens nothing."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self._host = Host()
        self.sources = make_sources(config, self._host)
        self._sinks = make_sinks(config, self._host)
        self._store = Store(store_path(config))
        self._access = Access(self._store)
        self._writer = JournalWriter(self._store, config.limits)
        self._intakes = {name: SourceIntake(name, self._writer) for name in self.sources}
        self._couriers = {name: Courier(sink, self._store) for name, sink in self._sinks.items()}
        self._supervisor = Supervisor(config)
        self._health = Health(
            config,
            self._store,
            self._writer,
            self._supervisor,
            self._intakes,
            self._couriers,
            self._host.problems,
        )
        self._office = Office(
            config, self._store, self._host, self._access, self.sources, self._sinks
        )
        self._chores: list[Callable[[], Awaitable[None]]] = []
        self.desk = Desk(self._office)
        self.url: str | None = None
        """Of the HTTP server, while it runs."""

    def intake(self, source: str) -> Intake:
        return self._intakes[source]

    async def user_of(self, token: str) -> User | None:
        """Who holds this API token, if anyone."""
        return await asyncio.to_thread(self._access.user_of, token)

    def keep_running(self, work: Callable[[], Awaitable[None]]) -> None:
        """From `wardbeat_routes`: run this until the engine stops, and again if it fails."""
        self._chores.append(work)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Enters once everything is ready, and drains on the way out."""
        try:
            async with AsyncExitStack() as stack:
                await self._start(stack)
                yield
        except ExceptionGroup as group:
            raise group.exceptions[0] from None

    def _make_app(self) -> FastAPI:
        app = http.make_app()
        app.include_router(self._health.routes())
        api.add_routes(app, self._office)
        self._host.call("wardbeat_routes", app=app, service=self)
        return app

    async def _start(self, stack: AsyncExitStack) -> None:
        """The stack undoes each step in reverse: sources stop first, and delivery last."""
        path = store_path(self.config)
        cure = "Stop it, or give this one another store.url."
        held = stack.enter_context(lock.exclusive(path, cure, wait_s=3))
        create_private(path)
        stack.callback(self._store.close)
        self._store.upgrade()

        # If one of these tasks fails, the whole engine stops: it must never limp on in silence.
        tasks = await stack.enter_async_context(asyncio.TaskGroup())

        def start(work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
            task = tasks.create_task(work)
            stack.push_async_callback(_cancel, task)
            return task

        health, supervisor = self._health, self._supervisor
        await health.report_once()
        for sink in self._sinks.values():
            stack.push_async_callback(sink.close)
        deliveries = {courier: start(courier.run()) for courier in self._couriers.values()}
        stack.push_async_callback(_drain_deliveries, deliveries)
        analysis = start(supervisor.run(held.fileno()))
        stack.push_async_callback(_drain_analysis, supervisor, analysis, health)
        for work in (self._writer.run, health.report, health.follow_analysis, health.keep_pruning):
            start(work())

        for name, source in self.sources.items():
            start(_keep_running(source, self._intakes[name]))
            await self._intakes[name].listening.wait()
        self.url = await stack.enter_async_context(http.serving(self._make_app(), self.config.http))
        for chore in self._chores:
            start(_keep_trying(chore))
        while not health.analysing.is_set():
            if supervisor.restarts >= 3:
                raise WardbeatError("The analysis cannot start. The log above gives the cause.")
            await asyncio.sleep(0.05)
        log.info("wardbeat is ready: %s", self.url)


async def _keep_running(source: Source, intake: SourceIntake) -> None:
    while True:
        try:
            await source.run(intake)
            cause = "it ended by itself"
        except Exception as error:
            cause = describe(error)
        if intake.address is None:
            raise WardbeatError(f"Source {source.name} cannot start: {cause}")
        intake.listening.clear()
        intake.warn(f"it stopped, and is being restarted: {cause}")
        await asyncio.sleep(_RESTART_SOURCE_S)


async def _keep_trying(work: Callable[[], Awaitable[None]]) -> None:
    while True:
        try:
            return await work()
        except Exception as error:
            log.error("A plugin's background task failed, and is restarted: %s", describe(error))
        await asyncio.sleep(_RESTART_SOURCE_S)


async def _drain_analysis(supervisor: Supervisor, task: asyncio.Task[None], health: Health) -> None:
    if health.analysing.is_set():
        supervisor.drain()
        await asyncio.wait([task])


async def _drain_deliveries(deliveries: dict[Courier, asyncio.Task[None]]) -> None:
    for courier in deliveries:
        courier.draining = True
    if deliveries:
        await asyncio.wait(deliveries.values(), timeout=_DELIVERY_DRAIN_S)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
