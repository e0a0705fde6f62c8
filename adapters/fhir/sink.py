"""Findings out to a FHIR R4 server."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime

from cachetools import LRUCache
from pydantic import Field

from wardbeat.engine import (
    DeliveryRejected,
    Finding,
    Patient,
    RetryLater,
    Sink,
    SinkSettings,
    WardbeatError,
)

from . import merging, resources, systems
from .document import Json
from .patients import FHIR_ID, LookupSettings, PatientDirectory
from .server import FhirServer, ServerSettings, identifier_query
from .transport import HttpResponse
from .writes import Write, transactions

SCOPE = "system/Observation.crus system/Flag.crus system/Location.crs system/Patient.rs"

_BATCH_S = 0.1
"""A quick server gets several Bundles from one reading of the outbox. An alert waits this long."""
_MOST_FINDINGS = 128
_CLOCK_ERROR_S = 3600


class FhirSinkSettings(ServerSettings, LookupSettings, SinkSettings):
    transactions: bool = True
    """False sends one conditional request for each resource."""
    bundle_entries: int = Field(8, ge=3, le=500)
    """The most resources in a Bundle. Medplum takes no more than 8 conditional ones."""


class FhirSink(Sink):
    type = "fhir"
    settings_model = FhirSinkSettings
    settings: FhirSinkSettings
    concurrent_sends = 8

    def __init__(self, name: str, settings: FhirSinkSettings) -> None:
        super().__init__(name, settings)
        self.batch_size = settings.bundle_entries
        self._server = FhirServer(settings, SCOPE)
        self._patients = PatientDirectory(self._server, settings)
        self._location_locks: dict[str, asyncio.Lock | None] = {}
        """By identifier. None once the server is known to have that Location."""
        self._new_to_server: LRUCache[str, bool] = LRUCache(10_000)
        """Findings from before a restore of which the server had nothing to keep."""

    async def send(self, findings: Sequence[Finding]) -> None:
        await self._patients.look_up(finding.patient for finding in findings if finding.patient)
        began_s = time.monotonic()
        try:
            async with self._creating_locations(findings):
                unlinked = [f for f in findings if f.patient and not self.is_linked(f.patient)]
                await self._deliver(findings)
            # The engine sends again only for answers that come after this call.
            while found := [f for f in unlinked if f.patient and self.is_linked(f.patient)]:
                unlinked = [each for each in unlinked if each not in found]
                await self._deliver(
                    [f.model_copy(update={"revision": f.revision + 1}) for f in found]
                )
        except RetryLater:
            # Start small again: a struggling server may never finish a full Bundle in time.
            self.batch_size = 1
            raise
        affordable = min(
            _BATCH_S * len(findings) / (time.monotonic() - began_s + 1e-6), _MOST_FINDINGS
        )
        bundles = max(int(affordable) // self.settings.bundle_entries, 1)
        self.batch_size = min(2 * self.batch_size, bundles * self.settings.bundle_entries)

    async def expect(self, patient: Patient) -> None:
        self._patients.expect(patient)

    def is_linked(self, patient: Patient) -> bool:
        return self._patients.is_linked(patient)

    async def end_orphans(
        self, since_s: float, is_orphan: Callable[[str, str], Awaitable[bool]]
    ) -> None:
        server, active = self._server, []
        since = datetime.fromtimestamp(max(since_s - _CLOCK_ERROR_S, 0), UTC)
        # R4 has no search by a Flag's status.
        query = f"identifier={systems.FLAG_ID}%7C&_lastUpdated=ge{since:%Y-%m-%dT%H:%M:%SZ}"
        url: str | None = f"{server.url}/Flag?{query}&_count=100"
        while url:
            page = await server.get_bundle(url)
            active += [flag for flag in page.resources("Flag") if flag.get("status") == "active"]
            if (url := page.next_url) and not server.holds(url):
                raise server.not_fhir("The next page of a search is on another server.")
        for listed in active:
            finding_id = merging.finding_id(listed, systems.FLAG_ID)
            if finding_id and await is_orphan(finding_id, merging.place(listed)):
                # Its own end may have been delivered since it was listed.
                flag = await self._stored("Flag", systems.FLAG_ID, finding_id)
                if flag and flag.get("status") == "active":
                    now = datetime.fromtimestamp(time.time(), UTC)
                    await self._write(Write(merging.ended_flag(flag, now), update=True))

    async def check(self) -> str:
        server, settings = self._server, self.settings
        metadata = server.resource_in(await server.request("GET", f"{server.url}/metadata"))
        version = str(metadata.get("fhirVersion", ""))
        if version and not version.startswith("4."):
            raise WardbeatError(f"{server.url} speaks FHIR {version}. Set url to its R4 base.")
        # Conditional writes rest on these searches, which also try the credentials.
        searched = ["Observation", "Flag", *["Patient"] * settings.find_patients]
        for resource_type in searched:
            try:
                found = await server.search(resource_type, identifier_query(systems.TAG, "check"))
            except WardbeatError as error:
                raise WardbeatError(f"Cannot search for {resource_type}: {error}") from None
            if found.resources(resource_type):
                raise WardbeatError(
                    f"{server.url} ignores {resource_type}?identifier=, which conditional writes "
                    "need. Have that search parameter enabled."
                )
        report = f"{server.url} answers searches for {', '.join(searched)}"
        if settings.smart or settings.token:
            report += f" with the {'SMART' if settings.smart else 'bearer'} token"
        if not (settings.identifier_systems or settings.default_identifier_system):
            report += "; set identifier_systems, or findings may not reach patients' records"
        return report

    async def close(self) -> None:
        await self._patients.close()
        await self._server.close()

    @asynccontextmanager
    async def _creating_locations(self, findings: Sequence[Finding]) -> AsyncIterator[None]:
        """Two conditional creates at once can both succeed, and leave a bed with two Locations."""
        beds = sorted({resources.location_id(each) for each in findings if not each.patient})
        async with AsyncExitStack() as held:
            for bed in beds:
                if lock := self._location_locks.setdefault(bed, asyncio.Lock()):
                    await held.enter_async_context(lock)
            yield
            self._location_locks.update(dict.fromkeys(beds))

    async def _deliver(self, findings: Sequence[Finding]) -> None:
        if self.settings.transactions:
            groups = [await self._writes_for(finding) for finding in findings]
            for bundle in transactions(groups, self.settings.bundle_entries):
                await self._transact(bundle)
        else:
            for finding in findings:
                await self._chart(finding, self._write)

    async def _chart(self, finding: Finding, write: Callable[[Write], Awaitable[str]]) -> None:
        """Pass a finding's resources to `write`, which returns the reference to each."""
        # A first revision only creates, so a stray resend cannot undo what came after it.
        update = finding.revision > 1
        if finding.patient:
            subject = self._patients.subject(finding.patient)
        else:
            bed = resources.location(finding)
            subject = {"reference": await write(Write(bed)), "display": bed["name"]}
        observation = resources.observation(finding, subject)
        merge = await self._merge_for(finding)
        if merge:
            observation = merge.observation(observation)
        reference = await write(Write(observation, update))
        if finding.alert:
            flag = resources.flag(finding, finding.alert, subject, reference)
            await write(Write(merge.flag(flag) if merge else flag, update))

    async def _merge_for(self, finding: Finding) -> merging.Merge | None:
        """None unless the server may have a later state of this finding than we do."""
        only_creates = finding.category == "measurement" and finding.revision == 1
        if not finding.known_until or only_creates or finding.id in self._new_to_server:
            return None
        observation = await self._stored("Observation", systems.OBSERVATION_ID, finding.id)
        if not observation:
            self._new_to_server[finding.id] = True
            return None
        flag = await self._stored("Flag", systems.FLAG_ID, finding.id) if finding.alert else None
        return merging.Merge(finding, observation, flag)

    async def _stored(self, resource_type: str, system: str, finding_id: str) -> Json | None:
        found = await self._server.search(resource_type, identifier_query(system, finding_id))
        matches = found.resources(resource_type)
        return next((r for r in matches if merging.finding_id(r, system) == finding_id), None)

    async def _writes_for(self, finding: Finding) -> list[Write]:
        writes = []

        async def keep(write: Write) -> str:
            writes.append(write)
            return write.full_url

        await self._chart(finding, keep)
        return writes

    async def _transact(self, bundle: Json) -> None:
        server = self._server
        response = await server.request("POST", server.url, bundle)
        result = server.bundle_in(response)
        if result.type not in ("transaction-response", "batch-response"):
            raise server.not_fhir("It is no transaction-response.")
        # Some servers run a transaction as a batch, and answer 200 although entries failed.
        failures = [
            HttpResponse(int(status[0]), response.headers, b"").failure(
                f"For one entry, {server.url}", server.describe(entry.response.outcome)
            )
            for entry in result.entry
            if (status := re.match(r"[3-5]\d\d", entry.response.status))
        ]
        if failures:  # a passing failure may be the cause of the others
            raise min(failures, key=lambda failure: isinstance(failure, DeliveryRejected))
        stored = sum(bool(re.match(r"2\d\d", entry.response.status)) for entry in result.entry)
        if stored != len(bundle["entry"]):
            raise RetryLater(
                f"{server.url} confirmed {stored} of the {len(bundle['entry'])} entries of a "
                "transaction. Check its log, and any proxy in front of it."
            )

    async def _write(self, write: Write) -> str:
        server, request = self._server, write.request
        resource_type = write.resource["resourceType"]
        response = await server.request(
            request["method"],
            f"{server.url}/{request['url']}",
            write.resource,
            request.get("ifNoneExist"),
        )
        server.require_success(response)
        pattern = f"{resource_type}/{FHIR_ID.pattern}"
        if reference := re.search(pattern, response.headers.get("location", "")):
            return reference[0]
        stored = server.resource_in(response) if response.body else {}
        if stored.get("resourceType") != resource_type:
            found = await server.search(resource_type, write.condition)
            stored = next(iter(found.resources(resource_type)), {})
        if "id" not in stored:
            raise server.not_fhir(f"It cannot find the {resource_type} that it was just sent.")
        return f"{resource_type}/{stored['id']}"
