"""A bed: which watch each waveform belongs to, and what it means when signal stops.

A bed usually has one watch. Backfill, a jump of the monitor's clock or a second device makes
another, so that no timestamp can hold up or corrupt the live one.
"""

from collections.abc import Iterator

from ..census import Subject, same_patient
from ..keys import bed_key
from ..kinds import FEED_LOST
from ..messages import Channel, Patient, PatientEvent, Waveform
from ..motion import MotionBuffer
from ..step import Step
from .surroundings import Surroundings
from .watch import Draft, Origin, Watch, ended

_MOST_WATCHES = 6
_MOST_FALSE_STARTS = 10
_SETTLED_S = 10
_UNPLUGGING_S = 600
"""How long after a patient has left the monitor may still send, and then stop without an alert."""


class Bed:
    def __init__(self, key: str) -> None:
        self.key = key
        self.watches: list[Watch] = []
        """The one that was fed last comes first."""
        self.standby = False
        self.revision = 0
        """Rises whenever the bed changes in a way that the journal alone could not repeat."""
        self._motion = MotionBuffer()
        self._motion_patient: Patient | None = None
        self._silent: Watch | None = None
        """The closed watch whose feed is lost, or is expected back after a standby."""
        self._feed_lost: Draft | None = None
        self._vacated: PatientEvent | None = None
        self._standby_changed_s = 0.0
        self._false_starts = 0
        """Watches begun since one last ran long enough to find anything."""

    @property
    def is_idle(self) -> bool:
        return not (self.watches or self._silent or self._vacated)

    @property
    def last_watch(self) -> Watch | None:
        return self.watches[0] if self.watches else self._silent

    def receive(
        self, source: str, waveform: Waveform, received_s: float, around: Surroundings
    ) -> list[Draft]:
        """Take a waveform in. Run `ready_steps` before anything else changes this bed."""
        if self.standby and not self._lifts_standby(waveform, around):
            return []
        ecg = [c for c in waveform.channels if c.kind == "ecg" and len(c.samples)]
        self._take_motion(waveform)
        if not ecg:
            return []
        start_s = min(channel.start for channel in ecg).timestamp()
        subject = around.census.subject(waveform.patient, waveform.location, start_s)
        drafts: list[Draft] = []
        watch = self._watch_for(source, subject, ecg)
        if watch is None:
            origin = Origin(source, self.key, waveform.location, waveform.patient, start_s)
            watch = Watch(origin, subject, around.settings.measurement_interval_s)
            drafts += self._make_room_for(watch, around)
            drafts += watch.relabel(subject) + watch.configure(around.controls.plans(subject))
            self._false_starts += waveform.continuous
        elif watch.stream.analysed_s >= _SETTLED_S:
            self._false_starts = 0
        self.watches = [watch, *(other for other in self.watches if other is not watch)]

        watch.note_stated(waveform.patient, start_s)
        watch.heard_s, watch.continuous = received_s, waveform.continuous
        watch.block_s = ecg[0].duration_s
        watch.late = received_s - start_s - watch.block_s > around.settings.late_after_s
        watch.stream.add(ecg)
        if self._false_starts >= _MOST_FALSE_STARTS and watch.block_s < _SETTLED_S:
            cause = "Signal arrives, but its times or patients do not follow on from one another."
            drafts += self._lose_feed(watch, cause=cause)
        elif waveform.continuous:
            drafts += self._expect_nothing(watch.end_epoch_s)
        if waveform.last:
            drafts += self._close(watch, around)
        return drafts

    def ready_steps(self) -> tuple[Watch, Iterator[Step]]:
        watch = self.watches[0]
        return watch, watch.stream.steps(self._motion_of(watch))

    def tick(self, now_s: float, awake_since_s: float, around: Surroundings) -> list[Draft]:
        """Close the watches that have gone quiet. The engine's own downtime does not count."""

        def is_quiet(watch: Watch) -> bool:
            patience_s = max(around.settings.feed_lost_after_s, 1.5 * min(watch.block_s, 60))
            return now_s - max(watch.heard_s, awake_since_s) > patience_s

        drafts = []
        for watch in [watch for watch in reversed(self.watches) if is_quiet(watch)]:
            drafts += self._close(watch, around)
            still_fed = any(other.continuous for other in self.watches)
            if watch.continuous and not still_fed and not self._was_unplugged(watch):
                self._silent = watch
        if self._silent and not self.standby and is_quiet(self._silent):
            drafts += self._lose_feed(self._silent)
        left = self._vacated
        if left and not self.watches and now_s - left.time.timestamp() > _UNPLUGGING_S:
            self._vacated = None
            self.revision += 1
        return drafts

    def follow_controls(self, now_s: float, around: Surroundings) -> list[Draft]:
        drafts = []
        standby = self.key in around.controls.standby_keys
        if standby != self.standby:
            self.standby = standby
            self.revision += 1
            for watch in self.watches[::-1]:
                drafts += self._close(watch, around)
                self._silent = watch if watch.continuous else self._silent
            if self._feed_lost:
                drafts.append(ended(self._feed_lost, now_s))
                self._feed_lost = None
            if self._silent:
                self._silent.heard_s = self._standby_changed_s = now_s
        for watch in self.watches:
            plans = around.controls.plans(watch.subject)
            if not watch.follows(plans):
                drafts += watch.configure(plans)
                self.revision += 1
        return drafts

    def follow_census(self, event: PatientEvent, around: Surroundings) -> list[Draft]:
        drafts = []
        for watch in list(self.watches):
            origin = watch.origin
            first, last = (
                around.census.subject(watch.stated_at(time_s), origin.location, time_s)
                for time_s in (origin.start_epoch_s, watch.end_epoch_s - 0.01)
            )
            if self._has_left(watch, event, around):
                self._vacated = event
                drafts += self._close(watch, around)
            elif not first.same_as(last):
                # Someone else took the bed in mid-stream, so all that was learned must go.
                drafts += self._close(watch, around)
                self._silent = watch if watch.continuous and not self.watches else self._silent
            elif first != watch.subject:
                drafts += watch.relabel(first) + watch.configure(around.controls.plans(first))
                self.revision += 1
        if self._silent and self._has_left(self._silent, event, around):
            drafts += self._expect_nothing(event.time.timestamp())
        return drafts

    def open_findings(self) -> list[Draft]:
        drafts = [draft for watch in self.watches for draft in watch.open_findings()]
        return [*drafts, self._feed_lost] if self._feed_lost else drafts

    def _lifts_standby(self, waveform: Waveform, around: Surroundings) -> bool:
        """A standby was meant for the patient of the time, even if no ADT announces the next."""
        before = self._silent and self._silent.patient
        if waveform.patient and before and not waveform.patient.matches(before):
            self.standby = False
            self.revision += 1
            around.controls.lift_standby(waveform.location)
        return not self.standby

    def _watch_for(self, source: str, subject: Subject, ecg: list[Channel]) -> Watch | None:
        best, best_s = None, float("inf")
        for watch in self.watches:
            if watch.origin.source == source and watch.subject.same_as(subject):
                distance_s = watch.stream.distance_s(ecg[0])
                if distance_s is not None and distance_s < best_s:
                    best, best_s = watch, distance_s
        return best

    def _make_room_for(self, new: Watch, around: Surroundings) -> list[Draft]:
        """Close the watches of an earlier patient. Two that overlap in time both go on."""
        self.revision += 1
        drafts = []
        for watch in list(self.watches):
            earlier = watch.end_epoch_s <= new.origin.start_epoch_s + 0.1
            if earlier and not watch.subject.same_as(new.subject):
                drafts += self._close(watch, around)
        if len(self.watches) >= _MOST_WATCHES:
            drafts += self._close(self.watches[-1], around)
        return drafts

    def _close(self, watch: Watch, around: Surroundings) -> list[Draft]:
        self.watches.remove(watch)
        self.revision += 1
        return watch.run(watch.stream.last_steps(self._motion_of(watch)), around)

    def _lose_feed(self, watch: Watch, **details: str) -> list[Draft]:
        if self._feed_lost:
            return []
        since_s = max(watch.end_epoch_s, self._standby_changed_s)
        self._silent, self._feed_lost = watch, watch.technical_alert(FEED_LOST, since_s, **details)
        self.revision += 1
        return [self._feed_lost]

    def _expect_nothing(self, epoch_s: float) -> list[Draft]:
        drafts = [ended(self._feed_lost, epoch_s)] if self._feed_lost else []
        self.revision += self._silent is not None
        self._silent = self._feed_lost = None
        self._standby_changed_s = 0.0
        return drafts

    def _has_left(self, watch: Watch, event: PatientEvent, around: Surroundings) -> bool:
        if event.action not in ("discharge", "transfer", "cancel_admit"):
            return False
        # A late event ends nothing if the patient has come back since.
        if around.census.is_in(event.patient, watch.origin.location):
            return False
        here = bed_key(event.location) == self.key
        if patient := watch.patient:
            current = around.census.current
            is_theirs = current(patient).matches(current(event.patient))
            return is_theirs and not (here and event.action == "transfer")
        return here and event.action == "discharge"

    def _was_unplugged(self, watch: Watch) -> bool:
        left = self._vacated
        return (
            left is not None
            and watch.end_epoch_s < left.time.timestamp() + _UNPLUGGING_S
            and (watch.subject.patient is None or watch.subject.patient.matches(left.patient))
            and (watch.origin.location.is_bed or left.action != "transfer")
        )

    def _take_motion(self, waveform: Waveform) -> None:
        for channel in waveform.channels:
            if channel.kind == "accelerometer":
                if not same_patient(waveform.patient, self._motion_patient):
                    self._motion, self._motion_patient = MotionBuffer(), waveform.patient
                self._motion.add(channel)

    def _motion_of(self, watch: Watch) -> MotionBuffer:
        wearer, patient = self._motion_patient, watch.patient
        return (
            MotionBuffer() if wearer and patient and not wearer.matches(patient) else self._motion
        )
