"""The beds of one worker, and what they have made since its last commit."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ..keys import bed_key
from ..logs import describe
from ..messages import Patient, PatientEvent, Waveform
from ..pipeline import BATCH_STEPS, detect
from ..step import Step
from ..store.journal import Entry
from ..store.tables import CheckpointRow
from .bed import Bed
from .checkpoints import Tracked
from .surroundings import Surroundings
from .watch import Draft, Watch, ended

log = logging.getLogger(__name__)

_SWEEP_S = 1.0
_CHARTED_BEDS = 60


@dataclass
class Harvest:
    """What the next commit holds of the beds."""

    drafts: list[Draft] = field(default_factory=list)
    traces: list[dict[str, Any]] = field(default_factory=list)
    snapshots: list[CheckpointRow] = field(default_factory=list)
    forgotten: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.drafts or self.traces or self.snapshots or self.forgotten)


class Floor:
    def __init__(
        self,
        around: Surroundings,
        saved: dict[str, Tracked],
        stored_open: Callable[[], list[Draft]],
    ) -> None:
        self._around, self._beds, self._stored_open = around, saved, stored_open
        self._drafts: list[Draft] = []
        self._measurements: dict[str, list[Draft]] = {}
        """By bed, those that wait for a lull. A replay makes them again until the bed is saved."""
        self._fed: dict[str, Bed] = {}
        """Beds that hold signal which the detectors have not seen yet."""
        self._touched = set(saved)
        self._swept_s = 0.0
        self._replay_after: int | None = None
        self.faults = 0
        """Times that the engine itself failed on a bed."""

    @property
    def beds(self) -> list[Bed]:
        return [tracked.bed for tracked in self._beds.values()]

    def take(self, entry: Entry, waveform: Waveform, replaying: bool = False) -> None:
        key = bed_key(waveform.location, waveform.patient)
        if key in self._fed or len(self._fed) >= BATCH_STEPS:
            self.analyse()
        if key not in self._beds:
            if replaying:
                return  # It has since gone idle, and been forgotten.
            self._beds[key] = Tracked(Bed(key))
            self._beds[key].bed.standby = key in self._around.controls.standby_keys
        tracked = self._beds[key]
        if entry.position > tracked.saved_position:
            tracked.note_entry(entry.position, entry.received_s)
            if self._replay_after is None or entry.position <= self._replay_after:
                self._replay_after = entry.position - 1
            self._fed[key] = tracked.bed
            self._touched.add(key)
            self._apply(
                tracked.bed, Bed.receive, entry.source, waveform, entry.received_s, self._around
            )

    def take_early(self, entry: Entry, waveform: Waveform, awake_since_s: float) -> None:
        """Take a bed's next waveform ahead of other beds'. The next commit saves that bed."""
        key = bed_key(waveform.location, waveform.patient)
        if key in self._fed:
            self.analyse()
        if tracked := self._beds.get(key):
            self._apply(tracked.bed, Bed.tick, entry.received_s, awake_since_s, self._around)
        self.take(entry, waveform)
        self._beds[key].early_position = entry.position

    def occupant(self, key: str) -> Patient | None:
        watch = self._beds[key].bed.last_watch if key in self._beds else None
        return watch.patient if watch else None

    def add(self, drafts: list[Draft]) -> None:
        """Findings that are no bed's."""
        self._drafts += drafts

    def analyse(self) -> None:
        """Run the steps that are ready, those of all beds together."""
        fed, self._fed = self._fed.values(), {}
        streams = [(bed, *bed.ready_steps()) for bed in fed if bed.watches]
        while streams:
            due: list[tuple[Bed, Watch, Iterator[Step], Step]] = []
            for bed, watch, steps in streams:
                try:
                    if step := next(steps, None):
                        due.append((bed, watch, steps, step))
                except Exception as error:
                    self._restart(bed, error)
            filed = detect([(watch.live, step) for _, watch, _, step in due], self._around.guard)
            streams = []
            for (bed, watch, steps, step), reports in zip(due, filed, strict=True):
                try:
                    self._drafts += watch.record(step, reports, self._around)
                    streams.append((bed, watch, steps))
                except Exception as error:
                    self._restart(bed, error)

    def tick(self, now_s: float, awake_since_s: float) -> None:
        self._apply_to_all(Bed.tick, now_s, awake_since_s, self._around)

    def follow_census(self, event: PatientEvent) -> None:
        self._apply_to_all(Bed.follow_census, event, self._around)

    def follow_controls(self, now_s: float) -> None:
        self._apply_to_all(Bed.follow_controls, now_s, self._around)

    def wake(self, now_s: float) -> None:
        for bed in self.beds:
            for watch in bed.watches:
                watch.heard_s = min(watch.heard_s, now_s)

    def reconcile(self, now_s: float) -> None:
        """Drop the episodes that a replay has found again, and leave no Flag orphaned."""
        self.analyse()
        self._set_measurements_aside()
        self._around.traces.clear()
        held = {draft.finding.id: draft for bed in self.beds for draft in bed.open_findings()}
        orphans = [d for d in self._stored_open() if held.pop(d.finding.id, None) is None]
        self._drafts = [*(ended(draft, now_s) for draft in orphans), *held.values()]

    @property
    def holds_measurements(self) -> bool:
        return bool(self._measurements)

    def harvest(self, position: int, now_s: float, everything: bool, lull: bool) -> Harvest:
        """With checkpoints of the beds that need one, as they stand at `position`."""
        self.analyse()
        self._set_measurements_aside()
        harvest = Harvest(self._drafts, list(self._around.traces.values()))
        self._drafts = []
        self._around.traces.clear()
        # Only age can make a bed due that nothing has touched, and that needs no look every round.
        sweep = everything or abs(now_s - self._swept_s) >= _SWEEP_S
        for key in list(self._beds) if sweep else self._touched:
            tracked = self._beds[key]
            if tracked.is_forgotten(now_s) and tracked.saved_position <= position:
                harvest.forgotten.append(key)
                del self._beds[key]
            elif tracked.is_due(now_s) or (everything and tracked.unsaved_from is not None):
                harvest.snapshots.append(tracked.snapshot(position))
        self._touched = set()
        charted = [*harvest.forgotten, *(snapshot.bed_key for snapshot in harvest.snapshots)]
        if everything or lull:
            charted += islice(self._measurements, None if everything else _CHARTED_BEDS)
        for key in charted:
            harvest.drafts += self._measurements.pop(key, ())
        if sweep:
            self._swept_s = now_s
        if sweep or harvest.snapshots:
            unsaved = (tracked.unsaved_from for tracked in self._beds.values())
            self._replay_after = min((at - 1 for at in unsaved if at is not None), default=None)
        return harvest

    def replay_after(self, position: int) -> int:
        """A recovery must read the entries after this one."""
        return position if self._replay_after is None else min(self._replay_after, position)

    def _set_measurements_aside(self) -> None:
        """Every bed's may fall due in one second, and writing them must hold up no alert."""
        drafts, self._drafts = self._drafts, []
        for draft in drafts:
            if draft.finding.category == "measurement":
                self._measurements.setdefault(draft.bed_key, []).append(draft)
            else:
                self._drafts.append(draft)

    def _apply_to_all(self, change: Callable[..., list[Draft]], *arguments: Any) -> None:
        self.analyse()
        for bed in self.beds:
            revision = bed.revision
            self._apply(bed, change, *arguments)
            if bed.revision != revision:
                self._touched.add(bed.key)

    def _apply(self, bed: Bed, change: Callable[..., list[Draft]], *arguments: Any) -> None:
        try:
            self._drafts += change(bed, *arguments)
        except Exception as error:
            self._restart(bed, error)

    def _restart(self, bed: Bed, error: Exception) -> None:
        """A fault of the engine's own costs one bed its state, and never stops the others."""
        log.error("A bed starts afresh: %s", describe(error))
        self.faults += 1
        drafts = {draft.finding.id: draft for draft in (*self._stored_open(), *self._drafts)}
        self._drafts += [
            ended(draft, draft.finding.detected.timestamp())
            for draft in drafts.values()
            if draft.bed_key == bed.key and draft.finding.end is None
        ]
        before = self._beds[bed.key]
        self._beds[bed.key] = Tracked(
            Bed(bed.key), before.saved_position, early_position=before.early_position
        )
        self._fed.pop(bed.key, None)
        self._touched.add(bed.key)
