"""The parts of a running engine that its routes work with."""

import threading
from collections.abc import Iterable, Mapping

from cachetools import TTLCache

from ..access import Access
from ..config import Config
from ..connectors import Sink, Source
from ..host import Host
from ..keys import fold
from ..store import Store
from ..store.alerts import audit_views
from ..store.census import CensusCache
from .board import Board

_VIEW_AUDITED_S = 3600
_BOARD_KEPT_S = 60


class Office:
    def __init__(
        self,
        config: Config,
        store: Store,
        host: Host,
        access: Access,
        sources: Mapping[str, Source],
        sinks: Mapping[str, Sink],
    ) -> None:
        self.config, self.store, self.host, self.access = config, store, host, access
        self.sources, self.sinks = sources, sinks
        self.census = CensusCache()
        self._lock = threading.Lock()
        self._boards = TTLCache[str, Board](1000, _BOARD_KEPT_S)
        self._audited = TTLCache[tuple[str, str, str], bool](100_000, _VIEW_AUDITED_S)

    def board(self, ward: str) -> Board:
        key = fold(ward)
        with self._lock:
            self._boards[key] = self._boards.get(key) or Board(self.store, self.census, key)
            return self._boards[key]

    def note_views(self, actor: str, what: str, patient_ids: Iterable[str | None]) -> None:
        """Once an hour for each user, view and patient, as a screen asks again and again."""
        with self._lock:
            new = {id_ for id_ in patient_ids if id_ and (actor, what, id_) not in self._audited}
        if new:
            with self.store.write() as session:
                audit_views(session, actor, what, new)
            with self._lock:
                self._audited.update({(actor, what, id_): True for id_ in new})
