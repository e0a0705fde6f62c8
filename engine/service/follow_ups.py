"""A sink's work beside its outbox: finding patients, and ending alerts that a restore has lost."""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial

from sqlmodel import Session, col, select

from ..core.keys import fold
from ..core.logs import describe
from ..core.messages import Patient
from ..sdk.connectors import Sink
from ..store import Store, audit, get_state, restores, set_state, unlinked
from ..store.tables import BedRow

log = logging.getLogger(__name__)

EVERY_S = 2.0
_TIMEOUT_S = 600
_COMMIT_LAG_S = 60
_UNLINKED_KEPT_S = 3 * 86400
_ASKING_SHARE = 0.1
"""A patient is asked after again once this share of the wait so far has passed."""
_ORPHANS_SOUGHT_S = 86400
_ORPHANS_RETRY_S = 10


class FollowUps:
    def __init__(self, sink: Sink, store: Store) -> None:
        self._sink, self._store = sink, store
        optional = {
            "expect": self._announce_patients,
            "is_linked": self._send_linked,
            "end_orphans": self._end_orphans,
        }
        self._jobs = [
            job
            for method, job in optional.items()
            if getattr(type(sink), method) is not getattr(Sink, method)
        ]
        self._orphans_due_s = 0.0
        self._beds_read_s = -float(_COMMIT_LAG_S)
        self._announced: set[tuple[Patient, float]] = set()
        self._asked_s: dict[unlinked.Note, float] = {}
        self._failing: set[object] = set()

    async def run(self) -> None:
        """A failure here must not stop delivery."""
        for job in self._jobs:
            try:
                async with asyncio.timeout(_TIMEOUT_S):
                    await job()
                self._failing.discard(job)
            except Exception as error:
                if job not in self._failing:
                    name, cause = self._sink.name, describe(error)
                    log.warning("Follow-up work of sink %s is failing (%s); retrying", name, cause)
                self._failing.add(job)

    async def _announce_patients(self) -> None:
        now_s = time.time()
        changed = select(BedRow.patient_id, BedRow.authority, BedRow.ward_key, BedRow.changed_s)
        changed = changed.where(
            BedRow.changed_s > self._beds_read_s - _COMMIT_LAG_S, col(BedRow.state) != "idle"
        )
        beds = await self._store.read_in_thread(lambda session: session.exec(changed).all())
        wards = self._sink.settings.wards
        found = {
            (Patient(patient_id, authority), changed_s)
            for patient_id, authority, ward_key, changed_s in beds
            if patient_id and (wards is None or ward_key in map(fold, wards))
        }
        new, self._announced, self._beds_read_s = found - self._announced, found, now_s
        for patient in {patient for patient, _ in new}:
            await self._sink.expect(patient)

    async def _send_linked(self) -> None:
        name, now_s = self._sink.name, time.time()
        notes = await self._store.read_in_thread(partial(unlinked.notes, sink=name))
        self._asked_s = {note: self._asked_s.get(note, 0.0) for note in notes}
        for note in notes:
            waited_s = now_s - note.noted_s
            if self._sink.is_linked(note.patient):
                await self._write(partial(unlinked.send_again, sink=name, note=note))
            elif waited_s > _UNLINKED_KEPT_S and self._asked_s[note]:
                await self._write(partial(unlinked.forget, sink=name, note=note))
            elif now_s - self._asked_s[note] >= _ASKING_SHARE * waited_s:
                self._asked_s[note] = now_s
                await self._sink.expect(note.patient)

    async def _end_orphans(self) -> None:
        """Once after a restore, and again for each ward that the backup did not know."""
        if time.monotonic() < self._orphans_due_s:
            return
        self._orphans_due_s = time.monotonic() + _ORPHANS_RETRY_S
        name, read = self._sink.name, self._store.read_in_thread
        restore = await read(restores.last_restore)
        key = f"orphans {name}"
        done = await read(partial(get_state, name=key)) or {}
        is_done = restore and done.get("restored_s") == restore.restored_s
        if not restore or (is_done and time.time() - restore.restored_s > _ORPHANS_SOUGHT_S):
            self._orphans_due_s = float("inf")
            return
        wards = await read(restores.known_wards)
        if self._sink.settings.wards is not None:
            wards &= set(map(fold, self._sink.settings.wards))
        if (is_done and wards <= set(done["wards"])) or not await read(restore.is_analysed):
            return
        orphans = []

        async def is_orphan(finding_id: str, place: str) -> bool:
            # Another installation may write to the same receiver, for wards of its own.
            is_ours = not place or any(f"{fold(place)} ".startswith(f"{w} ") for w in wards)
            will_end = partial(restores.will_end, sink=name, finding_id=finding_id)
            if found := is_ours and not await read(will_end):
                orphans.append(finding_id)
            return found

        await self._sink.end_orphans(restore.backup_s, is_orphan)

        def note(session: Session) -> None:
            set_state(session, key, {"restored_s": restore.restored_s, "wards": sorted(wards)})
            for each in orphans:
                audit(session, "engine", "alert.end_orphan", f"finding {each}", f"sink {name}")

        await self._write(note)
        log.info("Sink %s has ended %d alerts that the restore lost.", name, len(orphans))

    async def _write(self, change: Callable[[Session], None]) -> None:
        def write() -> None:
            with self._store.write() as session:
                change(session)

        await asyncio.to_thread(write)
