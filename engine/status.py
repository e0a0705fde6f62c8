"""The state of an engine, put together from its store so that any process can show it."""

import shutil
import time
from collections import Counter
from datetime import UTC, datetime
from typing import Any

from sqlmodel import Session, col, func, select

from .config import Config
from .store import get_state, journal, lock, outbox, store_path
from .store.tables import FindingRow, MessageRow

ENGINE_STATUS = "engine"
ANALYSIS_STATUS = "analysis"

_STALE_S = 10
_LAGGING_S = 10
_RECENT_S = 300


def timestamp(epoch_s: float | None) -> str | None:
    if epoch_s is None:
        return None
    return datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="seconds")


def backlog(session: Session) -> int:
    return max(journal.last_position(session) - journal.progress(session)["position"], 0)


def intake_refusal(config: Config, waiting_messages: int, waiting_findings: int) -> str | None:
    """Why nothing more may be acknowledged, if so."""
    limits = config.limits
    free_mb = shutil.disk_usage(store_path(config).parent).free // 1_000_000
    if free_mb < limits.min_free_disk_mb:
        return "The store's disk is full. Free some space, or lower limits.min_free_disk_mb."
    if waiting_messages >= limits.journal_backlog:
        return "The journal is full of messages that wait for analysis (limits.journal_backlog)."
    if waiting_findings >= limits.outbox_backlog:
        return "The outbox is full of findings that wait for delivery (limits.outbox_backlog)."
    return None


def read_status(session: Session, config: Config) -> dict[str, Any]:
    """It names beds, but no patient."""
    running = lock.is_held(store_path(config))
    engine = (running and get_state(session, ENGINE_STATUS)) or {}
    analysis = (running and get_state(session, ANALYSIS_STATUS)) or {}
    depths = outbox.depths(session)
    sinks = {
        name: {
            "pending": depths.get((name, False), 0),
            "dead": depths.get((name, True), 0),
            **engine.get("sinks", {}).get(name, {"delivered": 0, "problem": None}),
        }
        for name in dict.fromkeys([*config.sinks, *(name for name, _ in depths)])
    }
    alerting = select(FindingRow.kind).where(
        col(FindingRow.is_open), col(FindingRow.is_alerting), ~col(FindingRow.shadow)
    )
    rejected = select(func.count(), func.max(MessageRow.received_s))
    rejected_count, last_rejected_s = session.exec(
        rejected.where(MessageRow.status == "rejected")
    ).one()
    status = {
        "running": running,
        "pid": engine.get("pid"),
        "started": timestamp(engine.get("started_s")),
        "sources": engine.get("sources", {}),
        "sinks": sinks,
        "backlog": backlog(session),
        "lag_s": round(analysis.get("lag_s", 0.0), 1),
        "rejected_messages": rejected_count,
        "last_rejected": timestamp(last_rejected_s),
        "open_alerts": dict(Counter(session.exec(alerting))),
        "beds": [{**bed, "heard": timestamp(bed["heard"])} for bed in analysis.get("beds", [])],
    }
    problems = _problems(status, engine, analysis, config)
    if last_rejected_s and time.time() - last_rejected_s < _RECENT_S:
        problems.append("Messages were rejected lately. See `wardbeat messages search --failed`.")
    return {**status, "problems": problems}


def is_fresh(heartbeat: dict[str, Any]) -> bool:
    return time.time() - float(heartbeat.get("updated_s", 0)) < _STALE_S


def _problems(
    status: dict[str, Any], engine: dict[str, Any], analysis: dict[str, Any], config: Config
) -> list[str]:
    problems = list(engine.get("problems", []))
    if not status["running"]:
        problems.append("The engine is not running. Start it with `wardbeat serve`.")
    elif not is_fresh(engine):
        problems.append("The engine does not report: it is starting, stuck, or its disk is full.")
    elif not is_fresh(analysis):
        problems.append("The analysis does not report: it is starting or stuck. See the log.")
    pending = sum(sink["pending"] for sink in status["sinks"].values())
    if refusal := intake_refusal(config, status["backlog"], pending):
        problems.append(refusal)
    if status["lag_s"] > _LAGGING_S:
        problems.append(f"The analysis is {status['lag_s']:.0f} s behind the feeds.")
    if late := sum(bed["late"] for bed in status["beds"]):
        problems.append(
            f"The signal of {late} beds is old when it arrives, and old alerts may page nobody. "
            "Unless it is a replay, check the monitors' clocks and time zone."
        )
    if analysis.get("faults"):
        problems.append(f"The engine had to restart a bed {analysis['faults']} times. See the log.")
    if failed := status["open_alerts"].get("plugin_failed"):
        problems.append(f"{failed} plugin_failed alerts are open. See `wardbeat alerts --open`.")
    for name, sink in status["sinks"].items():
        if name not in config.sinks:
            problems.append(f"Findings wait for sink {name}, which is no longer configured.")
        if sink["problem"]:
            problems.append(f"Sink {name} holds its queue: {sink['problem']}")
        if sink["dead"]:
            problems.append(f"Sink {name} has {sink['dead']} dead letters. See `wardbeat outbox`.")
    return list(dict.fromkeys(problems))
