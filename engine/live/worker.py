"""The analysis loop: journal entries in; findings, outbox rows and checkpoints out.

Each round commits all that it made together with its position in the journal. After a crash,
entries up to that position are run again only to rebuild the beds, and their findings are dropped.
For that to be exact, a bed is saved in any round in which something other than its own signal
changed it: the clock, the census or a setting.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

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
from ..messages import PatientEvent
from ..store import Store, journal, set_state
from ..store.journal import PROGRESS
from ..store.retention import prune_census
from ..store.tables import CheckpointRow, PatientEventRow
from . import checkpoints
from .bed import Bed, Surroundings
from .checkpoints import Tracked
from .controls import Controls
from .ledger import Ledger, open_drafts
from .watch import Draft, ended

log = logging.getLogger(__name__)

_ROUND_S = 0.2
_ROUND_ENTRIES = 300
_PROGRESS_S = 0.1


@dataclass
class _Round:
    """What the next commit holds."""

    drafts: list[Draft] = field(default_factory=list)
    events: list[tuple[PatientEvent, Effect]] = field(default_factory=list)


class Worker:
    def __init__(
        self,
        config: Config,
        store: Store,
        detectors: Mapping[str, type[Detector]],
        sinks: Mapping[str, Sink],
        guard: Guard,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._store, self._clock = store, clock
        self._census_kept_s = config.retention.findings_days * 86400
        census = Census()
        self._around = Surroundings(config.analysis, census, Controls(detectors, census), guard)
        self._ledger = Ledger(census, sinks)
        self._beds: dict[str, Tracked] = {}
        self._round = _Round()
        self._position = self._committed_position = 0
        self._awake_since_s = self._ticked_s = self._census_pruned_s = clock()
        self._committed_s = self.lag_s = 0.0
        self.alerts: Counter[str] = Counter()
        """Alerts raised by this process, by priority."""
        self.faults = 0
        """Entries that the engine itself failed on."""

    @property
    def beds(self) -> list[Bed]:
        return [tracked.bed for tracked in self._beds.values()]

    def recover(self) -> None:
        with self._store.read() as session:
            progress = journal.progress(session)
            events = select(PatientEventRow.document).order_by(col(PatientEventRow.id))
            for document in session.exec(events):
                self._around.census.apply(journal.PATIENT_EVENT.validate_json(document))
            self._around.controls.refresh(session, self._clock())
            self._beds = checkpoints.load(session)
            self._position = progress["replay_after"]
            while self._position < progress["position"]:
                entries = journal.read(session, self._position, _ROUND_ENTRIES)
                entries = [entry for entry in entries if entry.position <= progress["position"]]
                for entry in entries:
                    self._take(entry, replaying=True)
                if not entries:
                    break
            self._position = self._committed_position = progress["position"]
            self._round = _Round(self._reconciled(open_drafts(session)))
        self.wake()
        self._follow_controls()
        self.commit()

    def wake(self) -> None:
        """Count silence from now. Downtime, or a step of this machine's clock, is no lost feed."""
        self._awake_since_s = self._clock()
        for bed in self.beds:
            for watch in bed.watches:
                watch.heard_s = min(watch.heard_s, self._awake_since_s)

    def work(self) -> bool:
        """One round. Returns whether the journal had anything new."""
        now_s = self._clock()
        with self._store.read() as session:
            entries = journal.read(session, self._position, _ROUND_ENTRIES)
            controls_changed = self._around.controls.refresh(session, now_s)
        if controls_changed:
            self._follow_controls()
        deadline = time.monotonic() + _ROUND_S
        for entry in entries:
            self._take(entry)
            if time.monotonic() > deadline or self._round.events:
                break
        # Behind the journal, a bed is silent only if it was so when the present entry arrived.
        waiting = [entry for entry in entries if entry.position > self._position] or entries[-1:]
        heard_until_s = waiting[0].received_s if waiting else now_s
        self.lag_s = max(now_s - heard_until_s, 0.0)
        if abs(heard_until_s - self._ticked_s) >= 0.5:
            self._ticked_s = heard_until_s
            for bed in self.beds:
                self._apply(
                    bed, lambda bed: bed.tick(heard_until_s, self._awake_since_s, self._around)
                )
        self.commit()
        return bool(entries)

    def commit(self, everything: bool = False) -> None:
        now_s = self._clock()
        gone = [key for key, tracked in self._beds.items() if tracked.is_forgotten(now_s)]
        for key in gone:
            del self._beds[key]
        due = [
            tracked
            for tracked in self._beds.values()
            if tracked.is_due(now_s) or (everything and tracked.unsaved_from is not None)
        ]
        made, self._round = self._round, _Round()
        # Progress alone can wait a little, and leave the store's one writer's seat to the journal.
        moved = self._position != self._committed_position
        progress_due = moved and (everything or abs(now_s - self._committed_s) >= _PROGRESS_S)
        if not (due or gone or made.drafts or made.events or progress_due):
            return
        snapshots = [tracked.snapshot(self._position) for tracked in due]
        unsaved = [t.unsaved_from - 1 for t in self._beds.values() if t.unsaved_from is not None]
        progress = {
            "position": self._position,
            "replay_after": min(unsaved, default=self._position),
        }
        while True:
            try:
                with self._store.write() as session:
                    self._write(session, made, snapshots, gone)
                    set_state(session, PROGRESS, progress)
                break
            except OperationalError as error:
                log.error("Analysis waits, as the store cannot be written: %s", describe(error))
                time.sleep(2)
        self._around.controls.lifted.clear()
        self._committed_position, self._committed_s = self._position, now_s
        for draft in made.drafts:
            alert = draft.finding.alert
            if alert and alert.phase in ("start", "escalate") and not draft.shadow:
                self.alerts[alert.priority] += 1

    def _write(
        self, session: Session, made: _Round, snapshots: list[CheckpointRow], gone: list[str]
    ) -> None:
        self._ledger.write(session, made.drafts)
        for event, effect in made.events:
            document = journal.PATIENT_EVENT.dump_json(event).decode()
            row = PatientEventRow(
                patient_id=event.patient.id, received_s=self._clock(), document=document
            )
            session.add(row)
            self._ledger.reattribute(session, effect)
            end_care(session, event, self._around.census)
        for location in self._around.controls.lifted:
            lift_standby(session, location)
        if made.events and self._clock() - self._census_pruned_s > 3600:
            self._census_pruned_s = self._clock()
            prune_census(session, self._around.census, self._clock() - self._census_kept_s)
        for snapshot in snapshots:
            session.merge(snapshot)
        if gone:
            session.exec(delete(CheckpointRow).where(col(CheckpointRow.bed_key).in_(gone)))

    def _take(self, entry: journal.Entry, replaying: bool = False) -> None:
        self._position = entry.position
        for content in journal.unpack(entry.packed):
            if isinstance(content, PatientEvent):
                if not replaying:
                    self._follow_census(content)
                continue
            key = bed_key(content.location, content.patient)
            if key not in self._beds:
                if replaying:
                    continue  # It has since gone idle, and been forgotten.
                self._beds[key] = Tracked(Bed(key))
                self._beds[key].bed.standby = key in self._around.controls.standby_keys
            tracked = self._beds[key]
            if entry.position > tracked.saved_position:
                tracked.note_entry(entry.position, entry.received_s)
                self._apply(
                    tracked.bed,
                    lambda bed, waveform=content: bed.receive(  # type: ignore[misc]
                        entry.source, waveform, entry.received_s, self._around
                    ),
                )

    def _follow_census(self, event: PatientEvent) -> None:
        self._round.events.append((event, self._around.census.apply(event)))
        for bed in self.beds:
            self._apply(bed, lambda bed: bed.follow_census(event, self._around))

    def _follow_controls(self) -> None:
        now_s = self._clock()
        for bed in self.beds:
            self._apply(bed, lambda bed: bed.follow_controls(now_s, self._around))

    def _apply(self, bed: Bed, change: Callable[[Bed], list[Draft]]) -> None:
        """A fault of the engine's own costs one bed its state, and never stops the others."""
        try:
            self._round.drafts += change(bed)
        except Exception as error:
            log.error("A bed starts afresh at message %d: %s", self._position, describe(error))
            self.faults += 1
            with self._store.read() as session:
                drafts = {d.finding.id: d for d in (*open_drafts(session), *self._round.drafts)}
            self._round.drafts += [
                ended(draft, draft.finding.detected.timestamp())
                for draft in drafts.values()
                if draft.bed_key == bed.key and draft.finding.end is None
            ]
            self._beds[bed.key] = Tracked(Bed(bed.key))

    def _reconciled(self, stored: list[Draft]) -> list[Draft]:
        """Nothing, after an exact recovery. After an upgrade, it leaves no Flag orphaned."""
        held = {draft.finding.id: draft for bed in self.beds for draft in bed.open_findings()}
        drafts = []
        for draft in stored:
            if held.pop(draft.finding.id, None) is None:
                drafts.append(ended(draft, self._clock()))
        return [*drafts, *held.values()]
