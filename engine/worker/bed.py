"""A bed: which session each waveform belongs to, and what it means when signal stops.

A bed usually has one session. Backfill or a second device makes another, so that no timestamp can
hold up or corrupt the live one.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Literal, TypeAlias

from ..core.messages import Patient, PatientEvent, Waveform
from ..patients.census import Census, same_patient
from ..pipeline.pipeline import DetectorOutputs, detect
from ..sdk.step import Step
from ..signal.feed import Feed, Placement
from ..signal.motion import MotionBuffer
from ..signal.sequencer import Sequencer
from ..signal.stream import LONGEST_GAP_S
from .context import WorkerContext
from .expectation import Expectation
from .feed_alerts import FEED_KINDS, FeedAlerts
from .inheritance import Inheritance
from .last_signal import LastSignal
from .opening import open_session, superseded
from .pending import PendingFinding
from .pulse_pairing import PulsePairing
from .repeats import RepeatFilter
from .session import Detection, MonitoringSession

BedState: TypeAlias = Literal["live", "silent", "standby", "idle"]

_MOST_FALSE_STARTS = 10
_SETTLED_S = 10
_TICK_GRACE_S = 1.5
"""The bed's next message usually settles those that are held, which needs no checkpoint."""


class Bed:
    """Its methods add to `findings`, which the caller takes."""

    def __init__(self, key: str, measurement_interval_s: int) -> None:
        self.key = key
        self.facility: str | None = None
        """Folded. A bed whose key has none takes the first that a waveform states."""
        self.findings: list[PendingFinding] = []
        self.sessions: list[MonitoringSession] = []
        """The one that was fed last comes first."""
        self.standby = False
        self.heard_s = self.monitored_s = 0.0
        """When the newest live ECG arrived, and the newest that the lethal detectors finished."""
        self.revision = 0
        """Rises whenever the bed changes in a way that the journal alone could not repeat."""
        self._sequencer = Sequencer(measurement_interval_s)
        self._alerts = FeedAlerts(key)
        self.expectation = Expectation(key, self._alerts)
        self._inheritance, self._repeats = Inheritance(), RepeatFilter()
        self._motion = MotionBuffer()
        self._motion_patient: Patient | None = None
        self._pulses = PulsePairing()
        self._closed_epoch_s = self._reviewed_s = 0.0
        self._false_starts = 0
        """Sessions begun since one last ran long enough to find anything."""

    @property
    def state(self) -> BedState:
        if self.standby:
            return "standby"
        if any(session.continuous for session in self.sessions):
            return "live"
        return "silent" if self.expectation.last else "idle"

    @property
    def is_empty(self) -> bool:
        """Nothing would be lost by forgetting it."""
        holding = self._sequencer.held_since_s or self._sequencer.backfill
        expectation = self.expectation
        return not (self.sessions or expectation.last or expectation.departure or holding)

    @property
    def last_signal(self) -> LastSignal | None:
        live = next((each for each in self.sessions if each.continuous), None)
        return LastSignal.of(live) if live else self.expectation.last

    @property
    def detection(self) -> Detection:
        states = {session.detection for session in self.sessions if session.continuous}
        return "failed" if "failed" in states else "off" if "off" in states else "running"

    def receive(
        self, source: str, waveform: Waveform, received_s: float, context: WorkerContext
    ) -> None:
        """Take a waveform in. Run `ready_steps` before anything else changes this bed."""
        if waveform.continuous and any(channel.kind == "ecg" for channel in waveform.channels):
            if self.standby or (received_s - self.heard_s > _SETTLED_S and self.state != "live"):
                self.monitored_s = received_s
            self.heard_s = max(self.heard_s, received_s)
        if self.standby and not self._lifts_standby(waveform, context):
            return
        self._take_motion(waveform)
        self._pulses.receive(source, waveform, received_s)
        self._take(self._sequencer.receive(source, waveform, received_s), context)
        if self._sequencer.backfill.is_full:
            self.analyse_backfill(context)

    def ready_steps(self) -> list[tuple[MonitoringSession, Iterator[Step]]]:
        self._pulses.settle(self.sessions, self._sequencer.feeds)
        return [(each, each.stream.steps(self._motion_of(each))) for each in self.sessions]

    def apply_policy(
        self,
        session: MonitoringSession,
        step: Step,
        outputs: DetectorOutputs,
        context: WorkerContext,
    ) -> None:
        self._report(session, session.apply_policy(step, outputs, context))
        if session.continuous:
            if self.detection == "running":
                self.monitored_s = max(self.monitored_s, session.heard_s)
            if self._inheritance.unclaimed:
                self.findings += self._inheritance.expire(
                    session.stream.anchor_epoch_s + step.end_s
                )

    def tick(self, now_s: float, awake_since_s: float, context: WorkerContext) -> None:
        """Act on silence. The engine's own downtime does not count."""

        def is_quiet(last: MonitoringSession | LastSignal) -> bool:
            return now_s - max(last.heard_s, awake_since_s) > patience_s(last.block_s, context)

        expectation = self.expectation
        if self._sequencer.held_since_s:
            self.revision += self._take(self._sequencer.release(now_s - _TICK_GRACE_S), context)
        for session in self.sessions[::-1]:
            if is_quiet(session):
                self._close(session, context, expect_more=not expectation.was_unplugged(session))
            elif len(self.sessions) > 1 and any(map(session.has_caught_up_with, self.sessions)):
                self._close(session, context)
        if self._alerts.open:
            self._review(now_s)
        if self.heard_s > self.monitored_s and self._has_nothing_to_analyse():
            self.monitored_s = max(self.monitored_s, self._sequencer.held_since_s or self.heard_s)
        if expectation.last and not self.standby:
            if expectation.follow_leave(context.census):
                self._changed(expectation.excuse(now_s))
            elif not (expectation.on_leave or expectation.is_lost) and is_quiet(expectation.last):
                self._changed(expectation.lose(expectation.last))
        if not self.sessions:
            self.revision += expectation.forget_departure(now_s)

    def wake(self, now_s: float) -> None:
        """Our clock may have been set back."""
        self.heard_s, self.monitored_s = min(self.heard_s, now_s), min(self.monitored_s, now_s)
        self._reviewed_s = min(self._reviewed_s, now_s)
        for session in self.sessions:
            session.heard_s = min(session.heard_s, now_s)

    def has_backfill(self, now_s: float) -> bool:
        return self._sequencer.backfill_is_ready(now_s)

    def analyse_backfill(self, context: WorkerContext) -> None:
        self.revision += 1
        for run in self._sequencer.backfill.take_runs():
            feed: Feed | None = None
            for arrival in run:
                if feed is None:
                    placement = self._sequencer.feeds.start(arrival, backfill=True)
                else:
                    start_s = feed.continuation(arrival)
                    start_s = feed.start_of(arrival) if start_s is None else start_s
                    placement = Placement(feed, arrival, start_s)
                feed = self._put(placement, context)
            if feed and (session := self._session_of(feed)):
                self._review(self.heard_s)
                self._close(session, context)
        self._review(self.heard_s)

    def follow_settings(self, standby: bool, now_s: float, context: WorkerContext) -> None:
        if standby != self.standby:
            self.standby = standby
            self.revision += 1
            self._sequencer.clear()
            for session in self.sessions[::-1]:
                self._close(session, context, expect_more=True)
            self._review(now_s)
            self._changed(self.expectation.excuse(now_s))
        for session in self.sessions:
            if (findings := session.follow_settings(context)) is not None:
                self._report(session, findings)
                self.revision += 1

    def follow_census(
        self, event: PatientEvent | None, now_s: float, context: WorkerContext
    ) -> None:
        """With no event where the census has changed in another way."""
        census, expectation = context.census, self.expectation
        for session in list(self.sessions):
            person = session.person or session.stated
            if event and expectation.has_left(person, session.location, event, census):
                expectation.note_departure(event, LastSignal.of(session))
                self._close(session, context)
            elif session.has_changed_hands(census):
                is_empty = LastSignal.of(session).person(census, self.key) is None
                has_gone = is_empty and expectation.was_unplugged(session)
                self._close(session, context, expect_more=not has_gone)
            else:
                before = session.person, session.subject
                session.relabel(census)
                self._report(session, session.follow_census(context))
                self.revision += before != (session.person, session.subject)
        self._review(self.heard_s)
        last = self.expectation.last
        if event and last:
            person = last.person(census, self.key)
            if expectation.has_left(person, last.location, event, census):
                expectation.note_departure(event, last)
                self._changed(expectation.drop(event.time.timestamp() - last.clock_offset_s))
        if event and expectation.departure:
            is_sending = self.state == "live"
            self.revision += expectation.undo_departure(census, is_sending)
        if event and event.action == "return" and self._is_of(event.patient, census):
            self._changed(expectation.excuse(now_s))

    def open_findings(self) -> list[PendingFinding]:
        findings = [
            finding
            for session in self.sessions
            for finding in self._as_reported(session, session.open_findings())
        ]
        return [*findings, *self._inheritance.unclaimed, *self._alerts.open.values()]

    def inherit(self, stored: list[PendingFinding], now_s: float, context: WorkerContext) -> None:
        """Take over what is open in the store, for a bed that has started afresh."""
        self._alerts.open = {e.finding.kind: e for e in stored if e.finding.kind in FEED_KINDS}
        last = self.last_signal
        episodes = [each for each in stored if each.finding.kind not in FEED_KINDS]
        detected_s = max((each.finding.detected.timestamp() for each in episodes), default=0.0)
        self._inheritance = Inheritance(episodes, last.end_epoch_s if last else detected_s)
        replayed = [each for session in self.sessions for each in session.open_findings()]
        self._inheritance.note_replayed(replayed)
        self.findings = []
        if self.state != "live":
            self._closed_epoch_s = last.end_epoch_s if last else detected_s
            self._review(self.heard_s)
        self._changed(self.expectation.excuse(self.heard_s) if self.standby or not last else [])
        if now_s - self.heard_s > LONGEST_GAP_S:
            self._interrupt(context)

    def _interrupt(self, context: WorkerContext) -> None:
        """End its episodes where its signal stopped, and go on expecting signal."""
        for session in self.sessions[::-1]:
            self._close(session, context, expect_more=not self.expectation.was_unplugged(session))
        self._review(self.heard_s)
        self._changed(self._inheritance.expire(math.inf))
        self.findings = [each for each in self.findings if each.finding.category == "episode"]

    def _take(self, placements: Iterable[Placement], context: WorkerContext) -> bool:
        """Returns whether there were any."""
        feed = None
        for placement in placements:
            feed = self._put(placement, context)
            if placement.arrival.last and (session := self._session_of(feed)):
                self._review(self.heard_s)
                self._close(session, context)
        if feed is None:
            return False
        if len(self.sessions) > 1:  # A stream's feeds may have joined another's.
            fed = {each.stream for each in self._sequencer.feeds}
            for session in [each for each in self.sessions if each.stream not in fed]:
                self._close(session, context)
        session = self.sessions[0] if len(self.sessions) == 1 else None
        is_plain = session and session.is_plain and not self._alerts.open
        if not is_plain or len(self._sequencer.feeds) > 1:
            self._review(self.heard_s)
        return True

    def _put(self, placement: Placement, context: WorkerContext) -> Feed:
        feed, arrival, start_s = placement
        session = self._session_of(feed)
        if session and session.clock_has_stepped:  # Before that clock says who is in the bed.
            self._report(session, session.follow_clock(placement, context))
            self._pulses.note_clock_step()
        is_new = feed.leads_stream and start_s >= feed.stream.end_of(arrival.lead.name) - 0.01
        if session and is_new and session.is_another_persons(arrival, start_s, context.census):
            self._close(session, context)
            placement = self._sequencer.feeds.start(arrival, backfill=feed.is_backfill)
            session = None
            if (offset_s := feed.stream.clock_offset_s) is not None:  # The same monitor goes on.
                placement.feed.stream.assume_live(offset_s)
        if session is None:
            placement, session = self._open(placement, context)
        elif session.stream.analysed_s - session.stream.first_step_s >= _SETTLED_S:
            self._false_starts = 0
        placement.feed.put(arrival, placement.start_s)
        self._pulses.place_with_ecg(placement)
        self._report(session, session.note(placement, context))
        if session is not self.sessions[0]:
            self.sessions.sort(key=lambda each: each is not session)
        if self._false_starts >= _MOST_FALSE_STARTS and session.block_s < _SETTLED_S:
            cause = "Signal arrives, but its times or patients do not follow on from one another."
            if not self.expectation.is_lost:
                self._changed(self.expectation.lose(LastSignal.of(session), cause=cause))
        elif (last := self.expectation.last) and self._is_back(last, session):
            self._changed(self.expectation.drop(session.end_epoch_s))
        return placement.feed

    def _open(
        self, placement: Placement, context: WorkerContext
    ) -> tuple[Placement, MonitoringSession]:
        feeds, last = self._sequencer.feeds, self.expectation.last
        placement, session = open_session(
            self.key, placement, feeds, self.sessions, last, context.census
        )
        self.revision += 1
        self._false_starts += session.continuous
        for other in superseded(self.sessions, session, placement.arrival):
            self._close(other, context)
        self.sessions.insert(0, session)
        return placement, session

    def _is_back(self, last: LastSignal, session: MonitoringSession) -> bool:
        """A session that is rebuilt from the journal repeats signal from before `last` ended."""
        is_rebuilt = session.continuous and session.heard_s <= last.heard_s
        return is_rebuilt or last.is_carried_on_by(session)

    def _close(
        self, session: MonitoringSession, context: WorkerContext, expect_more: bool = False
    ) -> None:
        self._pulses.settle(self.sessions, self._sequencer.feeds)
        for step in session.stream.last_steps(self._motion_of(session)):
            [outputs] = detect([(session.pipeline, step)], context.guard)
            self.apply_policy(session, step, outputs, context)
        self.sessions.remove(session)
        self._sequencer.feeds.drop(session.stream)
        self.revision += 1
        self._closed_epoch_s = session.end_epoch_s
        if session.continuous and self.state != "live":
            self.findings += self._inheritance.expire(math.inf)
        if session.continuous and expect_more and not self.expectation.last:
            last = LastSignal.of(session)
            if not any(map(last.is_carried_on_by, self.sessions)):
                self.expectation.expect(last)

    def _is_of(self, patient: Patient, census: Census) -> bool:
        last = self.last_signal
        return same_patient(
            last.person(census, self.key) if last else None, census.current(patient)
        )

    def _has_nothing_to_analyse(self) -> bool:
        """As when its newest messages were backfill, or copies."""
        streams = [session.stream for session in self.sessions if session.continuous]
        is_running = bool(streams) and self.detection == "running"
        return is_running and all(stream.end_s - stream.analysed_s < 1 for stream in streams)

    def _session_of(self, feed: Feed) -> MonitoringSession | None:
        return next((each for each in self.sessions if each.stream is feed.stream), None)

    def _report(self, session: MonitoringSession, findings: list[PendingFinding]) -> None:
        if findings:
            findings = self._as_reported(session, findings)
            self.findings += findings
            self._repeats.note_live(findings if session.continuous else [])

    def _as_reported(
        self, session: MonitoringSession, findings: list[PendingFinding]
    ) -> list[PendingFinding]:
        if session.is_backfill:
            return self._repeats.apply(findings, session.end_epoch_s)
        return self._inheritance.carry_on(findings)

    def _changed(self, findings: list[PendingFinding]) -> None:
        """For a change to what is expected. Inherited episodes end once no signal is."""
        expectation = self.expectation
        is_awaited = expectation.last and not (expectation.is_lost or expectation.on_leave)
        if self.state != "live" and (self.standby or not is_awaited):
            self.findings += self._inheritance.expire(math.inf)
        self.findings += findings
        self.revision += 1

    def _review(self, now_s: float) -> None:
        """Bring the alerts about the feed, and the doubt that a second sender casts, up to date."""
        self._reviewed_s = max(self._reviewed_s, now_s)
        feeds = self._sequencer.feeds.concurrent(self._reviewed_s)
        names = {feed.patient.id if feed.patient else None for feed in feeds}
        streams = {feed.stream for feed in feeds}
        contested = len(names - {None}) > 1 if len(streams) == 1 else None in names
        for session in self.sessions:
            if contested and session.stream in streams:
                session.contested_until_s = math.inf
            elif session.contested_until_s == math.inf:
                session.contested_until_s = session.stream.end_s
                self.revision += 1
        if findings := self._alerts.review(self.sessions, feeds, self._closed_epoch_s):
            self.findings += findings
            self.revision += 1

    def _lifts_standby(self, waveform: Waveform, context: WorkerContext) -> bool:
        """A standby was meant for the patient of the time, even if no ADT announces the next."""
        census, stated = context.census, waveform.patient
        before = self.expectation.last and self.expectation.last.person(census, self.key)
        if stated and before and not census.current(stated).matches(census.current(before)):
            self.standby = False
            self.revision += 1
            context.wards.lift_standby(waveform.location)
        return not self.standby

    def _take_motion(self, waveform: Waveform) -> None:
        for channel in waveform.channels:
            if channel.kind == "accelerometer":
                if not same_patient(waveform.patient, self._motion_patient):
                    self._motion, self._motion_patient = MotionBuffer(), waveform.patient
                self._motion.add(channel)

    def _motion_of(self, session: MonitoringSession) -> MotionBuffer:
        wearer, patient = self._motion_patient, session.stated or session.person
        is_anothers = wearer and patient and not wearer.matches(patient)
        return MotionBuffer() if is_anothers else self._motion


def patience_s(block_s: float, context: WorkerContext) -> float:
    """How long a feed may be silent."""
    return max(context.settings.feed_lost_after_s, 1.5 * min(block_s, 60))
