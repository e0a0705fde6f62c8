"""Reading what a message only refers to, from the configured server and from no other."""

from collections.abc import Callable
from contextlib import suppress

from cachetools import TTLCache

from wardbeat.engine import DeliveryRejected, RetryLater, WardbeatError

from .document import MAX_BYTES, Json, serialise
from .message import FhirMessage, ResourceUrl
from .patients import FHIR_ID
from .server import FhirServer
from .settings import ReaderSettings
from .subjects import MAX_LOCATION_DEPTH, SubjectResolver

MAX_FETCHES = 200
CONTEXT_KEPT_S = 60

# All that is read of these, so that neither the cache nor the journal holds a name or an address.
_CONTEXT = {
    "Patient": ("identifier",),
    "Encounter": ("location", "contained"),
    "Location": ("name", "physicalType", "form", "partOf"),
}


class Fetcher:
    def __init__(self, server: FhirServer, settings: ReaderSettings) -> None:
        self._server, self._settings = server, settings
        self._context: TTLCache[ResourceUrl, Json | None] = TTLCache(10_000, CONTEXT_KEPT_S)

    async def complete(self, message: FhirMessage, report: Callable[[str], None]) -> FhirMessage:
        """Add what the server has. Raise `RetryLater` if it is needed and out of reach."""
        if announced := self._on_server(message.announced()):
            message = message.including(await self._observations(announced))
        asked: set[ResourceUrl] = set()
        for _ in range(1 + MAX_LOCATION_DEPTH):
            wanted = self._on_server(list(self._context_wanted(message) - asked))
            asked.update(wanted)
            fetched = {a: found for a in wanted if (found := await self._cached(a, report))}
            if not fetched:
                break
            message = message.including(fetched)
        return message

    def _on_server(self, addresses: list[ResourceUrl]) -> list[ResourceUrl]:
        ours = [a for a in addresses if a.base == self._server.url and FHIR_ID.fullmatch(a.id)]
        return [address for address in ours if self._server.holds(str(address))][:MAX_FETCHES]

    async def _observations(self, addresses: list[ResourceUrl]) -> dict[ResourceUrl, Json]:
        fetched, size = {}, 0
        for address in addresses:
            if size < MAX_BYTES and (found := await self._read(address)):
                fetched[address] = found
                size += len(serialise(found))
        return fetched

    def _context_wanted(self, message: FhirMessage) -> set[ResourceUrl]:
        for item in message.waveforms():
            with suppress(WardbeatError):  # reported when the Observation is read
                SubjectResolver(item, message, self._settings).location()
        types = _CONTEXT if self._settings.patient_system else ("Encounter", "Location")
        return {address for address in message.missing if address.type in types}

    async def _cached(self, address: ResourceUrl, report: Callable[[str], None]) -> Json | None:
        with suppress(KeyError):
            return self._context[address]
        try:
            found = await self._read(address)
        except RetryLater as error:
            if address.type == "Patient":
                raise
            # The signal matters more than its ward.
            report(f"Cannot read the {address.type}, so ward and bed are unknown: {error}")
            found = None
        kept = ("resourceType", "id", *_CONTEXT[address.type])
        self._context[address] = found = found and {k: found[k] for k in kept if k in found}
        return found

    async def _read(self, address: ResourceUrl) -> Json | None:
        response = await self._server.request("GET", str(address))
        if response.status == 404:
            return None
        try:
            resource = self._server.resource_in(response)
        except DeliveryRejected:
            return None
        asked_for = (resource["resourceType"], resource.get("id")) == (address.type, address.id)
        return resource if asked_for else None
