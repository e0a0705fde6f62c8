"""The resources of a message, and the references among them."""

import re
from dataclasses import dataclass, replace
from typing import Any

from . import systems
from .document import Json
from .elements import Bundle, Entry, Notification

_RESTFUL = re.compile(
    r"(?:(?P<base>https?://\S+?)/)?(?P<type>[A-Z][A-Za-z]+)/(?P<id>[^/\s?#]+)(?:/_history/[^/]+)?"
)


@dataclass(frozen=True)
class ResourceUrl:
    """Where a resource lives. `base` is None where only the sender knows."""

    base: str | None
    type: str
    id: str

    def __str__(self) -> str:
        return "/".join(filter(None, (self.base, self.type, self.id)))


@dataclass(frozen=True)
class MessageEntry:
    resource: Json
    base: str | None
    """What its relative references start from."""
    position: int
    """Which entry of the message holds it."""
    container: Json | None = None

    @property
    def type(self) -> str:
        return str(self.resource.get("resourceType"))


class FhirMessage:
    def __init__(self, resource: Json, server_url: str | None) -> None:
        self.resource = resource
        self.is_bundle = resource["resourceType"] == "Bundle"
        self.bundle = Bundle.read(resource if self.is_bundle else {"entry": {"resource": resource}})
        self.items: list[MessageEntry] = []
        self.missing: set[ResourceUrl] = set()
        """What `resolve` was asked for in vain, and a server might have."""
        self._server_url = server_url
        self._index: dict[ResourceUrl | str, list[MessageEntry]] = {}
        for position, entry in enumerate(self.bundle.entry):
            self._add(entry, position)

    @property
    def is_notification(self) -> bool:
        """As R5 and R4B send one, or as the backport to R4 does."""
        first = self.items[0].type if self.items else None
        backport = self.bundle.type == "history" and first == "Parameters"
        return backport or first == "SubscriptionStatus"

    def waveforms(self) -> list[MessageEntry]:
        return [i for i in self.items if i.type == "Observation" and _has_samples(i.resource)]

    def announced(self) -> list[ResourceUrl]:
        """The Observations that a notification names by id and does not hold."""
        if not self.is_notification:
            return []
        status = Notification.read(self.items[0].resource)
        deleted = {e.full_url for e in self.bundle.entry if e.request.method == "DELETE"}
        named = [e.full_url for e in self.bundle.entry if not e.resource] + status.focus
        # A relative focus lives where the Subscription does.
        home = address_of(status.subscription.reference, self._server_url)
        base = home.base if home else self._server_url
        addresses = (address_of(name, base) for name in named if name not in deleted)
        held = {(a.type, a.id) for a in self._index if isinstance(a, ResourceUrl)}
        wanted = (a for a in addresses if a and a.type == "Observation")
        return list({a.id: a for a in wanted if (a.type, a.id) not in held}.values())

    def resolve(self, reference: str | None, owner: MessageEntry) -> MessageEntry | None:
        if not reference:
            return None
        if reference.startswith("#"):
            container = owner.container or owner.resource
            for inner in _dicts(container.get("contained")):
                if inner.get("id") == reference[1:]:
                    return replace(owner, resource=inner, container=container)
            return None
        key = address_of(reference, owner.base) or reference
        found = self._index.get(key, [])
        if not found and isinstance(key, ResourceUrl):
            self.missing.add(key)
        # Two different resources under one address cannot be told apart.
        return found[0] if found and all(i.resource == found[0].resource for i in found) else None

    def including(self, fetched: dict[ResourceUrl, Json]) -> "FhirMessage":
        """This message with more entries, so that it can be read again without the server."""
        entries = (
            _dicts(self.resource.get("entry")) if self.is_bundle else [{"resource": self.resource}]
        )
        more = [{"fullUrl": str(address), "resource": each} for address, each in fetched.items()]
        bundle = {"resourceType": "Bundle", "type": self.bundle.type or "collection"}
        return FhirMessage(bundle | {"entry": entries + more}, self._server_url)

    def _add(self, entry: Entry, position: int) -> None:
        resource = entry.resource
        if resource.get("resourceType") == "Bundle":
            for inner in Bundle.read(resource).entry:
                self._add(inner, position)
        elif resource and entry.request.method != "DELETE":
            address = address_of(entry.full_url, self._server_url)
            item = MessageEntry(resource, address.base if address else self._server_url, position)
            self.items.append(item)
            keys = {address or entry.full_url}
            if "id" in resource:
                keys.add(ResourceUrl(item.base, item.type, str(resource["id"])))
            for key in filter(None, keys):
                self._index.setdefault(key, []).append(item)


def address_of(reference: str | None, base: str | None) -> ResourceUrl | None:
    match = _RESTFUL.fullmatch(reference) if reference and len(reference) < 2000 else None
    return ResourceUrl(match["base"] or base, match["type"], match["id"]) if match else None


def is_ours(resource: Json) -> bool:
    """An alert that wardbeat wrote, whose strip must not come round again as new signal."""
    return any(
        i.get("system") == systems.OBSERVATION_ID for i in _dicts(resource.get("identifier"))
    )


def _has_samples(resource: Json) -> bool:
    parts = [resource, *_dicts(resource.get("component"))]
    return any("valueSampledData" in part for part in parts)


def _dicts(value: Any) -> list[Json]:
    return [
        each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)
    ]
