"""A bed's technical alerts about its feed, and the signal that it is expected to go on with."""

from dataclasses import dataclass

from ..attribution import Claim
from ..census import Census
from ..keys import is_wearable
from ..kinds import CLOCK_SKEW, DUPLICATE_FEED, FEED_LOST, PATIENT_CONFLICT, EpisodeKind
from ..messages import Location, Patient
from .pending import PendingFinding, technical_alert
from .session import MonitoringSession

FEED_KINDS = {kind.name for kind in (FEED_LOST, PATIENT_CONFLICT, DUPLICATE_FEED, CLOCK_SKEW)}

UNPLUGGING_S = 600
"""How long after a patient has left the monitor may still send, and then stop without an alert."""

_SKEWED_S = 60


@dataclass(frozen=True)
class LastSignal:
    """Where a session stood. It is stored as JSON in the bed's row, so new fields need defaults."""

    source: str
    location: Location
    stated: Patient | None
    end_epoch_s: float
    heard_s: float
    began_s: float = 0.0
    block_s: float = 1.0
    clock_offset_s: float = 0.0
    late: bool = False
    origin_epoch_s: float | None = None
    anchor_epoch_s: float | None = None

    @classmethod
    def of(cls, session: MonitoringSession) -> "LastSignal":
        return cls(
            session.origin.source,
            session.subject.location,
            session.stated,
            session.end_epoch_s,
            session.heard_s,
            session.began_s,
            session.block_s,
            session.clock_offset_s,
            session.late,
            session.origin.start_epoch_s,
            session.stream.anchor_epoch_s,
        )

    @property
    def our_end_s(self) -> float:
        return self.end_epoch_s + self.clock_offset_s

    def person(self, census: Census, bed_key: str) -> Patient | None:
        location = Location() if is_wearable(bed_key) else self.location
        return census.subject(self.stated, location, self.our_end_s - 0.01).patient or self.stated

    def is_on_leave(self, census: Census, bed_key: str) -> bool:
        """Unless signal has come back since the leave began, or has never stopped."""
        person = self.person(census, bed_key)
        since_s = census.on_leave_since(person) if person else None
        return since_s is not None and max(self.began_s, self.our_end_s - UNPLUGGING_S) < since_s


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
        self, sessions: list[MonitoringSession], duplicate: str | None, epoch_s: float
    ) -> list[PendingFinding]:
        """Raise or end all but `feed_lost`. `duplicate` describes a second sender, if any."""
        findings = []
        conflicting = next(filter(_has_conflict, sessions), None)
        limit_s = _SKEWED_S - 10 * (CLOCK_SKEW.name in self.open)
        skewed = next((s for s in sessions if s.is_live and abs(s.clock_offset_s) > limit_s), None)
        undecided = any(each.continuous and not each.is_live for each in sessions)
        if conflicting:
            conflict = conflicting.subject.conflict or ""
            findings += self._start(PATIENT_CONFLICT, conflicting, conflict=conflict)
        elif self.open:
            findings += self.end(PATIENT_CONFLICT, epoch_s)
        if skewed:
            findings += self._start(CLOCK_SKEW, skewed, cause=_describe_skew(skewed.clock_offset_s))
        elif self.open and not undecided:
            findings += self.end(CLOCK_SKEW, epoch_s)
        if duplicate and sessions:
            findings += self._start(DUPLICATE_FEED, sessions[0], cause=duplicate)
        elif self.open:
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
