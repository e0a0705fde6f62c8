"""Finding the EHR's record of a patient, without ever settling for a likely one."""

import asyncio
import logging
import re
import time
from collections.abc import Coroutine, Iterable
from functools import lru_cache

from cachetools import LRUCache
from pydantic import Field

from wardbeat.engine import Patient, RetryLater, Settings, WardbeatError

from . import elements, systems
from .document import Json
from .server import FhirServer, identifier_query

CACHE_SIZE = 10_000
FOUND_FOR_S = 600
MISSING_FOR_S = 30
PAUSE_AFTER_FAILURE_S = 1.0
FHIR_ID = re.compile(r"[A-Za-z0-9.-]{1,64}")

log = logging.getLogger(__name__)


class LookupSettings(Settings):
    identifier_systems: dict[str, str] = Field(default_factory=dict)
    """The EHR's identifier system for each assigning authority of the feeds."""
    default_identifier_system: str | None = None
    """The system of identifiers that come with no authority."""
    find_patients: bool = True
    lookup_wait_s: float = Field(2, gt=0)
    """How long findings wait for a search before they go with a logical reference."""


class PatientDirectory:
    def __init__(self, server: FhirServer, settings: LookupSettings) -> None:
        self._server = server
        self._settings = settings
        self._systems = {name.casefold(): uri for name, uri in settings.identifier_systems.items()}
        # The record's id, if any, and when to ask again. An old answer serves while asking fails.
        self._known: LRUCache[Patient, tuple[str | None, float]] = LRUCache(CACHE_SIZE)
        self._searches: dict[Patient, asyncio.Task[None]] = {}
        """Those that findings have asked for."""
        self._expected: dict[Patient, asyncio.Task[None]] = {}
        # Apart, so that a ward that starts delays no alert's search, and searches delay no write.
        self._urgent_limit, self._background_limit = asyncio.Semaphore(6), asyncio.Semaphore(2)
        self._warn_once = lru_cache(64)(log.warning)

    async def look_up(self, patients: Iterable[Patient]) -> None:
        """Wait briefly for those who are not known. A slow search goes on, for later findings."""
        due = [p for p in dict.fromkeys(patients) if self._is_due(p) and p not in self._searches]
        if due:
            search = _start(self._search_all(due), self._searches, due)
            await asyncio.wait([search], timeout=self._settings.lookup_wait_s)

    def expect(self, patient: Patient) -> None:
        """Search in the background."""
        if self._is_due(patient) and patient not in self._expected:
            _start(self._search_expected(patient), self._expected, [patient])

    def is_linked(self, patient: Patient) -> bool:
        """Whether `subject` is as good as it will get."""
        is_sought = self._settings.find_patients and not self._is_record_id(patient)
        return not is_sought or bool(self._known.get(patient, (None, 0))[0])

    def subject(self, patient: Patient) -> Json:
        """A reference to the patient's record if it is known, and a logical one otherwise."""
        if self._is_record_id(patient):
            return {"reference": f"Patient/{patient.id}"}
        identifier: Json = {"value": patient.id}
        if system := self._system(patient):
            identifier["system"] = system
        elif patient.authority:
            identifier["assigner"] = {"display": patient.authority}
        record_id, _ = self._known.get(patient, (None, 0))
        literal = {"reference": f"Patient/{record_id}"} if record_id else {}
        return literal | {"type": "Patient", "identifier": identifier}

    async def close(self) -> None:
        if searches := {*self._searches.values(), *self._expected.values()}:
            for search in searches:
                search.cancel()
            await asyncio.wait(searches)

    def _is_record_id(self, patient: Patient) -> bool:
        return patient.authority == systems.patient_ids(self._server.url)

    def _is_due(self, patient: Patient) -> bool:
        if not self._settings.find_patients or self._is_record_id(patient):
            return False
        return patient not in self._known or self._known[patient][1] <= time.monotonic()

    def _system(self, patient: Patient) -> str | None:
        if not (authority := patient.authority):
            return self._settings.default_identifier_system
        if mapped := self._systems.get(authority.casefold()):
            return mapped
        if re.fullmatch(r"[0-2](\.\d+){2,}", authority):
            return f"urn:oid:{authority}"
        return authority if re.fullmatch(r"(https?://|urn:)\S+", authority) else None

    async def _search_all(self, patients: list[Patient]) -> None:
        async def search(patient: Patient) -> bool:
            async with self._urgent_limit:
                return await self._search(patient)

        # One goes ahead, so that a server that is down is not asked about every bed.
        if await search(patients[0]):
            await asyncio.gather(*map(search, patients[1:]))

    async def _search_expected(self, patient: Patient) -> None:
        async with self._background_limit:
            if self._is_due(patient) and not await self._search(patient):
                await asyncio.sleep(PAUSE_AFTER_FAILURE_S)

    async def _search(self, patient: Patient) -> bool:
        """Note what the server says of a patient, and return whether it could be asked."""
        query = identifier_query(self._system(patient), patient.id)
        record_id = None
        try:
            record_id = self._only_match(patient, await self._server.search("Patient", query))
        except WardbeatError as error:
            self._warn_once(
                f"Patient search failed, so subjects may be logical references: {error}"
            )
            if isinstance(error, RetryLater):
                return False
        keep_s = FOUND_FOR_S if record_id else MISSING_FOR_S
        self._known[patient] = (record_id, time.monotonic() + keep_s)
        return True

    def _only_match(self, patient: Patient, found: elements.Bundle) -> str | None:
        # Servers ignore case, or the whole parameter, so each match is checked here again.
        matches = [
            (record, identifiers)
            for record in map(elements.Patient.read, found.resources("Patient"))
            if (identifiers := [i for i in record.identifier if self._may_be(patient, i)])
            and not any(link.type == "replaced-by" for link in record.link)
        ]
        if len(matches) != 1 or found.next_url:
            return None
        [(record, identifiers)] = matches
        if self._system(patient) or any(_same_issuer(patient, i) for i in identifiers):
            return record.id if FHIR_ID.fullmatch(record.id or "") else None
        setting = (
            f'identifier_systems."{patient.authority}"'
            if patient.authority
            else "default_identifier_system"
        )
        self._warn_once(
            f"{self._server.url} has a patient with the feed's number, but nothing shows that it "
            "is the same kind of number, so subjects are logical references. If it is, set "
            f'{setting} = "{identifiers[0].system}" in the sink.'
        )
        return None

    def _may_be(self, patient: Patient, identifier: elements.Identifier) -> bool:
        return identifier.value == patient.id and self._system(patient) in (None, identifier.system)


def _start(
    search: Coroutine[None, None, None],
    running: dict[Patient, asyncio.Task[None]],
    patients: list[Patient],
) -> asyncio.Task[None]:
    """Keep it in `running` under these patients until it ends."""
    task = asyncio.create_task(search)
    running.update(dict.fromkeys(patients, task))
    task.add_done_callback(lambda _: [running.pop(patient) for patient in patients])
    return task


def _same_issuer(patient: Patient, identifier: elements.Identifier) -> bool:
    """With no system configured, a record number could equal another patient's visit number."""
    issuers = {name.casefold() for name in (identifier.system, identifier.assigner.display) if name}
    return not issuers or (patient.authority or "").casefold() in issuers
