"""Where a session stood, in a form that outlasts it."""

from dataclasses import dataclass

from ..core.keys import is_wearable
from ..core.messages import Location, Patient
from ..patients.census import Census
from ..signal.arrival import Arrival
from ..signal.stream import LONGEST_GAP_S, REORDER_WINDOW_S
from .session import MonitoringSession


@dataclass(frozen=True)
class LastSignal:
    """It is stored as JSON in the bed's row, so new fields need defaults."""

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
    was_live: bool = False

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
            session.is_live,
        )

    @property
    def our_end_s(self) -> float:
        return self.end_epoch_s + self.clock_offset_s

    def is_carried_on_by(self, session: MonitoringSession) -> bool:
        """Older signal does not stand in for a live feed, unless it proves to be live itself."""
        # A feed may stop before it has proved live.
        was_current = self.was_live or abs(self.heard_s - self.end_epoch_s) < REORDER_WINDOW_S
        is_older = was_current and session.end_epoch_s < self.end_epoch_s - session.block_s
        return session.continuous and (session.is_live or not is_older)

    def was_cut_off_before(self, arrival: Arrival) -> bool:
        """Whether it continues this session, which was lost with its checkpoint."""
        return (
            self.anchor_epoch_s is not None
            and self._is_own(arrival)
            and arrival.stamp_s >= self.anchor_epoch_s
            and -LONGEST_GAP_S < arrival.stamp_s - self.end_epoch_s < 0.1
        )

    def has_same_wrong_clock(self, arrival: Arrival) -> bool:
        """Whether it is signal from the silence that followed, by a clock that is still wrong."""
        was_wrong = self.was_live and self.clock_offset_s
        if not (was_wrong and self._is_own(arrival) and arrival.sender.continuous):
            return False
        waited_s = arrival.received_s - arrival.stamp_s - self.clock_offset_s
        is_near = -REORDER_WINDOW_S < waited_s < abs(self.clock_offset_s) / 2
        return is_near and arrival.stamp_s > self.end_epoch_s - REORDER_WINDOW_S

    def person(self, census: Census, bed_key: str) -> Patient | None:
        location = Location() if is_wearable(bed_key) else self.location
        return census.subject(self.stated, location, self.our_end_s - 0.01).patient or self.stated

    def _is_own(self, arrival: Arrival) -> bool:
        return (self.source, self.stated) == (arrival.sender.source, arrival.waveform.patient)
