"""A bed's technical alerts about its feed."""

from ..core.kinds import CLOCK_SKEW, DUPLICATE_FEED, FEED_LOST, PATIENT_CONFLICT, EpisodeKind
from ..patients.attribution import Claim
from ..signal.feed import Feed
from .last_signal import LastSignal
from .pending import PendingFinding, technical_alert
from .session import MonitoringSession

FEED_KINDS = {kind.name for kind in (FEED_LOST, PATIENT_CONFLICT, DUPLICATE_FEED, CLOCK_SKEW)}

_SKEWED_S = 60


class FeedAlerts:
    """At most one of each kind is open."""

    def __init__(self, bed_key: str) -> None:
        self._bed_key = bed_key
        self.open: dict[str, PendingFinding] = {}

    def start(
        self, kind: EpisodeKind, last: LastSignal, epoch_s: float, **details: str
    ) -> list[PendingFinding]:
        if kind.name in self.open:
            return []
        claim = Claim(last.location, last.stated, last.clock_offset_s, kind is DUPLICATE_FEED)
        self.open[kind.name] = technical_alert(
            kind, last.source, self._bed_key, claim, epoch_s, late=last.late, **details
        )
        return [self.open[kind.name]]

    def end(self, kind: EpisodeKind, epoch_s: float) -> list[PendingFinding]:
        alert = self.open.pop(kind.name, None)
        return [alert.ended(epoch_s)] if alert else []

    def review(
        self, sessions: list[MonitoringSession], concurrent: list[Feed], closed_epoch_s: float
    ) -> list[PendingFinding]:
        """Raise or end all but `feed_lost`. The time is the last session's end, if none is left."""
        if not (concurrent or self.open or not all(each.is_plain for each in sessions)):
            return []
        findings, epoch_s = [], sessions[0].end_epoch_s if sessions else closed_epoch_s
        conflicting = next(filter(_has_conflict, sessions), None)
        limit_s = _SKEWED_S - 10 * (CLOCK_SKEW.name in self.open)
        skewed = next((s for s in sessions if s.is_live and abs(s.clock_offset_s) > limit_s), None)
        undecided = any(each.continuous and not each.is_live for each in sessions)
        if conflicting:
            conflict = conflicting.subject.conflict or ""
            findings += self._start(PATIENT_CONFLICT, conflicting, conflict=conflict)
        else:
            findings += self.end(PATIENT_CONFLICT, epoch_s)
        if skewed:
            findings += self._start(CLOCK_SKEW, skewed, cause=_describe_skew(skewed.clock_offset_s))
        elif not undecided:
            findings += self.end(CLOCK_SKEW, epoch_s)
        if concurrent and sessions:
            cause = _describe_duplicate(concurrent)
            findings += self._start(DUPLICATE_FEED, sessions[0], cause=cause)
        else:
            findings += self.end(DUPLICATE_FEED, epoch_s)
        return findings

    def _start(
        self, kind: EpisodeKind, session: MonitoringSession, **details: str
    ) -> list[PendingFinding]:
        if kind.name in self.open:
            return []
        stream = session.stream
        epoch_s = stream.anchor_epoch_s + stream.analysed_s
        return self.start(kind, LastSignal.of(session), epoch_s, **details)


def _has_conflict(session: MonitoringSession) -> bool:
    """A clock that is only suspected of being wrong raises no alert."""
    return bool(session.subject.conflict) and (session.is_live or not session.clock_offset_s)


def _describe_skew(offset_s: float) -> str:
    side = "behind" if offset_s > 0 else "ahead of"
    return (
        f"The signal is live, but its times are {abs(offset_s):.0f} s {side} ours. Set the "
        "monitor's clock, or the source's timezone."
    )


def _describe_duplicate(feeds: list[Feed]) -> str:
    senders = " and ".join(
        f"{feed.sender.name} on source {feed.sender.source}"
        if feed.sender.name
        else f"source {feed.sender.source}"
        for feed in feeds
    )
    if len({feed.stream for feed in feeds}) == 1:
        return f"The same signal comes from {senders}. It is analysed once."
    return f"Different signals come from {senders}. Check which bed each device is set to."
