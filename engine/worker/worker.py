"""The analysis of one partition: journal entries in; findings, outbox rows and checkpoints out.

Each round commits all that it made together with its position in the journal. After a crash,
entries up to that position are run again only to rebuild the beds, and their episodes are dropped.
For that to be exact, a bed is saved in any round in which something other than its own signal
changed it: the clock, the census or a setting; and when it was taken ahead of its turn.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

from sqlmodel import Session, col, select

from ..core.config import Config
from ..core.keys import bed_key, without_facility
from ..core.messages import PatientEvent
from ..pipeline.guard import Guard
from ..pipeline.pipeline import BATCH_STEPS, detect
from ..sdk.connectors import Sink
from ..sdk.detector import Detector
from ..store import Store, journal, partitions, traces
from ..store.census import read_census
from ..store.journal import End, Entry
from ..store.nodes import Lease
from ..store.partitions import Partition, Progress
from ..store.tables import BedRow, CheckpointRow
from .bed import Bed
from .beds import BedMessage, BedSet, CommitBatch
from .checkpoints import BedCheckpoint, Signer
from .committer import CensusChange, Committer
from .context import WorkerContext
from .finding_writer import open_findings
from .lag import LagAlert
from .overload import OverloadScheduler
from .pending import PendingFinding
from .ward_config import WardConfigCache

log = logging.getLogger(__name__)

_ROUND_S = 0.2
_ROUND_ENTRIES = 300
_PROGRESS_S = 0.1
_TICK_S = 1.0
_OVERLOAD_LAG_S = 1.5
_SAVE_UNDER_LEASE_S = 10
"""Beds wait while another node repeats what came after their checkpoints, so these come often."""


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
        with store.read() as session:
            # Other partitions may be further on, and have stored events that are yet to come here.
            self.census = read_census(session, partitions.progress(session, partition).position)
        wards = WardConfigCache(detectors, self.census)
        self._context = WorkerContext(config.analysis, self.census, wards, guard)
        self._committer = Committer(config, store, sinks, self._context, partition, lease, clock)
        self._signer = Signer(config)
        self.beds = BedSet(self._context, self._signer, [], self._stored_open)
        self._census_changes: list[CensusChange] = []
        self._scheduler: OverloadScheduler | None = None
        self._lag_alert = LagAlert(partition, config.analysis.delayed_after_s)
        self.position = self._committed_position = 0
        self._awake_since_s = self._woken_s = self._ticked_s = clock()
        self._saved_s = clock() - _SAVE_UNDER_LEASE_S * partition.number / partition.of
        self._committed_s = self._views_read_s = self.lag_s = 0.0
        self._is_busy = self._is_behind = False
        self.alerts: Counter[str] = Counter()
        """Alerts raised, by priority."""

    @property
    def problems(self) -> list[str]:
        return self._committer.problems

    def recover(self, listening_since_s: float | None = None) -> None:
        self._process(self._replay(listening_since_s))

    def work(self, end: End) -> bool:
        """One round. Returns whether there was anything to do."""
        self._process(self._receive(end))
        return self._is_busy or self.beds.holds_measurements

    def save(self) -> None:
        """Commit with a checkpoint of every bed, so that the next worker has nothing to repeat."""
        self._process([], everything=True)

    def wake(self, listening_since_s: float | None = None) -> None:
        """Downtime, or a step of this machine's clock, is no lost feed.

        So silence counts from now, or from when messages are known to have been taken.
        """
        self._woken_s = self._clock()
        self._awake_since_s = listening_since_s or self._woken_s
        self.beds.wake(self._woken_s)

    def _process(self, received: Iterable[list[BedMessage]], everything: bool = False) -> None:
        """A sample's path: receive, buffer, detect, apply the policy, attribute, commit."""
        for messages in received:
            self.beds.buffer(messages)
            for steps in self.beds.ready_steps():
                batch = [(each.session.pipeline, each.step) for each in steps]
                self.beds.apply_policy(steps, detect(batch, self._context.guard))
        made = self._collect(everything)
        made.findings = [pending.attributed(self.census) for pending in made.findings]
        self._commit(made, everything)

    def _receive(self, end: End) -> Iterator[list[BedMessage]]:
        """A round's messages. Settings, ADT and the clock act between batches, on beds at rest."""
        now_s, context = self._clock(), self._context
        with self._store.read() as session:
            entries = self._read(session, self.position, end.position)
            if context.wards.refresh(session, now_s):
                self.beds.follow_settings(now_s)
        if entries and abs(now_s - self._views_read_s) >= _TICK_S / 2:
            self._views_read_s = now_s
            viewed = self._committer.read_if_possible("live traces", traces.viewed_wards)
            context.viewed_wards = viewed or set()
        yield from self._batches(entries, time.monotonic() + _ROUND_S)
        if not entries:
            self.position = max(self.position, end.position)
        # Behind the journal, a bed is silent only if it was so when the present entry arrived.
        waiting = [entry for entry in entries if entry.position > self.position] or entries[-1:]
        heard_until_s = waiting[0].received_s if waiting else end.time_s
        self.lag_s = max(now_s - heard_until_s, 0.0)
        awake_since_s = max(self._awake_since_s, end.open_since_s)
        if abs(heard_until_s - self._ticked_s) >= _TICK_S:
            self._ticked_s = heard_until_s
            self.beds.tick(heard_until_s, awake_since_s)
            yield []
        self._is_busy = bool(entries)
        self._is_behind = self._is_busy and self.position < end.position
        behind_s = self.lag_s if self._is_behind else 0.0
        if behind_s > _OVERLOAD_LAG_S:
            yield from self._urgent(end, awake_since_s)
        else:
            self._scheduler = None
        # What piled up while the engine was down is no overload.
        working_since_s = max(awake_since_s, self._woken_s)
        self.beds.add(self._lag_alert.review(min(behind_s, now_s - working_since_s), now_s))

    def _batches(self, entries: list[Entry], deadline: float | None) -> Iterator[list[BedMessage]]:
        """Each holds one message of a bed at most. A replay has no deadline, and skips ADT."""
        batch: dict[str, BedMessage] = {}
        for entry in entries:
            self.position = entry.position
            for content in journal.unpack(entry.packed):
                if isinstance(content, PatientEvent):
                    if deadline is not None:
                        yield [batch.pop(name) for name in list(batch)]
                        change = CensusChange(self.census.apply(content), entry.position, content)
                        self._follow_census(change, entry)
                    continue
                name = without_facility(bed_key(content.location, content.patient))
                effect = self.census.note_monitor(content.location)
                if effect or name in batch or len(batch) >= BATCH_STEPS:
                    yield [batch.pop(name) for name in list(batch)]
                if self._partition.holds(name):
                    if effect and deadline is not None:
                        self._follow_census(CensusChange(effect), entry)
                    batch[name] = BedMessage(entry, content)
            has_event = self._census_changes and self._census_changes[-1].event
            if deadline is not None and (has_event or time.monotonic() > deadline):
                break
        yield list(batch.values())

    def _follow_census(self, change: CensusChange, entry: Entry) -> None:
        self._census_changes.append(change)
        self.beds.follow_census(change.event, entry.received_s)

    def _urgent(self, end: End, awake_since_s: float) -> Iterator[list[BedMessage]]:
        """The messages of beds that look lethal, ahead of their turn."""
        if self._scheduler is None:
            self._scheduler = OverloadScheduler(self._context.wards.plan_of, self._context.guard)
        scheduler = self._scheduler
        scheduler.drop_until(self.position)
        deadline = time.monotonic() + _ROUND_S
        with self._store.read() as session:
            while time.monotonic() < deadline and (
                entries := self._read(session, scheduler.position, end.position)
            ):
                for entry in entries:
                    scheduler.screen(entry)
            picked = scheduler.pick(self.beds.occupants, _ROUND_ENTRIES)
            entries = journal.read_at(session, picked)
        for entry in entries:
            for content in journal.unpack(entry.packed):
                if isinstance(content, PatientEvent):
                    continue
                name = without_facility(bed_key(content.location, content.patient))
                if name in picked[entry.position] and self._partition.holds(name):
                    self.beds.tick(entry.received_s, awake_since_s, name)
                    yield []
                    yield [BedMessage(entry, content, early=True)]

    def _replay(self, listening_since_s: float | None) -> Iterator[list[BedMessage]]:
        """The messages that the checkpoints lack."""
        with self._store.read() as session:
            progress = partitions.progress(session, self._partition)
            self._context.wards.refresh(session, self._clock())
            saved = self._load_beds(session, progress.position)
            self.position = progress.replay_after
            if times_s := [each.rebuild_after_s for each in saved if each.rebuild_after_s]:
                self.position = min(self.position, journal.position_before(session, min(times_s)))
                log.warning(
                    "%d beds are rebuilt from the journal, as their checkpoints are from another "
                    "build, or were written with another store.checkpoint_key.",
                    len(times_s),
                )
        self.beds = BedSet(self._context, self._signer, saved, self._stored_open)
        while entries := self._committer.read(
            lambda session: self._read(session, self.position, progress.position)
        ):
            yield from self._batches(entries, deadline=None)
        self.position = self._committed_position = progress.position
        self.beds.reconcile(self._clock())
        self.wake(listening_since_s)
        self.beds.follow_settings(self._clock())

    def _load_beds(self, session: Session, position: int) -> list[BedCheckpoint]:
        holds = self._partition.holds
        rows = {row.key: row for row in session.exec(select(BedRow)) if holds(row.key)}

        def checkpoints(session: Session) -> dict[str, CheckpointRow]:
            keys = list(filter(holds, session.exec(select(CheckpointRow.bed_key))))
            query = select(CheckpointRow).where(col(CheckpointRow.bed_key).in_(keys))
            return {row.bed_key: row for row in session.exec(query)}

        snapshots = self._committer.read_if_possible("checkpoints", checkpoints) or {}
        newest_s = journal.received_by(session, position)
        beds = []
        for key in {*snapshots, *(key for key, row in rows.items() if row.document)}:
            row, snapshot = rows.get(key), snapshots.get(key)
            is_current = row and snapshot and snapshot.position == row.checkpoint_position
            if snapshot and is_current and (bed := self._signer.load(snapshot)):
                beds.append(BedCheckpoint(bed, snapshot.position, bed.revision))
            else:
                fresh = Bed(key, self._context.settings.measurement_interval_s)
                beds.append(BedCheckpoint.rebuilt(fresh, row, newest_s))
        return sorted(beds, key=lambda each: each.bed.key)

    def _collect(self, everything: bool) -> CommitBatch:
        now_s = self._clock()
        if self.lease and abs(now_s - self._saved_s) >= _SAVE_UNDER_LEASE_S:
            everything, self._saved_s = True, now_s
        return self.beds.collect(self.position, now_s, everything, lull=not self._is_behind)

    def _commit(self, batch: CommitBatch, everything: bool) -> None:
        now_s, changes, self._census_changes = self._clock(), self._census_changes, []
        # Progress alone can wait a little, and leave the store's one writer's seat to the journal.
        moved = self.position != self._committed_position
        progress_due = moved and (everything or abs(now_s - self._committed_s) >= _PROGRESS_S)
        if not (batch or changes or progress_due):
            return
        progress = Progress(self.position, self.beds.replay_after(self.position))
        self._committer.commit(batch, changes, progress)
        self._committed_position, self._committed_s = self.position, now_s
        if self._committer.was_away:  # Monitors may have been refused meanwhile.
            self._awake_since_s, self._committer.was_away = self._clock(), False
        for pending in batch.findings:
            alert = pending.finding.alert
            if alert and alert.phase in ("start", "escalate") and not pending.shadow:
                self.alerts[alert.priority] += 1

    def _read(self, session: Session, after: int, until: int) -> list[Entry]:
        if until <= after:
            return []
        return journal.read(session, self._partition, after, until, _ROUND_ENTRIES)

    def _stored_open(self) -> list[PendingFinding]:
        return self._committer.read(lambda session: open_findings(session, self._partition))
