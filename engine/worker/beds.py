"""The beds of one worker, and what they have made since its last commit."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

from ..core.keys import bed_key, fold, is_wearable, with_facility, without_facility
from ..core.logs import describe
from ..core.messages import Patient, PatientEvent, Waveform
from ..pipeline.pipeline import DetectorOutputs
from ..sdk.step import Step
from ..store.journal import Entry
from ..store.tables import BedRow, CheckpointRow
from .bed import Bed
from .checkpoints import BedCheckpoint, Signer
from .context import WorkerContext
from .pending import PendingFinding
from .session import MonitoringSession

log = logging.getLogger(__name__)

_SWEEP_S = 1.0
_CHARTED_BEDS = 60


class BedMessage(NamedTuple):
    entry: Entry
    waveform: Waveform
    early: bool = False
    """It is taken ahead of its turn, so the next commit saves its bed."""


class ReadyStep(NamedTuple):
    bed: Bed
    session: MonitoringSession
    step: Step


@dataclass
class CommitBatch:
    findings: list[PendingFinding] = field(default_factory=list)
    segments: list[dict[str, Any]] = field(default_factory=list)
    rows: list[dict[str, Any]] = field(default_factory=list)
    snapshots: list[CheckpointRow] = field(default_factory=list)
    forgotten: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return any(vars(self).values())


class BedSet:
    def __init__(
        self,
        context: WorkerContext,
        signer: Signer,
        saved: Iterable[BedCheckpoint],
        stored_open: Callable[[], list[PendingFinding]],
    ) -> None:
        """It replays the journal until `reconcile` is called."""
        self._context, self._signer, self._stored_open = context, signer, stored_open
        self._beds: dict[str, BedCheckpoint] = {}
        self._by_name: defaultdict[str, list[str]] = defaultdict(list)
        self._touched: set[str] = set()
        for checkpoint in saved:
            self._add(checkpoint)
        self._findings: list[PendingFinding] = []
        self._measurements: dict[str, list[PendingFinding]] = {}
        """By bed, those that wait for a lull. A replay makes them again until the bed is saved."""
        self._buffered: list[Bed] = []
        """Beds that hold signal which the detectors have not seen yet."""
        self._swept_s = 0.0
        self._replay_after: int | None = None
        self._replaying = True
        self.faults = 0
        """Times that the engine itself failed on a bed."""

    def __iter__(self) -> Iterator[Bed]:
        return iter([checkpoint.bed for checkpoint in self._beds.values()])

    @property
    def holds_measurements(self) -> bool:
        return bool(self._measurements)

    def buffer(self, messages: Iterable[BedMessage]) -> None:
        """One message for each bed at most. Run `ready_steps` before anything else."""
        for entry, waveform, early in messages:
            checkpoint = self._find(waveform)
            if checkpoint is None or entry.position <= checkpoint.saved_position:
                continue
            if entry.received_s <= (checkpoint.rebuild_after_s or 0):
                continue
            checkpoint.note_entry(entry.position, entry.received_s)
            if self._replay_after is None or entry.position <= self._replay_after:
                self._replay_after = entry.position - 1
            if early:
                checkpoint.early_position = entry.position
            bed = checkpoint.bed
            self._touched.add(bed.key)
            if self._apply(bed, Bed.receive, entry.source, waveform, entry.received_s):
                self._buffered.append(bed)

    def ready_steps(self) -> Iterator[list[ReadyStep]]:
        """The next step of every stream that has one, until none has."""
        buffered, self._buffered = self._buffered, []
        streams = [(bed, *each) for bed in buffered for each in bed.ready_steps()]
        while streams:
            ready, unfinished = [], []
            for bed, session, steps in streams:
                try:
                    if self._beds[bed.key].bed is bed and (step := next(steps, None)):
                        ready.append(ReadyStep(bed, session, step))
                        unfinished.append((bed, session, steps))
                except Exception as error:
                    self._restart(bed, error)
            if ready:
                yield ready
            streams = unfinished

    def apply_policy(self, ready: list[ReadyStep], outputs: list[DetectorOutputs]) -> None:
        for (bed, session, step), output in zip(ready, outputs, strict=True):
            if self._beds[bed.key].bed is bed:
                self._apply(bed, Bed.apply_policy, session, step, output)

    def add(self, findings: list[PendingFinding]) -> None:
        """Findings that are no bed's."""
        self._findings += findings

    def occupants(self, name: str) -> set[Patient | None]:
        beds = (self._beds[key].bed for key in self._by_name.get(name, ()))
        return {
            patient
            for bed in beds
            for each in bed.sessions
            for patient in (each.stated, each.person)
        }

    def tick(self, now_s: float, awake_since_s: float, name: str | None = None) -> None:
        """All beds, or those of one name. Run `ready_steps` afterwards."""
        backfilled = False
        for key in list(self._beds if name is None else self._by_name.get(name, ())):
            bed = self._beds[key].bed
            revision = bed.revision
            # One a second, as a whole ward's would hold up the live signal.
            if not backfilled and bed.has_backfill(now_s):
                backfilled = self._apply(bed, Bed.analyse_backfill)
            if self._apply(bed, Bed.tick, now_s, awake_since_s) and bed.revision != revision:
                self._buffered.append(bed)

    def follow_census(self, event: PatientEvent | None, now_s: float) -> None:
        for bed in self:
            self._apply(bed, Bed.follow_census, event, now_s)

    def follow_settings(self, now_s: float) -> None:
        for bed in self:
            self._apply(bed, Bed.follow_settings, self._is_on_standby(bed), now_s)

    def wake(self, now_s: float) -> None:
        for bed in self:
            bed.wake(now_s)

    def reconcile(self, now_s: float) -> None:
        """End the replay. Drop the episodes that it has found again, and leave no Flag orphaned."""
        self._replaying = False
        self._set_measurements_aside()
        self._findings = []
        stored: defaultdict[str, list[PendingFinding]] = defaultdict(list)
        for pending in self._stored_open():
            stored[pending.bed_key].append(pending)
        for key, checkpoint in list(self._beds.items()):
            own, bed = stored.pop(key, []), checkpoint.bed
            if rebuilt := checkpoint.rebuild_after_s is not None:
                checkpoint.rebuild_after_s = None
                self._measurements.pop(key, None)
                self._apply(bed, Bed.inherit, own, now_s)
            held = {each.finding.id: each for each in self._beds[key].bed.open_findings()}
            orphans = [each for each in own if held.pop(each.finding.id, None) is None]
            # A rebuilt bed has itself ended those that it does not carry on.
            self._findings += [] if rebuilt else [each.ended(now_s) for each in orphans]
            self._findings += held.values()
        self._findings += [each.ended(now_s) for own in stored.values() for each in own]
        self._context.segments.clear()

    def collect(self, position: int, now_s: float, everything: bool, lull: bool) -> CommitBatch:
        """With checkpoints of the beds that need one, as they stand at `position`."""
        self._set_measurements_aside()
        batch = CommitBatch(self._findings, list(self._context.segments.values()))
        self._findings = []
        self._context.segments.clear()
        # Only age can make a bed due that nothing has touched, and that needs no look every round.
        sweep = everything or abs(now_s - self._swept_s) >= _SWEEP_S
        for key in list(self._beds) if sweep else self._touched:
            checkpoint = self._beds[key]
            if checkpoint.is_forgotten(now_s) and checkpoint.saved_position <= position:
                batch.forgotten.append(self._forget(key))
            elif checkpoint.is_due(now_s) or (everything and checkpoint.unsaved_from is not None):
                batch.snapshots.append(checkpoint.snapshot(position, self._signer))
                batch.rows.append(checkpoint.row(now_s, self._context))
            elif sweep and checkpoint.is_row_due(now_s):
                batch.rows.append(checkpoint.row(now_s, self._context))
        self._touched = set()
        charted = [*batch.forgotten, *(snapshot.bed_key for snapshot in batch.snapshots)]
        if everything or lull:
            charted += islice(self._measurements, None if everything else _CHARTED_BEDS)
        for key in charted:
            batch.findings += self._measurements.pop(key, ())
        if sweep:
            self._swept_s = now_s
        if sweep or batch.snapshots:
            unsaved = (checkpoint.unsaved_from for checkpoint in self._beds.values())
            self._replay_after = min((at - 1 for at in unsaved if at is not None), default=None)
        return batch

    def replay_after(self, position: int) -> int:
        """A recovery must read the entries after this one."""
        return position if self._replay_after is None else min(self._replay_after, position)

    def _find(self, waveform: Waveform) -> BedCheckpoint | None:
        """A waveform that states no facility fits the only bed of its name."""
        key = bed_key(waveform.location, waveform.patient)
        facility = (not is_wearable(key) and fold(waveform.location.facility)) or None
        named = [self._beds[each] for each in self._by_name.get(without_facility(key), ())]
        for checkpoint in named:
            if checkpoint.bed.facility == facility:
                return checkpoint
        if len(named) == 1 and facility is None:
            return named[0]
        if len(named) == 1 and named[0].bed.facility is None:
            named[0].bed.facility = facility
            named[0].bed.revision += 1
            return named[0]
        if self._replaying:
            return None  # It has since gone idle, and been forgotten.
        interval_s = self._context.settings.measurement_interval_s
        bed = Bed(with_facility(key, None) if key in self._beds else key, interval_s)
        bed.facility = facility
        checkpoint = self._add(BedCheckpoint(bed))
        bed.standby = self._is_on_standby(bed)
        return checkpoint

    def _add(self, checkpoint: BedCheckpoint) -> BedCheckpoint:
        key = checkpoint.bed.key
        if key not in self._beds:
            self._by_name[without_facility(key)].append(key)
        self._beds[key] = checkpoint
        self._touched.add(key)
        return checkpoint

    def _forget(self, key: str) -> str:
        name = without_facility(key)
        del self._beds[key]
        self._by_name[name].remove(key)
        if not self._by_name[name]:
            del self._by_name[name]
        return key

    def _is_on_standby(self, bed: Bed) -> bool:
        alone = len(self._by_name[without_facility(bed.key)]) == 1
        return self._context.wards.is_on_standby(bed.key, bed.facility, alone)

    def _set_measurements_aside(self) -> None:
        """Every bed's may fall due in one second, and writing them must hold up no alert."""
        findings, self._findings = self._findings, []
        for pending in findings:
            if pending.finding.category == "measurement":
                self._measurements.setdefault(pending.bed_key, []).append(pending)
            else:
                self._findings.append(pending)

    def _apply(self, bed: Bed, change: Callable[..., None], *arguments: Any) -> bool:
        """Returns whether the bed survived."""
        revision = bed.revision
        try:
            change(bed, *arguments, self._context)
        except Exception as error:
            self._restart(bed, error)
            return False
        if bed.findings:
            self._findings += bed.findings
            bed.findings = []
        if bed.revision != revision:
            self._touched.add(bed.key)
        return True

    def _restart(self, bed: Bed, error: Exception) -> None:
        """A fault of the engine's own costs one bed its state, and never stops the others."""
        before, last = self._beds[bed.key], bed.last_signal
        place = last.location if last and last.location.is_bed else "a wearable"
        log.error("The analysis of %s failed, and starts again: %s", place, describe(error))
        self.faults += 1
        self._findings += bed.findings
        latest = {each.finding.id: each for each in (*self._stored_open(), *self._findings)}
        fresh = Bed(bed.key, self._context.settings.measurement_interval_s)
        row = BedRow(**before.row(bed.heard_s, self._context))
        self._add(replace(BedCheckpoint.rebuilt(fresh, row, bed.heard_s), rebuild_after_s=None))
        self._beds[bed.key].saved_position = before.saved_position
        self._beds[bed.key].early_position = before.early_position
        still_open = [e for e in latest.values() if e.bed_key == bed.key and not e.finding.end]
        fresh.inherit(still_open, bed.heard_s, self._context)
        self._findings += fresh.findings
        fresh.findings = []
