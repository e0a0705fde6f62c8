"""Watching the engine itself: heartbeats, limits, pruning, and the routes that report on it."""

import asyncio
import logging
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from sqlalchemy.exc import DatabaseError

from ..admin import status
from ..admin.status.cluster import shared_settings
from ..admin.status.limits import backlog, intake_refusal
from ..core.config import Config
from ..core.errors import WardbeatError
from ..core.health_reports import AnalysisReport, NodeReport, SinkReport, SourceReport
from ..core.logs import describe
from ..store import Store, nodes, partitions
from ..store.damage import StoreDamaged
from ..store.nodes import Node
from ..store.retention import prune
from ..store.shedding import shed_measurements
from . import metrics
from .backlog_trend import BacklogTrend
from .delivery import OutboxDispatcher
from .intake import JournalWriter, SourceIntake
from .reachability import Reachability
from .supervisor import Supervisor

log = logging.getLogger(__name__)

_REFUSAL_SHOWN_S = 60
_FAILURE_SHOWN_S = 5
_UNANSWERED_S = 10
_CLOCK_ERROR_S = 2


@dataclass(frozen=True)
class Parts:
    """What runs on this node. Those of a role that it lacks are empty."""

    roles: Sequence[str]
    writer: JournalWriter
    intakes: Mapping[str, SourceIntake]
    supervisors: Sequence[Supervisor]
    dispatchers: Mapping[str, OutboxDispatcher]


class Health:
    def __init__(
        self, config: Config, store: Store, node: Node, parts: Parts, plugin_problems: list[str]
    ) -> None:
        self._config, self._store, self._node, self._parts = config, store, node, parts
        self._writer, self._plugin_problems = parts.writer, plugin_problems
        self._started_s = time.time()
        self._analyses: list[AnalysisReport] = []
        self._asked_s: float | None = None
        self._away: dict[str, str] = {}
        self._needs_journal = bool(config.journal) and list(parts.roles) != ["delivery"]
        self._reachability = Reachability()
        self._backlog_trend = BacklogTrend()
        self._awaited, self._awaited_since_s = 0, 0.0
        """A position whose analysis is timed here, since a worker that is gone reports no lag."""
        self._waited_s = self._clock_error_s = 0.0
        self.analysing = asyncio.Event()

    def not_ready(self) -> list[str]:
        """An EHR that is down is no reason: its findings wait, and messages are still taken."""
        reasons = list(filter(None, (self._away.get("store"), self._journal_problem())))
        if self._asked_s and time.monotonic() - self._asked_s > _UNANSWERED_S:
            reasons.append("The store does not answer.")
        if self._parts.intakes:
            reasons += filter(None, (self._writer.refusal, self._writer.failure))
        if sum(each.is_fresh for each in self._analyses) < len(self._parts.supervisors):
            reasons.append("The analysis is not running.")
        for name, intake in self._parts.intakes.items():
            if not intake.listening.is_set():
                reasons.append(f"Source {name} is not running.")
        return reasons

    def note(self, server: str, error: BaseException | None) -> None:
        """How the last call to the store's or the journal's server ended."""
        if error is None:
            if self._away.pop(server, None):
                log.info("The %s is back.", server)
            return
        problem = f"The {server} is unavailable. {describe(error)}"
        if server not in self._away:
            log.error("%s", problem)
        self._away[server] = problem

    async def follow_analysis(self) -> None:
        while True:
            try:
                slowest = await self._store.read_in_thread(partitions.slowest)
                self._writer.analysed_position = slowest.position
            except DatabaseError:
                await asyncio.sleep(1)
            await asyncio.sleep(0.1)

    async def watch_journal(self) -> None:
        while self._needs_journal:
            with suppress(DatabaseError):
                try:
                    await self._writer.appender.look()
                    self._reachability.note_answer(time.monotonic())
                    self.note("journal", None)
                except WardbeatError as error:
                    self.note("journal", error)
            await asyncio.sleep(1)

    async def report(self) -> None:
        while True:
            await self.report_once()
            await asyncio.sleep(1 if self.analysing.is_set() else 0.1)

    async def report_once(self) -> None:
        self._asked_s = time.monotonic()
        try:
            await asyncio.to_thread(self._exchange, self._heartbeat())
            self.note("store", None)
            # A load balancer sends nothing to a node that is not ready, so no commit may come.
            if not self._away and time.monotonic() - self._writer.failed_s > _FAILURE_SHOWN_S:
                self._writer.failure = None
        except (DatabaseError, OSError) as error:
            log.debug("The heartbeat failed: %s", describe(error))
            if self._store.server and not isinstance(error, StoreDamaged):
                self.note("store", error)
        self._asked_s = None
        if len(self._analyses) == len(self._parts.supervisors):
            self.analysing.set()

    async def keep_pruning(self) -> None:
        retention = self._config.retention
        while True:
            with _logging_failure("Pruning failed"):
                await asyncio.to_thread(prune, self._store, retention, time.time())
            with _logging_failure("Trimming the journal failed"):
                await self._writer.appender.trim()
            await asyncio.sleep(min(60, max(1, retention.messages_days * 86400 / 10)))

    async def keep_shedding(self) -> None:
        limit = self._config.limits.outbox_backlog
        while True:
            with _logging_failure("Shedding measurements failed"):
                await asyncio.to_thread(shed_measurements, self._store, limit)
            # A higher limit takes longer to count up to, and to overshoot.
            await asyncio.sleep(min(60, max(1, limit / 100_000)))

    def routes(self) -> APIRouter:
        router = APIRouter()

        @router.get("/healthz")
        async def healthz() -> dict[str, str]:
            return {"status": "ok"}

        @router.get("/readyz")
        async def readyz() -> Response:
            reasons = self.not_ready()
            return JSONResponse({"ready": not reasons, "reasons": reasons}, 503 if reasons else 200)

        @router.get("/metrics")
        def prometheus() -> Response:
            node, analysis = self._heartbeat(), AnalysisReport.merge(self._analyses)
            restarts = sum(each.restarts for each in self._parts.supervisors)
            is_ready = not self.not_ready()
            found = list(metrics.of_node(node, analysis, is_ready, restarts))
            if "store" not in self._away:
                with suppress(DatabaseError), self._store.read() as session:
                    shared = status.read_status(session, self._config, node.position)
                    found += metrics.of_store(shared)
            return Response(metrics.render(found), media_type=CONTENT_TYPE_LATEST)

        return router

    def _exchange(self, heartbeat: NodeReport) -> None:
        try:
            self._read_store(heartbeat.position)
        finally:
            self._node.report(heartbeat)

    def _read_store(self, known_position: int) -> None:
        with self._store.read() as session:
            self._analyses = nodes.analysis_reports(session, of=self._node.name)
            messages = backlog(session, known_position)
            self._time_analysis(partitions.slowest(session).position, messages)
            self._backlog_trend.sample(session, time.time())
            if self._store.server:
                self._clock_error_s = nodes.clock_error_s(session)
        refusal = intake_refusal(self._config, messages)
        if refusal != self._writer.refusal:
            log.warning("%s", refusal or "Messages are accepted again.")
            self._writer.refusal = refusal

    def _journal_problem(self) -> str | None:
        """A call is tried for a long while before it fails with the cause."""
        is_silent = self._needs_journal and self._reachability.reach(time.monotonic()) == "lost"
        return self._away.get("journal", "The journal does not answer." if is_silent else None)

    def _time_analysis(self, position: int, waiting: int) -> None:
        now_s = time.monotonic()
        if position >= self._awaited or not waiting:
            self._awaited, self._awaited_since_s = position + waiting, now_s
        self._waited_s = now_s - self._awaited_since_s

    def _heartbeat(self) -> NodeReport:
        intakes, reach = self._parts.intakes, self._reachability.reach(time.monotonic())
        problems = [*self._plugin_problems, self._journal_problem(), self._writer.failure]
        for name, intake in intakes.items():
            if intake.problem:
                problems.append(f"Source {name}: {intake.problem}")
            if intake.refusal and time.time() - intake.refusal[0] < _REFUSAL_SHOWN_S:
                problems.append(f"Source {name} has lately refused messages: {intake.refusal[1]}")
        if not self._config.sinks:
            problems.append("No sink is configured, so alerts go nowhere.")
        if self._clock_error_s > _CLOCK_ERROR_S:
            problems.append(
                f"The clock of node {self._node.name} is {self._clock_error_s:.0f} s from "
                "PostgreSQL's, which upsets feed_lost and the console. Run NTP on both."
            )
        return NodeReport(
            updated_s=time.time(),
            started_s=self._started_s,
            pid=os.getpid(),
            roles=list(self._parts.roles),
            position=self._writer.appender.position,
            waited_s=self._waited_s,
            reach=reach,
            journal=None if reach == "lost" else self._writer.appender.identity,
            settings=shared_settings(self._config),
            problems=list(filter(None, problems)),
            store_damaged=self._store.is_damaged,
            sources={
                name: SourceReport(
                    address=intake.address,
                    heard=status.timestamp(intake.heard_s),
                    **{key: intake.counts[key] for key in status.OUTCOMES},
                )
                for name, intake in intakes.items()
            },
            sinks={
                name: SinkReport(
                    delivered=dispatcher.delivered,
                    problem=dispatcher.problem,
                    backlog_growing=name in self._backlog_trend.growing,
                )
                for name, dispatcher in self._parts.dispatchers.items()
            },
        )


@contextmanager
def _logging_failure(what: str) -> Iterator[None]:
    """For work that detection does not need, and that must therefore not stop the engine."""
    try:
        yield
    except Exception as error:
        log.error("%s: %s", what, describe(error))
