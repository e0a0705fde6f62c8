"""The coverage monitor: every bed that sends is monitored, or an alert says that it is not.

It runs outside the analysis process, and compares what has arrived with how far that process says
that VF and asystole detection have come.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import sqlalchemy
from sqlalchemy.exc import DatabaseError
from sqlmodel import Session, col, or_, select

from ..core.keys import bed_key, without_facility
from ..core.kinds import ANALYSIS_DELAYED, NOT_MONITORED
from ..core.logs import describe
from ..core.messages import Waveform
from ..patients.attribution import Claim
from ..sdk.connectors import Sink
from ..store import Store
from ..store.census import CensusCache
from ..store.partitions import slot_of
from ..store.tables import BedRow, FindingRow, ProgressRow, StandbyRow
from ..worker.checkpoints import last_signal
from ..worker.finding_writer import FindingWriter
from ..worker.pending import PendingFinding, technical_alert

log = logging.getLogger(__name__)

_LIMIT_S = 15
_DELAYED_LIMIT_S = 25
"""An analysis that is only slow raises `analysis_delayed` by then, for all of its beds at once."""
_UNFINISHED_S, _LASTING_S = 4, 8
"""Signal may wait this long for its step to fill, and a message this long to be put in order."""
_MOST_UNREAD = 64
_JUMP_S = 10

_STOPPED = "Signal arrives, but the analysis does not read it. See `wardbeat status`."
_OVERDUE = "No signal has been analysed lately, and the analysis does not report the feed lost."
_CAUSES = {
    "running": "Signal arrives, but it cannot be analysed. Check its timestamps and the log.",
    "failed": "VF or asystole detection has failed. See this bed's plugin_failed alert.",
    "off": "VF or asystole detection is switched off for this ward or this patient.",
}
_DELIBERATE = replace(NOT_MONITORED, priority="low")
_POSITIONS = select(ProgressRow.position).order_by(col(ProgressRow.partition))
_OPEN = select(FindingRow).where(
    col(FindingRow.is_open).is_(True),
    or_(FindingRow.kind == NOT_MONITORED.name, FindingRow.kind == ANALYSIS_DELAYED.name),
)


class _BedStatus(NamedTuple):
    """The columns of a bed's row that are read every second."""

    key: str
    name: str
    state: str
    changed_s: float
    heard_s: float
    monitored_s: float
    detection: str
    overdue_s: float | None


_BEDS = sqlalchemy.select(*(getattr(BedRow, name) for name in _BedStatus._fields))


@dataclass
class _Arrivals:
    """Of one bed at this node."""

    source: str
    claim: Claim
    unread: deque[tuple[int, float]] = field(default_factory=deque)
    """Journal position and time, for the messages that the analysis has yet to pass."""


class _Verdict(NamedTuple):
    cause: str | None
    """None where the bed is monitored, or not expected to be."""
    source: str = ""
    claim: Claim | None = None


class CoverageMonitor:
    def __init__(self, store: Store, sinks: Mapping[str, Sink]) -> None:
        self._store, self._writer, self._census = store, FindingWriter(sinks), CensusCache()
        self._noted: deque[tuple[str, Waveform, int, float]] = deque()
        self._arrivals: dict[str, _Arrivals] = {}
        self._unfinished: dict[str, tuple[float, float]] = {}
        """By bed, how far it was monitored when it was first seen to lag, and when that was."""
        self._progress: list[tuple[int, float]] = []
        """By partition, its position and when that was last seen to move."""
        self._awake_since_s = self._checked_s = time.time()

    def note(self, source: str, waveform: Waveform, position: int, received_s: float) -> None:
        """Of each waveform that the journal has taken. It may be called beside `check`."""
        if waveform.continuous and any(channel.kind == "ecg" for channel in waveform.channels):
            self._noted.append((source, waveform, position, received_s))

    async def run(self) -> None:
        failing = False
        while True:
            try:
                await asyncio.to_thread(self.check)
                failing = False
            except DatabaseError as error:
                if not failing:
                    log.error("The coverage monitor cannot use the store: %s", describe(error))
                failing = True
            await asyncio.sleep(1)

    def check(self) -> None:
        """Raise and end `not_monitored` alerts."""
        self._take_arrivals()
        with self._store.read() as session:
            verdicts = self._judge(session)
        if verdicts:
            with self._store.write() as session:
                self._write(session, verdicts)

    def _take_arrivals(self) -> None:
        while self._noted:
            source, waveform, position, received_s = self._noted.popleft()
            key = bed_key(waveform.location, waveform.patient)
            claim = Claim(waveform.location, waveform.patient)
            arrivals = self._arrivals.get(key) or _Arrivals(source, claim)
            self._arrivals[key], arrivals.claim = arrivals, claim
            if len(arrivals.unread) >= _MOST_UNREAD:
                arrivals.unread.pop()
            arrivals.unread.append((position, received_s))

    def _judge(self, session: Session) -> dict[str, _Verdict]:
        """The beds whose alert must start, change or end."""
        beds = {row.key: _BedStatus(*row) for row in session.connection().execute(_BEDS)}
        stored = session.exec(_OPEN).all()
        now_s = time.time()
        if not 0 <= now_s - self._checked_s < _JUMP_S:
            # The store was away, or the clock has jumped. The analysis gets its time to come back.
            self._awake_since_s = now_s
        self._checked_s = now_s
        is_delayed = any(row.kind == ANALYSIS_DELAYED.name for row in stored)
        alerts = {row.bed_key: row for row in stored if row.kind == NOT_MONITORED.name}
        verdicts = self._unread(session, beds, is_delayed, now_s)
        waiting = {without_facility(key) for key in self._arrivals}
        for key, row in beds.items():
            if key not in verdicts and (cause := self._cause(row, row.name in waiting, now_s)):
                verdicts[key] = _Verdict(cause)
        if verdicts or alerts:
            paused = select(StandbyRow.bed_key).where(StandbyRow.expires_s > now_s)
            on_standby = set(session.exec(paused))
            for key in {*verdicts, *alerts}:
                bed = beds.get(key) or _only_namesake(key, beds)
                is_over = key not in verdicts and bed and _has_recovered(bed, alerts[key], now_s)
                if is_over or _is_on_standby(key, on_standby, beds):
                    verdicts[key] = _Verdict(None)
        return {
            key: verdict
            for key, verdict in verdicts.items()
            if _is_news(verdict, PendingFinding.stored(alerts[key]) if key in alerts else None)
        }

    def _unread(
        self, session: Session, beds: Mapping[str, _BedStatus], is_delayed: bool, now_s: float
    ) -> dict[str, _Verdict]:
        """The beds whose messages wait in the journal."""
        positions = session.connection().scalars(_POSITIONS)
        before = dict(enumerate(self._progress))
        self._progress = [
            before[number] if before.get(number, (None,))[0] == position else (position, now_s)
            for number, position in enumerate(positions.all() or [0])
        ]
        verdicts = {}
        for key, arrivals in list(self._arrivals.items()):
            position, moved_s = self._progress[slot_of(key) % len(self._progress)]
            unread = arrivals.unread
            while unread and unread[0][0] <= position:
                unread.popleft()
            if not unread:
                del self._arrivals[key]
                continue
            waited_s = now_s - max(unread[0][1], self._awake_since_s)
            is_slow = now_s - moved_s < _LASTING_S
            is_explained = is_slow and (is_delayed or waited_s < _DELAYED_LIMIT_S)
            if waited_s >= _LIMIT_S and not is_explained:
                bed = beds.get(key) or _only_namesake(key, beds)
                verdict = _Verdict(_STOPPED, arrivals.source, arrivals.claim)
                verdicts[bed.key if bed else key] = verdict
        return verdicts

    def _cause(self, bed: _BedStatus, is_waiting: bool, now_s: float) -> str | None:
        """Why a bed is not monitored, as far as its row shows."""
        is_sending = bed.state == "live" or now_s - bed.heard_s < _LIMIT_S
        if bed.state != "standby" and is_sending and bed.heard_s - bed.monitored_s > _UNFINISHED_S:
            monitored_s, since_s = self._unfinished.get(bed.key, (None, now_s))
            since_s = since_s if monitored_s == bed.monitored_s else now_s
            self._unfinished[bed.key] = bed.monitored_s, since_s
            if now_s - since_s >= _LASTING_S and now_s - bed.monitored_s >= _LIMIT_S:
                return _CAUSES[bed.detection]
        else:
            self._unfinished.pop(bed.key, None)
        if bed.overdue_s and not is_waiting:
            due_s = max(bed.overdue_s, self._awake_since_s + bed.overdue_s - bed.heard_s)
            moved_s = self._progress[slot_of(bed.key) % len(self._progress)][1]
            if now_s - due_s >= _UNFINISHED_S and now_s - moved_s >= _LASTING_S:
                return _OVERDUE
        return None

    def _write(self, session: Session, verdicts: Mapping[str, _Verdict]) -> None:
        """Read the alerts again, as another node may have got here first."""
        stored = {row.bed_key: row for row in session.exec(_OPEN) if row.kind == NOT_MONITORED.name}
        self._census.refresh(session)
        census, now_s, findings = self._census.census, time.time(), []
        for key, verdict in verdicts.items():
            alert = PendingFinding.stored(stored[key]) if key in stored else None
            if not _is_news(verdict, alert):
                continue
            if alert:
                findings.append(alert.ended(now_s))
            source, claim = verdict.source, verdict.claim
            if not claim and (row := session.get(BedRow, key)) and (last := last_signal(row)):
                source, claim = last.source, Claim(last.location, last.stated)
            if verdict.cause and claim:
                place = census.subject(claim.stated, claim.location, now_s).location
                kind = _DELIBERATE if verdict.cause == _CAUSES["off"] else NOT_MONITORED
                claim = claim._replace(location=place)
                raised = technical_alert(kind, source, key, claim, now_s, cause=verdict.cause)
                findings.append(raised.attributed(census))
        self._writer.write(session, findings)


def _only_namesake(key: str, beds: Mapping[str, _BedStatus]) -> _BedStatus | None:
    """The analysis keeps one bed for waveforms that state its facility and those that do not."""
    name = without_facility(key)
    named = [bed for bed in beds.values() if bed.name == name]
    return named[0] if len(named) == 1 else None


def _is_on_standby(key: str, on_standby: set[str], beds: Mapping[str, _BedStatus]) -> bool:
    """By the standbys themselves, as the analysis may not be there to take one up."""
    name = without_facility(key)
    has_namesakes = name in on_standby and sum(bed.name == name for bed in beds.values()) > 1
    return key in on_standby or (name in on_standby and not has_namesakes)


def _has_recovered(bed: _BedStatus, alert: FindingRow, now_s: float) -> bool:
    """By the analysis's own word, as another node may have arrivals that this one lacks."""
    if bed.state != "live" or bed.overdue_s is None:
        return bed.changed_s >= alert.start_s or bed.heard_s >= alert.start_s - _LIMIT_S
    is_current = now_s < max(bed.overdue_s - _LIMIT_S, bed.heard_s + _LASTING_S)
    has_moved = bed.monitored_s > alert.start_s - _UNFINISHED_S
    return has_moved and is_current and bed.heard_s - bed.monitored_s <= _UNFINISHED_S


def _is_news(verdict: _Verdict, alert: PendingFinding | None) -> bool:
    """An open alert stands whatever its cause, unless that turns deliberate or ceases to be."""
    if alert is None or verdict.cause is None:
        return (alert is None) != (verdict.cause is None)
    return (alert.finding.details["cause"] == _CAUSES["off"]) != (verdict.cause == _CAUSES["off"])
