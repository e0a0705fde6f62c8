"""Which node does what, and whether the nodes agree."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlmodel import Session

from ...core.config import Config
from ...core.health_reports import NodeReport
from ...sdk.connectors import SinkSettings
from ...store import nodes, partitions


def shared_settings(config: Config) -> dict[str, Any]:
    """Those that decide what is found and where it goes, and so must be the same on every node."""
    analysis = config.analysis.model_dump(exclude={"processes"})
    return {f"analysis.{name}": value for name, value in analysis.items()} | {
        f"sinks.{name}": [table.get(key) for key in ("type", *SinkSettings.model_fields)]
        for name, table in config.sinks.items()
    }


def differing_settings(engines: Collection[NodeReport]) -> list[str]:
    settings = [each.settings for each in engines]
    names = sorted({name for each in settings for name in each})
    differing = [n for n in names if any(each.get(n) != settings[0].get(n) for each in settings)]
    journals = {each.journal for each in engines} - {None}
    return differing + ["journal"] * (len(journals) > 1)


def assignments(
    session: Session, config: Config, engines: Mapping[str, NodeReport]
) -> tuple[dict[str, list[str]], list[str]]:
    """The work of each node, and the work that none does. On SQLite one engine does it all."""
    if not config.store.is_postgres:
        return {}, []
    leases = nodes.live_leases(session)
    holders = {name: lease.holder.partition("/")[0] for name, lease in leases.items()}
    work = [each.name for each in partitions.every(session)] or ["analysis"]
    work += map(nodes.sink_lease, config.sinks)
    unserved = [name for name in work if name not in holders]
    if not any("intake" in engine.roles for engine in engines.values()):
        unserved.append("intake")
    served = {name: [each for each in work if holders.get(each) == name] for name in engines}
    return served, unserved
