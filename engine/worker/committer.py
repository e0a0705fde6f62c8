"""A worker's transactions. They outlast the store's absence, and damage to what is not needed."""

import logging
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

from sqlalchemy.exc import DatabaseError, OperationalError
from sqlmodel import Session, col, delete, select, update
from tenacity import RetryCallState, Retrying, retry_if_exception_type, wait_fixed

from ..admin.care import end_care, lift_standby
from ..core.config import Config
from ..core.logs import describe
from ..core.messages import PatientEvent
from ..patients.census import Effect
from ..sdk.connectors import Sink
from ..store import Store, journal, partitions, traces, upsert
from ..store.nodes import Lease, fence
from ..store.partitions import Partition, Progress
from ..store.retention import prune_census
from ..store.tables import BedRow, CheckpointRow, PatientEventRow
from .beds import CommitBatch
from .context import WorkerContext
from .finding_writer import FindingWriter

log = logging.getLogger(__name__)

T = TypeVar("T")

_RETRY_S = 0.5
_DAMAGE_RETRY_S = 60
_CENSUS_PRUNED_EVERY_S = 3600


class CensusChange(NamedTuple):
    effect: Effect
    position: int = 0
    event: PatientEvent | None = None
    """None where a monitor has shown a new facility."""


class _PartFailed(Exception):
    """The transaction must be made again without that part."""


class Committer:
    def __init__(
        self,
        config: Config,
        store: Store,
        sinks: Mapping[str, Sink],
        context: WorkerContext,
        partition: Partition,
        lease: Lease | None,
        clock: Callable[[], float],
    ) -> None:
        self._clock = clock
        self._store, self._context, self._partition, self._lease = store, context, partition, lease
        self._writer = FindingWriter(sinks)
        self._census_kept_s = config.retention.findings_days * 86400
        self._census_pruned_s = self._clock()
        self._failed: dict[str, tuple[float, str]] = {}
        """By part, when it last failed and why."""
        self.was_away = False
        """Set whenever it has had to wait for the store."""

    @property
    def problems(self) -> list[str]:
        return [
            f"The analysis goes on without its {part}, as the store fails ({cause}). "
            "Run `wardbeat db check`."
            for part, (_, cause) in self._failed.items()
        ]

    def read(self, query: Callable[[Session], T]) -> T:
        def transaction() -> T:
            with self._store.read() as session:
                return query(session)

        return self._retry_forever(transaction)

    def read_if_possible(self, part: str, query: Callable[[Session], T]) -> T | None:
        try:
            with self._dispensable(part) as usable, self._store.read() as session:
                return query(session) if usable else None
        except _PartFailed:
            return None

    def commit(self, batch: CommitBatch, changes: list[CensusChange], progress: Progress) -> None:
        """With a lease, it raises `LeaseLost` once another node has the partition."""
        stamp, lifted = secrets.token_hex(8), self._context.wards.lifted

        def transaction() -> None:
            with self._store.write(alongside=not (changes or lifted)) as session:
                if self._lease:
                    fence(session, self._lease)
                if partitions.advance(session, self._partition, progress, stamp):
                    self._write(session, batch, changes, progress.position)

        self._retry_forever(transaction)
        lifted.clear()

    def _write(
        self, session: Session, batch: CommitBatch, changes: list[CensusChange], position: int
    ) -> None:
        self._writer.write(session, batch.findings)
        upsert(session, BedRow, batch.rows)
        if gone := batch.forgotten:
            # A row with a facility stays, as the census needs it to tell beds of one name apart.
            forgotten = col(BedRow.key).in_(gone)
            session.exec(delete(BedRow).where(forgotten, col(BedRow.facility).is_(None)))
            session.exec(update(BedRow).where(forgotten).values(document={}, checkpoint_position=0))
        events = self._store_events(session, changes) if changes else []
        optional: list[tuple[str, object, Callable[[Session], None]]] = [
            ("corrections of patients", changes, partial(self._reattribute, changes)),
            ("audit trail", events or self._context.wards.lifted, partial(self._end_care, events)),
            ("pruning of the census", changes, partial(self._prune_census, position)),
            ("checkpoints", batch.snapshots or gone, partial(_write_checkpoints, batch)),
            # Last, as it locks totals that other partitions add to.
            ("traces", batch.segments, partial(traces.write, rows=batch.segments)),
        ]
        for part, due, write in optional:
            if due:
                with self._dispensable(part) as usable:
                    if usable:
                        write(session)
                        session.flush()

    def _store_events(self, session: Session, changes: list[CensusChange]) -> list[PatientEvent]:
        """Every partition meets each event. The first to come by stores it, and returns it."""
        at = col(PatientEventRow.position)
        stored = set(session.exec(select(at).where(at.in_({each.position for each in changes}))))
        new = [(c.position, c.event) for c in changes if c.event and c.position not in stored]
        session.add_all(
            PatientEventRow(
                position=position,
                patient_id=event.patient.id,
                received_s=self._clock(),
                document=journal.PATIENT_EVENT.dump_json(event).decode(),
            )
            for position, event in new
        )
        session.flush()
        return [event for _, event in new]

    def _reattribute(self, changes: list[CensusChange], session: Session) -> None:
        for change in changes:
            self._writer.reattribute(session, self._context.census, change.effect, self._partition)

    def _end_care(self, events: list[PatientEvent], session: Session) -> None:
        for event in events:
            end_care(session, event, self._context.census)
        for location in self._context.wards.lifted:
            lift_standby(session, location)

    def _prune_census(self, position: int, session: Session) -> None:
        now_s = self._clock()
        if now_s - self._census_pruned_s > _CENSUS_PRUNED_EVERY_S:
            self._census_pruned_s = now_s
            prune_census(session, self._context.census, now_s - self._census_kept_s, position)

    @contextmanager
    def _dispensable(self, part: str) -> Iterator[bool]:
        """Yields whether to try a part that detection does not need."""
        failed_s, _ = self._failed.get(part, (None, ""))
        usable = failed_s is None or time.monotonic() - failed_s > _DAMAGE_RETRY_S
        try:
            yield usable
        except DatabaseError as error:
            if _passes(error):
                raise
            if failed_s is None:
                log.error("The analysis goes on without its %s: %s", part, describe(error))
            self._failed[part] = time.monotonic(), describe(error)
            raise _PartFailed from None
        if usable:
            self._failed.pop(part, None)

    def _retry_forever(self, transaction: Callable[[], T]) -> T:
        """What is in hand cannot be made again, so wait for the store."""

        def note(state: RetryCallState) -> None:
            error = state.outcome and state.outcome.exception()
            if isinstance(error, OperationalError):
                if state.attempt_number == 1:
                    log.error("The analysis waits, as the store fails: %s", describe(error))
                self.was_away = True

        passing = retry_if_exception_type((OperationalError, _PartFailed))
        return Retrying(retry=passing, wait=wait_fixed(_RETRY_S), before_sleep=note)(transaction)


def _passes(error: DatabaseError) -> bool:
    """A table that is gone will not come back by waiting."""
    return isinstance(error, OperationalError) and "no such table" not in str(error.orig)


def _write_checkpoints(batch: CommitBatch, session: Session) -> None:
    upsert(session, CheckpointRow, [snapshot.model_dump() for snapshot in batch.snapshots])
    if batch.forgotten:
        session.exec(delete(CheckpointRow).where(col(CheckpointRow.bed_key).in_(batch.forgotten)))
