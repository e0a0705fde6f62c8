"""Readying the store for a node that starts."""

import logging

from sqlmodel import delete

from ..config import Config
from ..store import Store, partitions
from ..store.appending import Appender
from ..store.liveness import live_nodes
from ..store.tables import NodeRow

log = logging.getLogger(__name__)


def prepare(config: Config, store: Store, appender: Appender, analyses: bool) -> None:
    store.upgrade()
    appender.enlist()
    wanted = config.cluster.partitions if store.server else config.analysis.processes
    with store.write() as session:
        if not store.server:
            session.exec(delete(NodeRow))
        if analyses and not (store.server and live_nodes(session, only_analysis=True)):
            partitions.deal(session, wanted)
        found = len(partitions.every(session))
    if analyses and found != wanted:
        log.warning(
            "The beds stay in %d partitions for now. They are dealt into %d at the first start "
            "after all nodes have been stopped with SIGTERM.",
            *(found, wanted),
        )
