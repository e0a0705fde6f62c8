"""The state of an engine, put together from its store so that any process can show it."""

import shutil
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

from sqlmodel import Session, col, func, select

from .config import Config
from .connectors import SinkSettings
from .store import StoreAway, journal, lock, nodes, open_store, outbox, partitions, store_path
from .store.tables import FindingRow, MessageRow, NodeRow

OUTCOMES = ("accepted", "rejected", "refused")

_STALE_S = 10
_LAGGING_S = 10
_RECENT_S = 300


def timestamp(epoch_s: float | None) -> str | None:
    if epoch_s is None:
        return None
    return datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="seconds")


def backlog(session: Session, known_position: int) -> int:
    """Messages after the slowest partition's place. A journal outside may be ahead of the table."""
    last = max(journal.last_position(session), known_position)
    return max(last - partitions.slowest(session).position, 0)


def intake_refusal(config: Config, waiting_messages: int, waiting_findings: int) -> str | None:
    """Why nothing more may be acknowledged, if so."""
    limits = config.limits
    if not config.store.is_postgres:
        free_mb = shutil.disk_usage(store_path(config).parent).free // 1_000_000
        if free_mb < limits.min_free_disk_mb:
            return "The store's disk is full. Free some space, or lower limits.min_free_disk_mb."
    if waiting_messages >= limits.journal_backlog:
        return "The journal is full of messages that wait for analysis (limits.journal_backlog)."
    if waiting_findings >= limits.outbox_backlog:
        return "The outbox is full of findings that wait for delivery (limits.outbox_backlog)."
    return None


def shared_settings(config: Config) -> dict[str, Any]:
    """Those that decide what is found and where it goes, and so must be the same on every node."""
    analysis = config.analysis.model_dump(exclude={"processes"})
    return {f"analysis.{name}": value for name, value in analysis.items()} | {
        f"sinks.{name}": [table.get(key) for key in ("type", *SinkSettings.model_fields)]
        for name, table in config.sinks.items()
    }


def current_status(config: Config) -> dict[str, Any]:
    """While PostgreSQL is away, nothing is known but that."""
    try:
        with closing(open_store(config, missing="fail")) as store, store.read() as session:
            return read_status(session, config)
    except StoreAway as error:
        return {"running": None, "problems": [str(error)]}


def read_analysis(session: Session, config: Config) -> dict[str, Any]:
    """What all analysis processes last reported."""
    return merge_analyses([row.report for row in _reports(session, config) if row.analyses])


def merge_analyses(reports: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {
        "updated_s": min((each["updated_s"] for each in reports), default=0.0),
        "lag_s": max((each["lag_s"] for each in reports), default=0.0),
        "beds": [bed for each in reports for bed in each["beds"]],
        "faults": sum(each["faults"] for each in reports),
        "alerts": sum((Counter(each["alerts"]) for each in reports), Counter()),
        "plugin_seconds": sum((Counter(each["plugin_seconds"]) for each in reports), Counter()),
        "problems": [problem for each in reports for problem in each["problems"]],
    }


def read_status(session: Session, config: Config, known_position: int = 0) -> dict[str, Any]:
    """It names beds, but no patient."""
    rows = _reports(session, config)
    engines = {row.name: row.report for row in rows if not row.analyses}
    analysis = merge_analyses([row.report for row in rows if row.analyses])
    oldest = min(engines.values(), key=lambda engine: engine["started_s"]) if engines else {}
    known_position = max([known_position, *(engine["position"] for engine in engines.values())])
    lag_s = max([analysis["lag_s"], *(engine["waited_s"] for engine in engines.values())])
    depths = outbox.depths(session)
    sinks = {}
    for name in dict.fromkeys([*config.sinks, *(name for name, _ in depths)]):
        couriers = [engine["sinks"][name] for engine in engines.values() if name in engine["sinks"]]
        sinks[name] = {
            "pending": depths.get((name, False), 0),
            "dead": depths.get((name, True), 0),
            "delivered": sum(each["delivered"] for each in couriers),
            "problem": next((each["problem"] for each in couriers if each["problem"]), None),
        }
    alerting = select(FindingRow.kind).where(
        col(FindingRow.is_open), col(FindingRow.is_alerting), ~col(FindingRow.shadow)
    )
    rejected = select(func.count(), func.max(MessageRow.received_s))
    rejected_count, last_rejected_s = session.exec(
        rejected.where(MessageRow.status == "rejected")
    ).one()
    status = {
        "running": bool(rows) if config.store.is_postgres else lock.is_held(store_path(config)),
        "pid": oldest.get("pid"),
        "started": timestamp(oldest.get("started_s")),
        **_cluster(session, config, engines),
        "sources": _merge_sources(engines),
        "sinks": sinks,
        "backlog": backlog(session, known_position),
        "lag_s": round(lag_s, 1),
        "rejected_messages": rejected_count,
        "last_rejected": timestamp(last_rejected_s),
        "open_alerts": dict(Counter(session.exec(alerting))),
        "beds": [{**bed, "heard": timestamp(bed["heard"])} for bed in analysis["beds"]],
    }
    problems = _problems(status, list(engines.values()), analysis, config)
    if last_rejected_s and time.time() - last_rejected_s < _RECENT_S:
        problems.append("Messages were rejected lately. See `wardbeat messages search --failed`.")
    return {**status, "problems": problems}


def is_fresh(heartbeat: dict[str, Any]) -> bool:
    return time.time() - float(heartbeat.get("updated_s", 0)) < _STALE_S


def _reports(session: Session, config: Config) -> list[NodeRow]:
    is_stopped = not (config.store.is_postgres or lock.is_held(store_path(config)))
    return [] if is_stopped else nodes.reports(session)


def _cluster(session: Session, config: Config, engines: dict[str, Any]) -> dict[str, Any]:
    """Which node does what, and the work that none does. On SQLite one engine does it all."""
    if not config.store.is_postgres:
        return {"nodes": [], "unserved": []}
    holders = {name: lease.holder for name, lease in nodes.live_leases(session).items()}
    work = [each.name for each in partitions.every(session)] or ["analysis"]
    work += map(nodes.sink_lease, config.sinks)
    unserved = [name for name in work if name not in holders]
    if not any("intake" in engine["roles"] for engine in engines.values()):
        unserved.append("intake")
    listed = [
        {
            "node": name,
            "roles": engine["roles"],
            "started": timestamp(engine["started_s"]),
            "serves": [each for each in work if holders.get(each, "").partition("/")[0] == name],
        }
        for name, engine in engines.items()
    ]
    return {"nodes": listed, "unserved": unserved}


def _merge_sources(engines: dict[str, Any]) -> dict[str, dict[str, Any]]:
    merged = {}
    for name in dict.fromkeys(name for engine in engines.values() for name in engine["sources"]):
        all_of = [each["sources"][name] for each in engines.values() if name in each["sources"]]
        addresses = dict.fromkeys(each["address"] for each in all_of if each["address"])
        merged[name] = {
            "address": ", ".join(addresses) or None,
            "heard": max((each["heard"] for each in all_of if each["heard"]), default=None),
            **{key: sum(each[key] for each in all_of) for key in OUTCOMES},
        }
    return merged


def _differences(engines: list[dict[str, Any]]) -> list[str]:
    settings = [each["settings"] for each in engines]
    names = sorted({name for each in settings for name in each})
    differing = [n for n in names if any(each.get(n) != settings[0].get(n) for each in settings)]
    journals = {each["journal"] for each in engines} - {None}
    return differing + ["journal"] * (len(journals) > 1)


def _problems(
    status: dict[str, Any], engines: list[dict[str, Any]], analysis: dict[str, Any], config: Config
) -> list[str]:
    problems = [problem for each in (*engines, analysis) for problem in each["problems"]]
    if not status["running"]:
        problems.append("The engine is not running. Start it with `wardbeat serve`.")
    elif not (engines and all(map(is_fresh, engines))):
        problems.append("The engine does not report: it is starting, stuck, or its disk is full.")
    elif status["unserved"]:
        problems.append(
            f"No node serves: {', '.join(status['unserved'])}. "
            "If that lasts, start one with `wardbeat serve --role`."
        )
    elif not is_fresh(analysis):
        problems.append("The analysis does not report: it is starting or stuck. See the log.")
    if differing := _differences(engines):
        problems.append(
            f"The nodes differ in {', '.join(differing)}. Give them the same configuration."
        )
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
    if analysis["faults"]:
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
