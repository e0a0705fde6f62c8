"""An EHR and an alarm manager in memory. They misbehave on cue, and keep what they were told."""

import asyncio
import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import httpx

from .clock import EPOCH_S
from .truth import meeting

TIMEOUT_S = 10
"""Of both sinks."""
_PAGED_KINDS = {
    "ventricular fibrillation": "ventricular_fibrillation",
    "sustained ventricular tachycardia": "sustained_ventricular_tachycardia",
}


class Notice(NamedTuple):
    """One message about an alert, or one write of a resource."""

    received_s: float
    kind: str
    room: str | None
    patient: str | None
    priority: str | None
    technical: bool
    active: bool
    start_s: float
    """On the monitor's clock, as is the next."""
    detected_s: float
    phase: str | None = None
    linked: bool = False


@dataclass
class Receiver:
    name: str
    truth: object
    clock: object
    alerts: dict[str, list[Notice]] = field(default_factory=dict)
    measurements: dict[str, list[Notice]] = field(default_factory=dict)
    """And episodes."""

    def fault(self, rooms):
        """How it misbehaves now towards a message with alerts of these rooms, if at all."""
        for _, _, fault in meeting(self.truth.sink_faults, self.clock.now_s, self.clock.now_s):
            if fault.sink == self.name and (fault.bed is None or fault.bed.room in rooms):
                return fault.how
        return None


class Ehr(Receiver):
    async def handle(self, request):
        if request.method == "GET":
            return await self._search(request.url)
        entries = json.loads(request.content)["entry"]
        resources = {entry["fullUrl"]: entry["resource"] for entry in entries}
        fault = self.fault({_room(r) for r in resources.values() if r["resourceType"] == "Flag"})
        if fault in ("fails", "rejects"):
            return httpx.Response(500 if fault == "fails" else 422)
        if fault == "answers nothing":
            return _bundle("transaction-response", [])
        for entry in entries:
            self._store(entry["resource"], entry["request"]["method"], resources)
        if fault == "loses the answer":
            raise httpx.ReadError("the connection broke")
        if fault == "answers late":
            await asyncio.sleep(TIMEOUT_S + 1)
        return _bundle("transaction-response", [{"response": {"status": "200 OK"}}] * len(entries))

    async def _search(self, url):
        if self.fault(()) == "fails":
            return httpx.Response(500)
        if not url.path.endswith("/Patient"):
            return _bundle("searchset", [])
        for span in self.truth.sink_faults:
            if span.what.sink == "search":
                await asyncio.sleep(span.what.how)
        system, _, value = url.params["identifier"].rpartition("|")
        identifier = {"system": system, "value": value}
        patient = {"resourceType": "Patient", "id": value, "identifier": [identifier]}
        return _bundle("searchset", [{"resource": patient}])

    def _store(self, resource, method, bundle):
        if resource["resourceType"] == "Location":
            return
        is_flag = resource["resourceType"] == "Flag"
        history = (self.alerts if is_flag else self.measurements).setdefault(
            resource["identifier"][0]["value"], []
        )
        if history and method == "POST":
            return
        observation, priority = resource, None
        if is_flag:
            observation = bundle[_extension(resource, "flag-detail")["valueReference"]["reference"]]
            priority = _extension(resource, "flag-priority")["valueCodeableConcept"]["coding"][0]
        subject = resource["subject"]
        tags = [tag["code"] for tag in resource.get("meta", {}).get("tag", ())]
        notice = Notice(
            self.clock.now_s,
            resource["code"]["coding"][0]["code"],
            _room(resource),
            subject.get("identifier", {}).get("value"),
            priority and priority["code"],
            "technical" in tags,
            resource["status"] == "active",
            datetime.fromisoformat(observation["effectivePeriod"]["start"]).timestamp() - EPOCH_S,
            datetime.fromisoformat(observation["issued"]).timestamp() - EPOCH_S,
            linked=subject.get("reference", "").startswith("Patient/"),
        )
        history.append(notice)


def _bundle(kind, entries):
    return httpx.Response(200, json={"resourceType": "Bundle", "type": kind, "entry": entries})


def _extension(resource, name):
    return next((each for each in resource.get("extension", ()) if each["url"].endswith(name)), {})


def _room(resource):
    text = _extension(resource, ":bed").get("valueString", "")
    return next((room for room in ("401", "402", "403") if room in text), None)


@dataclass
class Pager(Receiver):
    seen: set[str] = field(default_factory=set)
    """Control ids, by which it knows a resend."""

    async def connect(self, *address, **options):
        connection = _Connection(self)
        return connection.reader, connection

    def take(self, raw, reader):
        rows = [line.split("|") for line in raw.strip(b"\x0b\x1c\r").decode().split("\r")]
        first = {row[0]: row for row in reversed(rows)}
        control_id, place = first["MSH"][9], [*first["PV1"], "", ""][3].split("^")
        room = place[1] if len(place) > 1 else None
        fault = self.fault({room})
        code = {"fails": "AR", "rejects": "AE"}.get(fault, "AA")
        if code == "AA" and control_id not in self.seen:
            self.seen.add(control_id)
            facets = {row[3].split("^")[1]: row[5] for row in rows if row[0] == "OBX"}
            title = first["OBX"][5].lower().removesuffix(" (delayed)")
            time_s = datetime.strptime(first["OBR"][7], "%Y%m%d%H%M%S.%f%z").timestamp() - EPOCH_S
            notice = Notice(
                self.clock.now_s,
                _PAGED_KINDS.get(title, title),
                room,
                first["PID"][3].split("^")[0].strip('"') or None,
                facets["MDC_ATTR_ALARM_PRIORITY"],
                facets["MDC_ATTR_ALERT_TYPE"] == "ST",
                facets["MDC_ATTR_ALARM_STATE"] == "active",
                time_s,
                time_s,
                facets["MDC_ATTR_EVENT_PHASE"],
            )
            self.alerts.setdefault(first["OBR"][29], []).append(notice)
        answer = f"\x0bMSH|^~\\&|||||||ACK||P|2.6\rMSA|{code}|{control_id}\r\x1c\r".encode()
        if fault == "loses the answer":
            reader.feed_eof()
        elif fault == "answers late":
            asyncio.get_running_loop().call_later(TIMEOUT_S + 1, reader.feed_data, answer)
        else:
            reader.feed_data(answer)


class _Connection:
    """As much of a `StreamWriter` and its transport as a client uses."""

    def __init__(self, pager):
        self._pager, self.reader, self.transport = pager, asyncio.StreamReader(), self

    def write(self, data):
        if not self.reader.at_eof():
            self._pager.take(data, self.reader)

    async def drain(self):
        pass

    def abort(self):
        pass
