"""The parts of a running engine that its routes work with."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cachetools import TTLCache

from ..admin.access import Access
from ..core.config import Config
from ..core.keys import fold
from ..sdk.connectors import Sink, Source
from ..sdk.host import Host
from ..store import Store
from ..store.alerts import audit_views
from ..store.census import CensusCache
from .ward_view import WardView

_VIEW_AUDITED_S = 3600
_VIEW_KEPT_S = 60


@dataclass(eq=False)
class AppState:
    config: Config
    store: Store
    host: Host
    access: Access
    sources: Mapping[str, Source]
    sinks: Mapping[str, Sink]

    def __post_init__(self) -> None:
        self.census = CensusCache()
        self._lock = threading.Lock()
        self._ward_views = TTLCache[str, WardView](1000, _VIEW_KEPT_S)
        self._audited = TTLCache[tuple[str, str, str], bool](100_000, _VIEW_AUDITED_S)

    def ward_view(self, ward: str) -> WardView:
        key = fold(ward)
        with self._lock:
            self._ward_views[key] = self._ward_views.get(key) or WardView(
                self.store, self.census, key
            )
            return self._ward_views[key]

    def note_views(self, actor: str, what: str, patient_ids: Iterable[str | None]) -> None:
        """Once an hour for each user, view and patient, as a screen asks again and again."""
        with self._lock:
            new = {id_ for id_ in patient_ids if id_ and (actor, what, id_) not in self._audited}
        if new:
            with self.store.write() as session:
                audit_views(session, actor, what, new)
            with self._lock:
                self._audited.update({(actor, what, id_): True for id_ in new})
