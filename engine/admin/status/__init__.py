"""The state of an engine, put together from its store so that any process can show it."""

import time
from collections import Counter
from collections.abc import Collection
from contextlib import closing
from datetime import UTC, datetime
from typing import Any

from sqlmodel import Session, func, select

from ...core.config import Config
from ...core.health_reports import AnalysisReport, BedReport, NodeReport
from ...store import StoreUnavailable, lock, nodes, open_store, outbox, store_path
from ...store.alerts import ALERTING
from ...store.damage import DAMAGED, StoreDamaged
from ...store.shedding import shed_so_far
from ...store.tables import FindingRow, MessageRow
from .bed_alerts import open_bed_alerts
from .cluster import assignments
from .limits import backlog
from .problems import find_problems

OUTCOMES = ("accepted", "rejected", "refused")

_RECENT_S = 300
_SHEDDING_SHOWN_S = 3600


def timestamp(epoch_s: float | None) -> str | None:
    if epoch_s is None:
        return None
    return datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="seconds")


def current_status(config: Config) -> dict[str, Any]:
    """While PostgreSQL is away, or a table needed here is damaged, nothing is known but that."""
    try:
        with closing(open_store(config, missing="fail")) as store, store.read() as session:
            return read_status(session, config)
    except StoreUnavailable as error:
        return {"running": None, "problems": [str(error)]}
    except StoreDamaged:
        return {"running": None, "problems": [DAMAGED]}


def read_analysis(session: Session, config: Config) -> AnalysisReport:
    """What all analysis processes last reported."""
    return AnalysisReport.merge([] if _is_stopped(config) else nodes.analysis_reports(session))


def read_status(session: Session, config: Config, known_position: int = 0) -> dict[str, Any]:
    """It names beds, but no patient."""
    is_stopped = _is_stopped(config)
    by_name = {} if is_stopped else nodes.node_reports(session)
    engines, analysis = by_name.values(), read_analysis(session, config)
    oldest = min(engines, key=lambda engine: engine.started_s, default=None)
    served, unserved = assignments(session, config, by_name)
    alerting = select(FindingRow.kind).where(*ALERTING)
    rejected_count, last_rejected_s = _rejected(session)
    is_reported = bool(engines or analysis.updated_s)
    status = {
        "running": is_reported if config.store.is_postgres else not is_stopped,
        "pid": oldest.pid if oldest else None,
        "started": timestamp(oldest.started_s) if oldest else None,
        "nodes": [
            {
                "node": name,
                "roles": by_name[name].roles,
                "started": timestamp(by_name[name].started_s),
                "serves": work,
            }
            for name, work in served.items()
        ],
        "unserved": unserved,
        "sources": _sources(engines, analysis.beds),
        "sinks": _sinks(session, config, engines),
        "backlog": backlog(session, max([known_position, *(each.position for each in engines)])),
        "lag_s": round(max([analysis.lag_s, *(each.waited_s for each in engines)]), 1),
        "rejected_messages": rejected_count,
        "last_rejected": timestamp(last_rejected_s),
        "store_damaged": rejected_count is None
        or any(e.store_damaged for e in (*engines, analysis)),
        "open_alerts": dict(Counter(session.exec(alerting))),
        "bed_alerts": open_bed_alerts(session),
        "beds": [
            {**bed.model_dump(exclude={"key"}), "heard": timestamp(bed.heard)}
            for bed in analysis.beds
        ],
    }
    problems = list(dict.fromkeys(find_problems(status, engines, analysis, config)))
    if last_rejected_s and time.time() - last_rejected_s < _RECENT_S:
        problems.append("Messages were rejected lately. See `wardbeat messages search --failed`.")
    return {**status, "problems": problems}


def _is_stopped(config: Config) -> bool:
    """A stopped engine's last reports stay in a SQLite store. On PostgreSQL they expire."""
    return not (config.store.is_postgres or lock.is_held(store_path(config)))


def _rejected(session: Session) -> tuple[int | None, float | None]:
    """How many messages were rejected, and when the last was. Unknown if their index is damaged."""
    query = select(func.count(), func.max(MessageRow.received_s))
    try:
        return session.exec(query.where(MessageRow.status == "rejected")).one()
    except StoreDamaged:
        session.rollback()
        return None, None


def _sources(engines: Collection[NodeReport], beds: list[BedReport]) -> dict[str, dict[str, Any]]:
    merged = {}
    for name in dict.fromkeys(name for engine in engines for name in engine.sources):
        reports = [engine.sources[name] for engine in engines if name in engine.sources]
        addresses = dict.fromkeys(each.address for each in reports if each.address)
        states = {bed.state for bed in beds if bed.source == name} - {"standby"}
        merged[name] = {
            "address": ", ".join(addresses) or None,
            "heard": max((each.heard for each in reports if each.heard), default=None),
            **{key: sum(getattr(each, key) for each in reports) for key in OUTCOMES},
            "silent": states == {"silent"},
        }
    return merged


def _sinks(
    session: Session, config: Config, engines: Collection[NodeReport]
) -> dict[str, dict[str, Any]]:
    merged, depths = {}, outbox.depths(session)
    for name in dict.fromkeys([*config.sinks, *(name for name, _ in depths)]):
        reports = [engine.sinks[name] for engine in engines if name in engine.sinks]
        shed = shed_so_far(session, name)
        merged[name] = {
            "pending": depths.get((name, False), 0),
            "dead": depths.get((name, True), 0),
            "shed": shed["count"],
            "shedding": time.time() - shed["last_s"] < _SHEDDING_SHOWN_S,
            "delivered": sum(each.delivered for each in reports),
            "problem": next((each.problem for each in reports if each.problem), None),
            "backlog_growing": any(each.backlog_growing for each in reports),
        }
    return merged
