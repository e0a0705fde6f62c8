"""Whether a bed that has stopped sending is expected to send, and `feed_lost` if it is."""

from dataclasses import replace

from ..core.keys import bed_key, fold, is_wearable, without_facility
from ..core.kinds import FEED_LOST
from ..core.messages import Location, Patient, PatientEvent
from ..patients.census import Census
from .feed_alerts import FeedAlerts
from .last_signal import LastSignal
from .pending import PendingFinding
from .session import MonitoringSession

_UNPLUGGING_S = 600
"""How long after a patient has left the monitor may still send, and then stop without an alert."""

_DEPARTURES = ("discharge", "transfer", "cancel_admit")
_OUTPATIENT_CLASSES = ("O", "R", "E", "P")


class Expectation:
    def __init__(self, key: str, alerts: FeedAlerts) -> None:
        self._key, self._alerts = key, alerts
        self.last: LastSignal | None = None
        """The closed session whose feed is lost, or is expected back after a standby."""
        self.departure: PatientEvent | None = None
        """Of a patient whose monitor may yet be unplugged."""
        self.departed: LastSignal | None = None
        self.on_leave = False
        self._excused_until_s = 0.0
        """No signal was due before this time, by our clock."""

    @property
    def is_lost(self) -> bool:
        return FEED_LOST.name in self._alerts.open

    def expect(self, last: LastSignal) -> None:
        """Its stream is over, so what comes next is a new one."""
        heard_s = max(last.heard_s, self._excused_until_s)
        self.last = replace(last, heard_s=heard_s, anchor_epoch_s=None)

    def lose(self, last: LastSignal, **details: str) -> list[PendingFinding]:
        self.expect(last)
        since_s = last.end_epoch_s
        if last.heard_s <= self._excused_until_s:
            since_s = max(since_s, self._excused_until_s - last.clock_offset_s)
        return self._alerts.start(FEED_LOST, last, since_s, **details)

    def drop(self, epoch_s: float) -> list[PendingFinding]:
        """Signal is back, or none is due any more."""
        self.last, self._excused_until_s, self.on_leave = None, 0.0, False
        return self._alerts.end(FEED_LOST, epoch_s)

    def excuse(self, now_s: float) -> list[PendingFinding]:
        """End `feed_lost`, and count silence from now."""
        offset_s = self.last.clock_offset_s if self.last else 0.0
        self.last, self._excused_until_s = self.last and replace(self.last, heard_s=now_s), now_s
        return self._alerts.end(FEED_LOST, now_s - offset_s)

    def follow_leave(self, census: Census) -> bool:
        """Returns whether a leave has begun or ended. Signal after its start ends it too."""
        last, was_on_leave = self.last, self.on_leave
        person = last and last.person(census, self._key)
        since_s = census.on_leave_since(person) if person else None
        self.on_leave = bool(
            last and since_s and max(last.began_s, last.our_end_s - _UNPLUGGING_S) < since_s
        )
        return self.on_leave != was_on_leave

    def note_departure(self, event: PatientEvent, last: LastSignal) -> None:
        self.departure, self.departed = event, last

    def undo_departure(self, census: Census, is_sending: bool) -> bool:
        """Expect signal again if whoever sent it last is in the bed after all.

        The departure may be cancelled, or late ADT may show that the signal was the next patient's.
        """
        left, last = self.departure, self.departed
        if not (left and last):
            return False
        if is_wearable(self._key):
            is_back = left.action != "transfer" and census.is_admitted(left.patient)
        else:
            person = last.person(census, self._key) or left.patient
            is_back = census.is_in(person, last.location)
        if is_back:
            self.departure = self.departed = None
            if not (is_sending or self.last):
                self.expect(last)
        return is_back

    def forget_departure(self, now_s: float) -> bool:
        """Returns whether it was old enough."""
        is_old = self.departure and now_s - self.departure.time.timestamp() > _UNPLUGGING_S
        if is_old:
            self.departure = self.departed = None
        return bool(is_old)

    def was_unplugged(self, session: MonitoringSession) -> bool:
        left = self.departure
        return (
            left is not None
            and session.end_epoch_s + session.clock_offset_s < left.time.timestamp() + _UNPLUGGING_S
            and (session.person is None or session.person.matches(left.patient))
            and (session.location.is_bed or left.action != "transfer")
        )

    def has_left(
        self, person: Patient | None, location: Location, event: PatientEvent, census: Census
    ) -> bool:
        """Whether the event takes this person, or an unknown one, off the monitor here."""
        if event.action not in _DEPARTURES:
            return False
        is_transfer, here = event.action == "transfer", _is_same_bed(event.location, location)
        if is_wearable(self._key):
            here = False
            if not is_transfer and census.is_admitted(event.patient):
                return False  # Another of the patient's visits has ended.
        elif census.is_in(event.patient, location):
            return False  # It is about another visit, or the patient has come back since.
        elif not (here or event.location.is_bed) and _is_outpatients(event):
            return False
        if person:
            is_theirs = census.current(person).matches(census.current(event.patient))
            return is_theirs and not (here and is_transfer)
        return here and event.action == "discharge"


def _is_same_bed(one: Location, other: Location) -> bool:
    facilities = {fold(one.facility), fold(other.facility)} - {""}
    names = {without_facility(bed_key(each)) for each in (one, other)}
    return len(names) == 1 and len(facilities) < 2


def _is_outpatients(event: PatientEvent) -> bool:
    return event.visit is not None and event.visit.patient_class in _OUTPATIENT_CLASSES
