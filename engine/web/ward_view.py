"""A ward as it is now. All who watch it share one view, which reads only what has changed."""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlmodel import Session, col, select

from ..core.findings import Finding
from ..core.keys import without_facility
from ..core.kinds import ANALYSIS_DELAYED
from ..core.messages import Location, Patient
from ..store import Store
from ..store.census import CensusCache
from ..store.tables import FindingRow, StandbyRow, TraceRow, ViewedWardRow
from .segments import Segment
from .stays import stay_id
from .tiles import Paused, StreamEnd, Tile, end_of, gravest_first, leading_stream

_FRESH_S = 0.2
_OVERLAP_S = 5
"""A row is stamped a moment before it is committed."""
_VIEWED_S = 30
_SHOWN_S = 900
"""How long a silent bed stays, and an alert of some gravity that nobody has reviewed."""
_BRIEFLY_S = 60
_MEASURED_S = 300
_SEGMENTS = 3


class _StoredFinding(NamedTuple):
    finding: Finding
    bed_key: str
    written_s: float


@dataclass
class _TileContents:
    location: Location
    segments: list[Segment] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


class WardView:
    def __init__(self, store: Store, census: CensusCache, ward_key: str) -> None:
        self._store, self._census, self._ward_key = store, census, ward_key
        self._lock = threading.Lock()
        self._read_s = self._renewed_s = 0.0
        self._segments: dict[str, Segment] = {}
        self._findings: dict[str, _StoredFinding] = {}
        self._seen: dict[str, float] = {}
        self._stream_ends: dict[str, StreamEnd] = {}
        self._tiles: list[Tile] = []
        self.behind = False
        """The engine's alert of a delayed analysis is open. That belongs to no ward."""

    def look(self, after_s: float) -> tuple[list[Tile], float]:
        """The tiles, with the traces that are new since `after_s`, and the next `after_s`."""
        with self._lock:
            now_s = time.time()
            if abs(now_s - self._renewed_s) > _VIEWED_S / 2:
                with self._store.write() as session:
                    session.merge(ViewedWardRow(key=self._ward_key, until_s=now_s + _VIEWED_S))
                self._renewed_s = now_s
            if abs(now_s - self._read_s) > _FRESH_S:
                self._refresh(now_s)
            new = {
                key: each.trace for key, each in self._stream_ends.items() if each.made_s > after_s
            }
            tiles = [
                tile.model_copy(update={"trace": new[tile.id]}) if tile.id in new else tile
                for tile in self._tiles
            ]
            return tiles, self._read_s

    def _refresh(self, now_s: float) -> None:
        since_s = max(min(self._read_s, now_s) - _OVERLAP_S, now_s - _SHOWN_S)
        with self._store.read() as session:
            self._census.refresh(session)
            self._read_segments(session, since_s, now_s)
            self._read_findings(session, since_s, now_s)
            delays = select(FindingRow.id).where(
                col(FindingRow.is_open).is_(True), FindingRow.kind == ANALYSIS_DELAYED.name
            )
            self.behind = session.exec(delays).first() is not None
            paused = {
                row.bed_key: Paused(reason=row.reason, expires_s=row.expires_s)
                for row in session.exec(select(StandbyRow).where(StandbyRow.expires_s > now_s))
                if json.loads(row.bed_key)[0] == self._ward_key
            }
        self._tiles = self._make_tiles(paused, now_s)
        self._stream_ends = {t.id: self._stream_ends[t.id] for t in self._tiles if t.written_s}
        self._read_s = now_s

    def _read_segments(self, session: Session, since_s: float, now_s: float) -> None:
        heads = select(TraceRow.id, TraceRow.bed_key, TraceRow.start_s, TraceRow.written_s)
        recent = heads.where(TraceRow.written_s > since_s, TraceRow.ward_key == self._ward_key)
        held = ((p.id, p.bed_key, p.start_s, p.written_s) for p in self._segments.values())
        by_bed: dict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        for id_, bed_key, start_s, written_s in (*held, *session.exec(recent)):
            if written_s > now_s - _SHOWN_S:
                by_bed[bed_key][id_] = (start_s, written_s)
        # The latest by either clock, so that neither backfill nor a clock set back hides a stream.
        wanted = {
            id_: times[1]
            for bed in by_bed.values()
            for clock in (0, 1)
            for id_, times in sorted(bed.items(), key=lambda item: item[1][clock])[-_SEGMENTS:]
        }
        self._segments = {k: p for k, p in self._segments.items() if wanted.get(k) == p.written_s}
        if new := wanted.keys() - self._segments.keys():
            rows = session.exec(select(TraceRow).where(col(TraceRow.id).in_(new)))
            self._segments |= {row.id: Segment.read(row) for row in rows}

    def _read_findings(self, session: Session, since_s: float, now_s: float) -> None:
        heads = select(FindingRow.id, FindingRow.written_s).where(
            FindingRow.ward_key == self._ward_key, ~col(FindingRow.shadow)
        )
        seen = dict(session.exec(heads.where(FindingRow.written_s > since_s)).all())
        # Open ones are read whatever their stamp: no wrong clock may hide an alert.
        seen |= session.exec(heads.where(col(FindingRow.is_open).is_(True))).all()
        new = {id_ for id_, written_s in seen.items() if self._seen.get(id_) != written_s}
        new |= {k for k, held in self._findings.items() if not (held.finding.end or k in seen)}
        ids = list(new)
        for at in range(0, len(ids), 500):
            chosen = select(FindingRow).where(col(FindingRow.id).in_(ids[at : at + 500]))
            for row in session.exec(chosen):
                finding = Finding.model_validate_json(row.document)
                finding = finding.model_copy(update={"strip": None})
                self._findings[row.id] = _StoredFinding(finding, row.bed_key, row.written_s)
        self._seen = seen
        self._findings = {each.finding.id: each for each in _shown(self._findings.values(), now_s)}

    def _make_tiles(self, paused: dict[str, Paused], now_s: float) -> list[Tile]:
        stays: dict[tuple[str, Patient | None], _TileContents] = {}
        heard_s: dict[str, float] = defaultdict(float)
        for segment in self._segments.values():
            key = (segment.bed_key, segment.patient(self._census))
            stays.setdefault(key, _TileContents(segment.location)).segments.append(segment)
            heard_s[segment.bed_key] = max(heard_s[segment.bed_key], segment.written_s)
        for finding, bed_key, _ in self._findings.values():
            key = (bed_key, finding.patient)
            stays.setdefault(key, _TileContents(finding.location)).findings.append(finding)
        tiles = []
        # A standby that states no facility is for the only bed of its name.
        keys = {key for key, _ in stays}
        for name in paused.keys() - keys:
            if len(named := [key for key in keys if without_facility(key) == name]) == 1:
                paused[named[0]] = paused.pop(name)
        for (bed_key, patient), stay in stays.items():
            if _is_worth_a_tile(stay, heard_s[bed_key], bed_key in paused, now_s):
                tile = self._tile(stay_id(bed_key, patient), stay, now_s)
                tile.standby = paused.get(bed_key)
                if patient:
                    tile.patient, tile.authority = patient.id, patient.authority
                tiles.append((bed_key, tile))
        for bed_key in paused.keys() - {bed_key for bed_key, _ in tiles}:
            _, room, bed = (part.upper() or None for part in json.loads(bed_key)[:3])
            tile = Tile(id=stay_id(bed_key, None), room=room, bed=bed, standby=paused[bed_key])
            tiles.append((bed_key, tile))
        return [tile for _, tile in tiles]

    def _tile(self, id_: str, stay: _TileContents, now_s: float) -> Tile:
        episodes = [each for each in stay.findings if each.value is None]
        tile = Tile(
            id=id_,
            anchor=episodes[0].id if episodes else None,
            room=stay.location.room,
            bed=stay.location.bed,
            measurements={
                each.kind: each.value for each in stay.findings if each.value is not None
            },
            episodes=gravest_first(episodes),
        )
        if stay.segments:
            stream, stream_end = leading_stream(stay.segments), self._stream_ends.get(id_)
            if stream_end is None or stream_end.segments != stream:
                stream_end = self._stream_ends[id_] = end_of(stream, now_s)
            last = stream[-1]
            tile.anchor, tile.written_s, tile.end_s = last.id, last.written_s, last.end_s
            tile.late, tile.ended = last.late, last.final
            tile.heart_rate, tile.quality = stream_end.heart_rate, stream_end.quality
        return tile


def _shown(findings: Iterable[_StoredFinding], now_s: float) -> list[_StoredFinding]:
    episodes, measurements = [], {}
    for held in sorted(findings, key=lambda held: held.finding.start):
        finding, age_s = held.finding, now_s - held.written_s
        if finding.category == "measurement":
            if age_s < _MEASURED_S:
                measurements[held.bed_key, finding.patient, finding.kind] = held
        elif finding.end is None:
            episodes.append(held)
        elif finding.alert and not (finding.review or finding.technical):
            # A run of VT is over before anyone looks up, so its alert waits to be seen.
            waits_s = _BRIEFLY_S if finding.alert.priority == "low" else _SHOWN_S
            episodes += [held] * (age_s < waits_s)
    return [*episodes, *measurements.values()]


def _is_worth_a_tile(
    stay: _TileContents, bed_heard_s: float, on_standby: bool, now_s: float
) -> bool:
    if any(finding.alert for finding in stay.findings):
        return True
    if not stay.segments:
        return False
    last = max(stay.segments, key=lambda segment: (segment.written_s, segment.start_s))
    if last.written_s < bed_heard_s:  # Someone else's signal has come since.
        return not last.final and bed_heard_s - last.written_s < _OVERLAP_S
    return on_standby or not last.final or now_s - last.written_s < _BRIEFLY_S
