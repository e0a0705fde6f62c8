"""The analysis of one partition: journal entries in; findings, outbox rows and checkpoints out.

Each round commits all that it made together with its position in the journal. After a crash,
entries up to that position are run again only to rebuild the beds, and their episodes are dropped.
For that to be exact, a bed is saved in any round in which something other than its own signal
changed it: the clock, the census or a setting; and when it was taken ahead of its turn.
"""

import logging
import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from sqlalchemy.exc import OperationalError
from sqlmodel import Session, col, delete, select

from ..care import end_care, lift_standby
from ..census import Census, Effect
from ..config import Config
from ..connectors import Sink
from ..detector import Detector
from ..guard import Guard
from ..keys import bed_key
from ..logs import describe
from ..messages import PatientEvent, Waveform
from ..store import Store, journal, partitions, traces, upsert
from ..store.journal import End, Entry
from ..store.nodes import Lease, fence
from ..store.partitions import Partition, Progress
from ..store.retention import prune_census
from ..store.tables import CheckpointRow, PatientEventRow
from . import checkpoints
from .controls import Controls
from .floor import Floor, Harvest
from .lag import LagAlert
from .ledger import Ledger, open_drafts
from .surroundings import Surroundings
from .triage import Triage
from .watch import Draft

log = logging.getLogger(__name__)

T = TypeVar("T")

_ROUND_S = 0.2
_ROUND_ENTRIES = 300
_PROGRESS_S = 0.1
_TICK_S = 1.0
_TRIAGE_LAG_S = 1.5
_SAVE_UNDER_LEASE_S = 10
"""Beds wait while another node repeats what came after their checkpoints, so these come often."""


class _Movement(NamedTuple):
    position: int
    event: PatientEvent
    effect: Effect


class Worker:
    def __init__(
        self,
        config: Config,
        store: Store,
        detectors: Mapping[str, type[Detector]],
        sinks: Mapping[str, Sink],
        guard: Guard,
        clock: Callable[[], float] = time.time,
        *,
        partition: Partition,
        lease: Lease | None = None,
    ) -> None:
        """With a lease, a commit raises `LeaseLost` once another node has the partition."""
        self._store, self._clock, self._partition, self.lease = store, clock, partition, lease
        self._census_kept_s = config.retention.findings_days * 86400
        census = Census()
        self._around = Surroundings(config.analysis, census, Controls(detectors, census), guard)
        self._ledger = Ledger(census, sinks, partition)
        self.floor = Floor(self._around, {}, self._stored_open)
        self._movements: list[_Movement] = []
        self._triage: Triage | None = None
        self._lag_alert = LagAlert(partition, config.analysis.delayed_after_s)
        self.position = self._committed_position = 0
        self._awake_since_s = self._ticked_s = self._census_pruned_s = clock()
        self._saved_s = clock() - _SAVE_UNDER_LEASE_S * partition.number / partition.of
        self._committed_s = self.lag_s = 0.0
        self.alerts: Counter[str] = Counter()
        """Alerts raised, by priority."""

    def recover(self) -> None:
        with self._store.read() as session:
            progress = partitions.progress(session, self._partition)
            # Other partitions may be further on, and have stored events that are yet to come here.
            events = select(PatientEventRow.document).order_by(col(PatientEventRow.id))
            documents = session.exec(events.where(PatientEventRow.position <= progress.position))
            for document in documents:
                self._around.census.apply(journal.PATIENT_EVENT.validate_json(document))
            self._around.controls.refresh(session, self._clock())
            saved = checkpoints.load(session, self._partition)
        self.floor = Floor(self._around, saved, self._stored_open)
        self.position = progress.replay_after
        while True:
            with self._store.read() as session:
                entries = self._read(session, self.position, progress.position)
            if not entries:
                break
            for entry in entries:
                self._take(entry, replaying=True)
        self.position = self._committed_position = progress.position
        self.floor.reconcile(self._clock())
        self.wake()
        self.floor.follow_controls(self._clock())
        self.commit()

    def wake(self) -> None:
        """Count silence from now. Downtime, or a step of this machine's clock, is no lost feed."""
        self._awake_since_s = self._clock()
        self.floor.wake(self._awake_since_s)

    def work(self, end: End) -> bool:
        """One round. Returns whether there was anything to do."""
        now_s = self._clock()
        with self._store.read() as session:
            entries = self._read(session, self.position, end.position)
            if entries:
                self._around.viewed_wards = traces.viewed_wards(session)
            if self._around.controls.refresh(session, now_s):
                self.floor.follow_controls(now_s)
        deadline = time.monotonic() + _ROUND_S
        for entry in entries:
            self._take(entry)
            if time.monotonic() > deadline or self._movements:
                break
        if not entries:
            self.position = max(self.position, end.position)
        # Behind the journal, a bed is silent only if it was so when the present entry arrived.
        waiting = [entry for entry in entries if entry.position > self.position] or entries[-1:]
        heard_until_s = waiting[0].received_s if waiting else end.time_s
        self.lag_s = max(now_s - heard_until_s, 0.0)
        awake_since_s = max(self._awake_since_s, end.open_since_s)
        if abs(heard_until_s - self._ticked_s) >= _TICK_S:
            self._ticked_s = heard_until_s
            self.floor.tick(heard_until_s, awake_since_s)
        behind_s = self.lag_s if entries and self.position < end.position else 0.0
        if behind_s > _TRIAGE_LAG_S:
            self._take_urgent(end, awake_since_s)
        else:
            self._triage = None
        # What piled up while the engine was down is no overload.
        self.floor.add(self._lag_alert.review(min(behind_s, now_s - awake_since_s), now_s))
        self.commit(lull=self.position >= end.position or not entries)
        return bool(entries) or self.floor.holds_measurements

    def commit(self, everything: bool = False, lull: bool = True) -> None:
        now_s = self._clock()
        if self.lease and abs(now_s - self._saved_s) >= _SAVE_UNDER_LEASE_S:
            everything, self._saved_s = True, now_s
        harvest = self.floor.harvest(self.position, now_s, everything, lull)
        movements, self._movements = self._movements, []
        # Progress alone can wait a little, and leave the store's one writer's seat to the journal.
        moved = self.position != self._committed_position
        progress_due = moved and (everything or abs(now_s - self._committed_s) >= _PROGRESS_S)
        if not (harvest or movements or progress_due):
            return
        progress = Progress(self.position, self.floor.replay_after(self.position))
        stamp, lifted = secrets.token_hex(8), self._around.controls.lifted

        def write() -> None:
            with self._store.write(alongside=not (movements or lifted)) as session:
                if self.lease:
                    fence(session, self.lease)
                if partitions.advance(session, self._partition, progress, stamp):
                    self._write(session, harvest, movements)

        self._patiently(write)
        lifted.clear()
        self._committed_position, self._committed_s = self.position, now_s
        for draft in harvest.drafts:
            alert = draft.finding.alert
            if alert and alert.phase in ("start", "escalate") and not draft.shadow:
                self.alerts[alert.priority] += 1

    def _write(self, session: Session, harvest: Harvest, movements: list[_Movement]) -> None:
        self._ledger.write(session, harvest.drafts)
        if movements:
            self._write_movements(session, movements)
        for location in self._around.controls.lifted:
            lift_standby(session, location)
        upsert(session, CheckpointRow, [snapshot.model_dump() for snapshot in harvest.snapshots])
        if gone := harvest.forgotten:
            session.exec(delete(CheckpointRow).where(col(CheckpointRow.bed_key).in_(gone)))
        # Last, as it locks totals that other partitions add to.
        traces.write(session, harvest.traces)

    def _write_movements(self, session: Session, movements: list[_Movement]) -> None:
        """Every partition corrects its own findings. The first to come by does the rest."""
        now_s, census = self._clock(), self._around.census
        at = col(PatientEventRow.position)
        stored = set(session.exec(select(at).where(at.in_({each.position for each in movements}))))
        for position, event, effect in movements:
            self._ledger.reattribute(session, effect)
            if position not in stored:
                document = journal.PATIENT_EVENT.dump_json(event).decode()
                row = PatientEventRow(
                    position=position,
                    patient_id=event.patient.id,
                    received_s=now_s,
                    document=document,
                )
                session.add(row)
                end_care(session, event, census)
        if now_s - self._census_pruned_s > 3600:
            self._census_pruned_s = now_s
            prune_census(session, census, now_s - self._census_kept_s, self.position)

    def _read(self, session: Session, after: int, until: int) -> list[Entry]:
        if until <= after:
            return []
        return journal.read(session, self._partition, after, until, _ROUND_ENTRIES)

    def _take(self, entry: Entry, replaying: bool = False) -> None:
        self.position = entry.position
        for content in journal.unpack(entry.packed):
            if not isinstance(content, PatientEvent):
                if self._partition.holds(bed_key(content.location, content.patient)):
                    self.floor.take(entry, content, replaying)
            elif not replaying:
                effect = self._around.census.apply(content)
                self._movements.append(_Movement(entry.position, content, effect))
                self.floor.follow_census(content)

    def _take_urgent(self, end: End, awake_since_s: float) -> None:
        triage = self._triage = self._triage or Triage()
        triage.drop_until(self.position)
        deadline = time.monotonic() + _ROUND_S
        with self._store.read() as session:
            while time.monotonic() < deadline and (
                entries := self._read(session, triage.position, end.position)
            ):
                for entry in entries:
                    triage.glance(entry)
            picked = triage.pick(self.floor.occupant, _ROUND_ENTRIES)
            entries = journal.read_at(session, picked)
        for entry in entries:
            for content in journal.unpack(entry.packed):
                if isinstance(content, Waveform) and (
                    bed_key(content.location, content.patient) in picked[entry.position]
                ):
                    self.floor.take_early(entry, content, awake_since_s)

    def _stored_open(self) -> list[Draft]:
        def read() -> list[Draft]:
            with self._store.read() as session:
                return open_drafts(session, self._partition)

        return self._patiently(read)

    def _patiently(self, transaction: Callable[[], T]) -> T:
        """What is in hand cannot be made again, so wait for the store."""
        failed = False
        while True:
            try:
                outcome = transaction()
            except OperationalError as error:
                if not failed:
                    log.error("Analysis waits, as the store fails: %s", describe(error))
                failed = True
                time.sleep(0.5)
            else:
                # Monitors may have been refused meanwhile.
                self._awake_since_s = self._clock() if failed else self._awake_since_s
                return outcome
