"""Conditional writes, and the transaction Bundles that carry them."""

import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .document import Json
from .server import identifier_query


@dataclass(frozen=True)
class Write:
    """Creates a resource unless its identifier exists; with `update`, replaces it if it does."""

    resource: Json
    update: bool = False

    @property
    def condition(self) -> str:
        identifier = self.resource["identifier"][0]
        return identifier_query(identifier["system"], identifier["value"])

    @property
    def full_url(self) -> str:
        return uuid.uuid5(uuid.NAMESPACE_URL, self.condition).urn

    @property
    def request(self) -> dict[str, str]:
        resource_type = self.resource["resourceType"]
        if self.update:
            return {"method": "PUT", "url": f"{resource_type}?{self.condition}"}
        return {"method": "POST", "url": resource_type, "ifNoneExist": self.condition}


def transactions(groups: Iterable[list[Write]], max_entries: int) -> Iterator[Json]:
    """Fill Bundles with groups, each of which refers within itself and so must stay together."""
    entries: dict[str, Json] = {}
    for group in groups:
        more = {write.full_url: write for write in group}
        if len(entries.keys() | more.keys()) > max_entries:
            yield _transaction(entries)
            entries = {}
        for url, write in more.items():
            entries[url] = {"fullUrl": url, "resource": write.resource, "request": write.request}
    if entries:
        yield _transaction(entries)


def _transaction(entries: dict[str, Json]) -> Json:
    return {"resourceType": "Bundle", "type": "transaction", "entry": list(entries.values())}
