"""What a bed's tile shows, worked out from its latest pieces and findings."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from ..findings import Finding
from ..kinds import PRIORITY_RANK
from .pieces import FOLLOWS_ON_S, MISSING_UV, Joined, Piece, Trace
from .stays import EpisodeSummary

_TRACE_S = 10
_TOGETHER_S = 5
"""Streams that were written within this of each other are both going on."""
_RATE_OVER_S = 10
_LAST_BEAT_WITHIN_S = 10
_QUALITIES = {"g": "good", "n": "noisy", "o": "off"}


class Paused(BaseModel):
    reason: str
    expires_s: float


class Tile(BaseModel, use_attribute_docstrings=True):
    """A bed that has had two patients lately has a tile for each."""

    id: str
    """The same for as long as the bed and the patient are."""
    anchor: str | None = None
    """For the routes under /stays."""
    room: str | None
    bed: str | None
    patient: str | None = None
    authority: str | None = None
    written_s: float | None = None
    """When its newest signal was analysed. Judge staleness by this against `now_s`."""
    end_s: float | None = None
    """Where its signal ends, on the signal's own clock."""
    late: bool = False
    """The signal was old when it arrived."""
    ended: bool = False
    """Its stream is over, however lately its last piece was written."""
    standby: Paused | None = None
    heart_rate: int | None = None
    quality: str | None = None
    """Of the last second: good, noisy or off."""
    measurements: dict[str, float] = {}
    """The latest of each kind."""
    episodes: list[EpisodeSummary] = []
    """Those going on, and alerts that ended lately and wait for review. Gravest first."""
    trace: Trace | None = None
    """Left out if it has not changed since `after`."""


@dataclass(frozen=True)
class Glance:
    """The end of one stream."""

    pieces: Sequence[Piece]
    made_s: float
    trace: Trace
    heart_rate: int | None
    quality: str | None


def leading_stream(pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces that lead up to the newest. Backfill never displaces a live stream."""
    newest_s = max(piece.written_s for piece in pieces)
    going_on = [piece for piece in pieces if piece.written_s > newest_s - _TOGETHER_S]
    stream = [max(going_on, key=lambda piece: (not piece.late, piece.source, piece.start_s))]
    for piece in sorted(pieces, key=lambda piece: -piece.start_s):
        leads_up = abs(piece.end_s - stream[0].start_s) < FOLLOWS_ON_S
        if leads_up and piece.source == stream[0].source and piece not in stream:
            stream.insert(0, piece)
    return stream


def glance_at(stream: Sequence[Piece], now_s: float) -> Glance:
    end_s = stream[-1].end_s
    joined = Joined(stream, end_s - _TRACE_S, end_s)
    # Lead II, unless another has more of its last second.
    lacking = {
        lead: (int((samples[-250:] == MISSING_UV).sum()) // 50, lead not in ("II", "MLII"))
        for lead, samples in joined.leads_uv.items()
    }
    trace = joined.trace(only=min(lacking, key=lacking.__getitem__, default=None))
    quality = "".join(piece.quality for piece in stream)
    return Glance(stream, now_s, trace, _heart_rate(stream, quality), _QUALITIES.get(quality[-1:]))


def gravest_first(findings: Sequence[Finding]) -> list[EpisodeSummary]:
    """An alert that has passed from one episode to another shows once."""

    def gravity(finding: Finding) -> tuple[bool, int, float]:
        alert = finding.alert
        rank = PRIORITY_RANK[alert.priority] if alert else 0
        return bool(alert and not alert.ended), rank, finding.start.timestamp()

    shown, alert_ids = [], set()
    for finding in sorted(findings, key=gravity, reverse=True):
        summary = EpisodeSummary.of(finding)
        if finding.alert and finding.alert.id in alert_ids:
            if finding.end:
                continue
            summary.priority = "none"
        alert_ids.add(finding.alert and finding.alert.id)
        shown.append(summary)
    return shown


def _heart_rate(stream: Sequence[Piece], quality: str) -> int | None:
    """Beats go unseen in noise, so only those since the last bad second count."""
    end_s = stream[-1].end_s
    clean_from_s = end_s - (len(quality) - len(quality.rstrip("g?")))
    times_s = sorted(piece.start_s + after_s for piece in stream for after_s, _ in piece.beats)
    if not times_s or times_s[-1] < end_s - _LAST_BEAT_WITHIN_S:
        return None
    times_s = [each for each in times_s if each >= max(clean_from_s, times_s[-1] - _RATE_OVER_S)]
    if len(set(times_s)) < 3:
        return None
    return round(60 * (len(times_s) - 1) / (times_s[-1] - times_s[0]))
