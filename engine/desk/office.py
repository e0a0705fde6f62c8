"""The parts of a running engine that its routes work with."""

from collections.abc import Mapping

from ..access import Access
from ..config import Config
from ..connectors import Sink, Source
from ..host import Host
from ..store import Store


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
