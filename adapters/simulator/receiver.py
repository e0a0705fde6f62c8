"""A FHIR endpoint that stands in for an EHR: it takes transactions and reports their Flags."""

import json
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from wardbeat.adapters.fhir import systems

_PRIORITY_EXTENSION = "http://hl7.org/fhir/StructureDefinition/flag-priority"
_PRIORITIES = {"PL": "low", "PM": "medium", "PH": "high"}


@dataclass(frozen=True)
class FlagUpdate:
    bed: str
    priority: str
    title: str
    kind: str
    active: bool


class FhirReceiver:
    """Knows resources by identifier, so that one which is sent again is not reported twice."""

    def __init__(self, report: Callable[[FlagUpdate], None]) -> None:
        self._report = report
        self._resources: dict[tuple[str, str], FlagUpdate | None] = {}
        self._lock = threading.Lock()

    def counts(self) -> Counter[str]:
        with self._lock:
            return Counter(resource_type for resource_type, _ in self._resources)

    def transact(self, bundle: dict[str, Any]) -> dict[str, Any]:
        with self._lock:
            statuses = [self._write(entry["resource"]) for entry in bundle["entry"]]
        entries = [{"response": {"status": status}} for status in statuses]
        return {"resourceType": "Bundle", "type": "transaction-response", "entry": entries}

    def _write(self, resource: dict[str, Any]) -> str:
        key = (resource["resourceType"], resource["identifier"][0]["value"])
        status = "200 OK" if key in self._resources else "201 Created"
        update = _read_flag(resource) if resource["resourceType"] == "Flag" else None
        if update and update != self._resources.get(key):
            self._report(update)
        self._resources[key] = update
        return status


@contextmanager
def receiving(receiver: FhirReceiver) -> Iterator[str]:
    """Serve on a free loopback port, and yield the base URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            try:
                bundle = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                body = json.dumps(receiver.transact(bundle)).encode()
            except (ValueError, LookupError, TypeError):
                self.send_error(HTTPStatus.BAD_REQUEST, "Send a transaction Bundle")
                return
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", "application/fhir+json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """The screen is for Flags."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/fhir"
        finally:
            server.shutdown()


def _read_flag(flag: dict[str, Any]) -> FlagUpdate:
    extensions = {extension["url"]: extension for extension in flag["extension"]}
    priority = extensions[_PRIORITY_EXTENSION]["valueCodeableConcept"]["coding"][0]["code"]
    codes = {coding["system"]: coding["code"] for coding in flag["code"]["coding"]}
    return FlagUpdate(
        bed=extensions[systems.BED_EXTENSION]["valueString"],
        priority=_PRIORITIES[priority],
        title=flag["code"]["text"],
        kind=codes[systems.FINDING],
        active=flag["status"] == "active",
    )
