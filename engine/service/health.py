"""Watching the engine itself: heartbeats, limits, pruning, and the routes that report on it."""

import asyncio
import logging
import os
import time
from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from sqlalchemy.exc import OperationalError

from .. import status
from ..config import Config
from ..logs import describe
from ..store import Store, get_state, journal, outbox, set_state
from ..store.retention import prune
from . import metrics
from .delivery import Courier
from .intake import JournalWriter, SourceIntake
from .supervisor import Supervisor

log = logging.getLogger(__name__)

_REFUSAL_SHOWN_S = 60


class Health:
    def __init__(
        self,
        config: Config,
        store: Store,
        writer: JournalWriter,
        supervisor: Supervisor,
        intakes: Mapping[str, SourceIntake],
        couriers: Mapping[str, Courier],
        plugin_problems: list[str],
    ) -> None:
        self._config, self._store, self._writer, self._supervisor = (
            config,
            store,
            writer,
            supervisor,
        )
        self._intakes, self._couriers, self._plugin_problems = intakes, couriers, plugin_problems
        self._started_s = time.time()
        self._analysis: dict[str, Any] = {}
        self.analysing = asyncio.Event()

    def not_ready(self) -> list[str]:
        """An EHR that is down is no reason: its findings wait, and messages are still taken."""
        reasons = [reason for reason in (self._writer.refusal, self._writer.failure) if reason]
        if not (self.analysing.is_set() and status.is_fresh(self._analysis)):
            reasons.append("The analysis is not running.")
        for name, intake in self._intakes.items():
            if not intake.listening.is_set():
                reasons.append(f"Source {name} is not running.")
        return reasons

    async def follow_analysis(self) -> None:
        def position() -> int:
            with self._store.read() as session:
                return journal.progress(session)["position"]

        while True:
            try:
                self._writer.analysed_position = await asyncio.to_thread(position)
            except OperationalError:
                await asyncio.sleep(1)
            await asyncio.sleep(0.1)

    async def report(self) -> None:
        while True:
            await self.report_once()
            await asyncio.sleep(1 if self.analysing.is_set() else 0.1)

    async def report_once(self) -> None:
        try:
            await asyncio.to_thread(self._exchange, self._heartbeat())
        except (OperationalError, OSError) as error:
            log.debug("The heartbeat failed: %s", describe(error))
        if self._analysis.get("updated_s", 0) > self._started_s:
            self.analysing.set()

    async def keep_pruning(self) -> None:
        retention = self._config.retention
        while True:
            try:
                await asyncio.to_thread(prune, self._store, retention, time.time())
            except OperationalError as error:
                log.error("Pruning failed: %s", describe(error))
            await asyncio.sleep(min(60, max(1, retention.messages_days * 86400 / 10)))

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
            with self._store.read() as session:
                now = status.read_status(session, self._config)
            now["sources"] = self._heartbeat()["sources"]
            ready, restarts = not self.not_ready(), self._supervisor.restarts
            body = metrics.render(now, self._analysis, ready, restarts)
            return Response(body, media_type=CONTENT_TYPE_LATEST)

        return router

    def _exchange(self, heartbeat: dict[str, Any]) -> None:
        with self._store.read() as session:
            self._analysis = get_state(session, status.ANALYSIS_STATUS) or {}
            waiting = outbox.pending_up_to(session, self._config.limits.outbox_backlog)
            refusal = status.intake_refusal(self._config, status.backlog(session), waiting)
        if refusal != self._writer.refusal:
            log.warning("%s", refusal or "Messages are accepted again.")
            self._writer.refusal = refusal
        with self._store.write() as session:
            set_state(session, status.ENGINE_STATUS, heartbeat)

    def _heartbeat(self) -> dict[str, Any]:
        problems = [*self._plugin_problems, *filter(None, [self._writer.failure])]
        for name, intake in self._intakes.items():
            if intake.problem:
                problems.append(f"Source {name}: {intake.problem}")
            if intake.refusal and time.time() - intake.refusal[0] < _REFUSAL_SHOWN_S:
                problems.append(f"Source {name} has lately refused messages: {intake.refusal[1]}")
        if not self._couriers:
            problems.append("No sink is configured, so alerts go nowhere.")
        return {
            "updated_s": time.time(),
            "started_s": self._started_s,
            "pid": os.getpid(),
            "problems": problems,
            "sources": {
                name: {
                    "address": intake.address,
                    "heard": status.timestamp(intake.heard_s),
                    **{key: intake.counts[key] for key in ("accepted", "rejected", "refused")},
                }
                for name, intake in self._intakes.items()
            },
            "sinks": {
                name: {"delivered": courier.delivered, "problem": courier.problem}
                for name, courier in self._couriers.items()
            },
        }
