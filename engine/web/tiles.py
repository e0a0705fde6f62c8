"""What a bed's tile shows, worked out from its latest segments and findings."""

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from ..core.findings import Finding
from ..core.kinds import PRIORITY_RANK
from .segments import FOLLOWS_ON_S, MISSING_UV, JoinedSignal, Segment, Trace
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
    """Its stream is over, however lately its last segment was written."""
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
class StreamEnd:
    """The end of one stream."""

    segments: Sequence[Segment]
    made_s: float
    trace: Trace
    heart_rate: int | None
    quality: str | None


def leading_stream(segments: Sequence[Segment]) -> list[Segment]:
    """The segments that lead up to the newest. Backfill never displaces a live stream."""
    newest_s = max(segment.written_s for segment in segments)
    going_on = [segment for segment in segments if segment.written_s > newest_s - _TOGETHER_S]
    stream = [
        max(going_on, key=lambda segment: (not segment.late, segment.source, segment.start_s))
    ]
    for segment in sorted(segments, key=lambda segment: -segment.start_s):
        leads_up = abs(segment.end_s - stream[0].start_s) < FOLLOWS_ON_S
        if leads_up and segment.source == stream[0].source and segment not in stream:
            stream.insert(0, segment)
    return stream


def end_of(stream: Sequence[Segment], now_s: float) -> StreamEnd:
    end_s = stream[-1].end_s
    joined = JoinedSignal(stream, end_s - _TRACE_S, end_s)
    # Lead II, unless another has more of its last second.
    lacking = {
        lead: (int((samples[-250:] == MISSING_UV).sum()) // 50, lead not in ("II", "MLII"))
        for lead, samples in joined.leads_uv.items()
    }
    trace = joined.trace(only=min(lacking, key=lacking.__getitem__, default=None))
    quality = "".join(segment.quality for segment in stream)
    return StreamEnd(
        stream, now_s, trace, _heart_rate(stream, quality), _QUALITIES.get(quality[-1:])
    )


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


def _heart_rate(stream: Sequence[Segment], quality: str) -> int | None:
    """Beats go unseen in noise, so only those since the last bad second count."""
    end_s = stream[-1].end_s
    clean_from_s = end_s - (len(quality) - len(quality.rstrip("g?")))
    times_s = sorted(
        segment.start_s + after_s for segment in stream for after_s, _ in segment.beats
    )
    if not times_s or times_s[-1] < end_s - _LAST_BEAT_WITHIN_S:
        return None
    times_s = [each for each in times_s if each >= max(clean_from_s, times_s[-1] - _RATE_OVER_S)]
    if len(set(times_s)) < 3:
        return None
    return round(60 * (len(times_s) - 1) / (times_s[-1] - times_s[0]))
