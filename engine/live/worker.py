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

from sqlalchemy.exc import OperationalError
from sqlmodel import Session, col, delete, select

from ..care import end_care, lift_standby
from ..census import Census, Effect
from ..config import Config
from ..connectors import Sink
from ..detector import Detector
from ..guard import Guard
from ..logs import describe
from ..messages import PatientEvent
from ..store import Store, journal, set_state, traces
from ..store.journal import PROGRESS
from ..store.retention import prune_census
from ..store.tables import CheckpointRow, PatientEventRow
from . import checkpoints
from .controls import Controls
from .floor import Floor, Harvest
from .ledger import Ledger, open_drafts
from .surroundings import Surroundings
from .watch import Draft

log = logging.getLogger(__name__)

_ROUND_S = 0.2
_ROUND_ENTRIES = 300
_PROGRESS_S = 0.1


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
        self.floor = Floor(self._around, {}, self._stored_open)
        self._events: list[tuple[PatientEvent, Effect]] = []
        self._position = self._committed_position = 0
        self._awake_since_s = self._ticked_s = self._census_pruned_s = clock()
        self._committed_s = self.lag_s = 0.0
        self.alerts: Counter[str] = Counter()
        """Alerts raised by this process, by priority."""

    def recover(self) -> None:
        with self._store.read() as session:
            progress = journal.progress(session)
            events = select(PatientEventRow.document).order_by(col(PatientEventRow.id))
            for document in session.exec(events):
                self._around.census.apply(journal.PATIENT_EVENT.validate_json(document))
            self._around.controls.refresh(session, self._clock())
            self.floor = Floor(self._around, checkpoints.load(session), self._stored_open)
            self._position = progress["replay_after"]
            while self._position < progress["position"]:
                entries = journal.read(session, self._position, _ROUND_ENTRIES)
                entries = [entry for entry in entries if entry.position <= progress["position"]]
                for entry in entries:
                    self._take(entry, replaying=True)
                if not entries:
                    break
            self._position = self._committed_position = progress["position"]
        self.floor.reconcile(self._clock())
        self.wake()
        self.floor.follow_controls(self._clock())
        self.commit()

    def wake(self) -> None:
        """Count silence from now. Downtime, or a step of this machine's clock, is no lost feed."""
        self._awake_since_s = self._clock()
        self.floor.wake(self._awake_since_s)

    def work(self) -> bool:
        """One round. Returns whether the journal had anything new."""
        now_s = self._clock()
        with self._store.read() as session:
            entries = journal.read(session, self._position, _ROUND_ENTRIES)
            controls_changed = self._around.controls.refresh(session, now_s)
            if entries:
                self._around.viewed_wards = traces.viewed_wards(session)
        if controls_changed:
            self.floor.follow_controls(now_s)
        deadline = time.monotonic() + _ROUND_S
        for entry in entries:
            self._take(entry)
            if time.monotonic() > deadline or self._events:
                break
        # Behind the journal, a bed is silent only if it was so when the present entry arrived.
        waiting = [entry for entry in entries if entry.position > self._position] or entries[-1:]
        heard_until_s = waiting[0].received_s if waiting else now_s
        self.lag_s = max(now_s - heard_until_s, 0.0)
        if abs(heard_until_s - self._ticked_s) >= 0.5:
            self._ticked_s = heard_until_s
            self.floor.tick(heard_until_s, self._awake_since_s)
        self.commit()
        return bool(entries)

    def commit(self, everything: bool = False) -> None:
        now_s = self._clock()
        harvest = self.floor.harvest(self._position, now_s, everything)
        events, self._events = self._events, []
        # Progress alone can wait a little, and leave the store's one writer's seat to the journal.
        moved = self._position != self._committed_position
        progress_due = moved and (everything or abs(now_s - self._committed_s) >= _PROGRESS_S)
        if not (harvest or events or progress_due):
            return
        progress = {
            "position": self._position,
            "replay_after": self.floor.replay_after(self._position),
        }
        while True:
            try:
                with self._store.write() as session:
                    self._write(session, harvest, events)
                    set_state(session, PROGRESS, progress)
                break
            except OperationalError as error:
                log.error("Analysis waits, as the store cannot be written: %s", describe(error))
                time.sleep(2)
        self._around.controls.lifted.clear()
        self._committed_position, self._committed_s = self._position, now_s
        for draft in harvest.drafts:
            alert = draft.finding.alert
            if alert and alert.phase in ("start", "escalate") and not draft.shadow:
                self.alerts[alert.priority] += 1

    def _write(
        self, session: Session, harvest: Harvest, events: list[tuple[PatientEvent, Effect]]
    ) -> None:
        self._ledger.write(session, harvest.drafts)
        traces.write(session, harvest.traces)
        for event, effect in events:
            document = journal.PATIENT_EVENT.dump_json(event).decode()
            row = PatientEventRow(
                patient_id=event.patient.id, received_s=self._clock(), document=document
            )
            session.add(row)
            self._ledger.reattribute(session, effect)
            end_care(session, event, self._around.census)
        for location in self._around.controls.lifted:
            lift_standby(session, location)
        if events and self._clock() - self._census_pruned_s > 3600:
            self._census_pruned_s = self._clock()
            prune_census(session, self._around.census, self._clock() - self._census_kept_s)
        for snapshot in harvest.snapshots:
            session.merge(snapshot)
        if gone := harvest.forgotten:
            session.exec(delete(CheckpointRow).where(col(CheckpointRow.bed_key).in_(gone)))

    def _take(self, entry: journal.Entry, replaying: bool = False) -> None:
        self._position = entry.position
        for content in journal.unpack(entry.packed):
            if not isinstance(content, PatientEvent):
                self.floor.take(entry, content, replaying)
            elif not replaying:
                self._events.append((content, self._around.census.apply(content)))
                self.floor.follow_census(content)

    def _stored_open(self) -> list[Draft]:
        with self._store.read() as session:
            return open_drafts(session)
