"""Findings out to a FHIR R4 server."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from pydantic import Field

from wardbeat.engine import DeliveryRejected, Finding, RetryLater, Sink, SinkSettings, WardbeatError

from . import resources, systems
from .document import Json
from .patients import FHIR_ID, LookupSettings, PatientDirectory
from .server import Server, ServerSettings, identifier_query
from .transport import Answer
from .writes import Write, transactions

SCOPE = "system/Observation.crus system/Flag.crus system/Location.crs system/Patient.rs"

_BATCH_S = 0.1
"""A quick server gets several Bundles from one reading of the outbox. An alert waits this long."""
_MOST_FINDINGS = 128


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
        self._server = Server(settings, SCOPE)
        self._patients = PatientDirectory(self._server, settings)
        self._location_locks: dict[str, asyncio.Lock | None] = {}
        """By identifier. None once the server is known to have that Location."""

    async def send(self, findings: Sequence[Finding]) -> None:
        await self._patients.look_up(finding.patient for finding in findings if finding.patient)
        began_s = time.monotonic()
        try:
            async with self._creating_locations(findings):
                await self._deliver(findings)
        except RetryLater:
            # Start small again: a struggling server may never finish a full Bundle in time.
            self.batch_size = 1
            raise
        affordable = min(
            _BATCH_S * len(findings) / (time.monotonic() - began_s + 1e-6), _MOST_FINDINGS
        )
        bundles = max(int(affordable) // self.settings.bundle_entries, 1)
        self.batch_size = min(2 * self.batch_size, bundles * self.settings.bundle_entries)

    async def check(self) -> str:
        server, settings = self._server, self.settings
        version = str((await server.get(f"{server.url}/metadata")).get("fhirVersion", ""))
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
                    f"{server.url} ignores {resource_type}?identifier=, so writes would go astray. "
                    "Have that search parameter enabled."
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
            groups = [await self._gather(finding) for finding in findings]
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
        observation = await write(Write(resources.observation(finding, subject), update))
        if finding.alert:
            await write(Write(resources.flag(finding, finding.alert, subject, observation), update))

    async def _gather(self, finding: Finding) -> list[Write]:
        writes = []

        async def keep(write: Write) -> str:
            writes.append(write)
            return write.full_url

        await self._chart(finding, keep)
        return writes

    async def _transact(self, bundle: Json) -> None:
        server = self._server
        answer = await server.request("POST", server.url, bundle)
        result = server.bundle_in(answer)
        if result.type not in ("transaction-response", "batch-response"):
            raise server.not_fhir("It is no transaction-response.")
        # Some servers run a transaction as a batch, and answer 200 although entries failed.
        failures = [
            Answer(int(status[0]), answer.headers, b"").failure(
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
        answer = await server.request(
            request["method"],
            f"{server.url}/{request['url']}",
            write.resource,
            request.get("ifNoneExist"),
        )
        server.require_success(answer)
        pattern = f"{resource_type}/{FHIR_ID.pattern}"
        if reference := re.search(pattern, answer.headers.get("location", "")):
            return reference[0]
        stored = server.resource_in(answer) if answer.body else {}
        if stored.get("resourceType") != resource_type:
            found = await server.search(resource_type, write.condition)
            stored = next(iter(found.resources(resource_type)), {})
        if "id" not in stored:
            raise server.not_fhir(f"It cannot find the {resource_type} that it was just sent.")
        return f"{resource_type}/{stored['id']}"
