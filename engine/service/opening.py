"""Readying the store for a node that starts."""

import logging

from ..core.config import Config
from ..store import Store, nodes, partitions, sqlite
from ..store.appending import Appender
from ..store.liveness import live_nodes

log = logging.getLogger(__name__)


def prepare(config: Config, store: Store, appender: Appender, analyses: bool) -> None:
    store.upgrade()
    appender.register()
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
