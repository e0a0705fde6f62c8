"""A monitoring session: one stream of one person, with its pipelines."""

import math
from collections import deque
from typing import Literal, TypeAlias

from ..core.keys import bed_key, fold, without_facility
from ..core.messages import Patient
from ..patients.attribution import Claim, attribute
from ..patients.census import Census, Subject, same_patient
from ..pipeline.pipeline import DetectorOutputs, Pipeline, detect
from ..pipeline.policy import AlarmCondition
from ..sdk.step import Step
from ..signal.arrival import Arrival
from ..signal.feed import Placement
from ..signal.stream import REORDER_WINDOW_S
from .context import WorkerContext
from .pending import FindingFactory, Origin, PendingFinding
from .segments import SegmentRecorder

Detection: TypeAlias = Literal["running", "off", "failed"]

_LETHAL_KINDS = ("ventricular_fibrillation", "asystole")
_CLOCK_ERROR_S = 10
"""Less may be the network's delay, and no bed changes hands in less."""
_ALARMING_BLOCK_S = 4
"""A block this long can raise an alert before the pace of its feed is known."""


class MonitoringSession:
    """Times without `epoch` in their names are seconds of its stream, except `heard_s`."""

    def __init__(self, origin: Origin, first: Placement, census: Census) -> None:
        arrival = first.arrival
        self.origin, self.stream = origin, first.feed.stream
        self.is_backfill = first.feed.is_backfill
        self.continuous = arrival.sender.continuous and not self.is_backfill
        self.location = arrival.waveform.location
        """As the monitor gives it."""
        self.began_s = self.heard_s = arrival.received_s
        """When its first and its newest message arrived."""
        self.block_s = arrival.duration_s
        self.late = False
        self._anchor_epoch_s = self.stream.anchor_epoch_s
        self.clock_offset_s = 0.0
        self.contested_until_s = -math.inf
        self.detection: Detection = "running"
        self.pipeline = Pipeline([], origin.bed_key)
        self._shadow: Pipeline | None = None
        self._recorder = SegmentRecorder(self.stream.first_step_s)
        self._statements = deque([(first.start_s, arrival.waveform.patient)], maxlen=100)
        self.subject = Subject(None, self.location)
        self.person: Patient | None = None
        """Who is most likely on the monitor. A doubt changes the chart, but not this."""
        self.person = self._person_at(census, first.start_s, self.stated)

    @property
    def stated(self) -> Patient | None:
        return self._statements[-1][1]

    @property
    def is_live(self) -> bool:
        return self.continuous and self.stream.pace.live_lag_s is not None

    @property
    def clock_has_stepped(self) -> bool:
        return abs(self.stream.anchor_epoch_s - self._anchor_epoch_s) > 1

    @property
    def is_patient_in_doubt(self) -> bool:
        return bool(self.subject.conflict) or self.contested_until_s == math.inf

    @property
    def is_plain(self) -> bool:
        """Nothing about its patient or its clock is in doubt."""
        return not (self.is_patient_in_doubt or self.clock_offset_s)

    @property
    def end_epoch_s(self) -> float:
        return self.stream.anchor_epoch_s + self.stream.end_s

    @property
    def start_epoch_s(self) -> float:
        return self.stream.anchor_epoch_s + self.stream.first_step_s

    def was_contested_by(self, epoch_s: float) -> bool:
        """Whether it was running then, and has had a second sender beside it."""
        return self.contested_until_s > -math.inf and self.start_epoch_s <= epoch_s

    def has_caught_up_with(self, other: "MonitoringSession") -> bool:
        """Whether it is a backlog that stopped where the other, live, began."""
        has_stopped = other.heard_s - self.heard_s > self.block_s + 2 * REORDER_WINDOW_S
        adjoins = abs(other.start_epoch_s - self.end_epoch_s) <= REORDER_WINDOW_S
        return other.is_live and not self.is_live and has_stopped and adjoins

    def claim(self, since_s: float) -> Claim:
        """For the signal from this time on."""
        earlier = [patient for at_s, patient in self._statements if at_s <= since_s + 1e-3]
        stated = earlier[-1] if earlier else self._statements[0][1]
        contested = since_s < self.contested_until_s
        return Claim(self.subject.location, stated, self.clock_offset_s, contested)

    def is_another_persons(self, arrival: Arrival, start_s: float, census: Census) -> bool:
        """Whether the signal from this time on must start afresh, with nothing learned."""
        stated = arrival.waveform.patient
        if not same_patient(self._person_at(census, start_s, stated), self._current(census)):
            return True
        if self.location.is_bed:
            return False
        place = census.subject(stated, self.location, self._our_time_s(start_s)).location
        return without_facility(bed_key(place)) != without_facility(bed_key(self.subject.location))

    def has_changed_hands(self, census: Census) -> bool:
        """Whether the census now has another person at the stream's end than at its start."""
        first, last = (
            self._person_at(census, time_s, self.claim(time_s).stated)
            for time_s in (self._statements[0][0], self.stream.end_s - 0.01)
        )
        return not same_patient(first, last)

    def note(self, placement: Placement, context: WorkerContext) -> list[PendingFinding]:
        """Take in what a message says of its patient and its clock, once it is in the stream."""
        feed, arrival, start_s = placement
        self.heard_s, self.block_s = max(self.heard_s, arrival.received_s), arrival.duration_s
        if feed.leads_stream and start_s >= self._statements[-1][0]:
            if arrival.waveform.patient != self.stated:
                self._statements.append((start_s, arrival.waveform.patient))
            self.location = arrival.waveform.location
        return self.follow_clock(placement, context)

    def follow_clock(self, placement: Placement, context: WorkerContext) -> list[PendingFinding]:
        _, arrival, start_s = placement
        self._anchor_epoch_s = self.stream.anchor_epoch_s
        was_late, offset_s = self.late, self.clock_offset_s
        self._measure_clock(arrival, start_s, context.settings.late_after_s)
        if self.clock_offset_s == offset_s:
            return self.follow_census(context)
        self.relabel(context.census)
        findings = self.follow_census(context)
        if self.clock_offset_s and not offset_s:
            # What is open was taken for old signal, so it may have paged nobody.
            reopened = self.open_findings()
            findings += reopened if was_late else [each.as_update() for each in reopened]
        return findings

    def follow_census(self, context: WorkerContext) -> list[PendingFinding]:
        now_s = max(self.stream.end_s - 0.01, self._statements[-1][0])
        claim = Claim(
            self.location, self.stated, self.clock_offset_s, now_s < self.contested_until_s
        )
        subject = attribute(context.census, claim, self.stream.anchor_epoch_s + now_s)
        if subject == self.subject and self.pipeline.runners:
            return []
        self.subject = subject
        return self.follow_settings(context) or []

    def relabel(self, census: Census) -> None:
        """The census, or the clock that it is read by, has changed for the whole stream."""
        self.person = self._person_at(census, self.stream.end_s - 0.01, self.stated)

    def follow_settings(self, context: WorkerContext) -> list[PendingFinding] | None:
        """None if it follows them already."""
        plans = context.wards.plans(self.subject)
        if plans == (self.pipeline.plan, self._shadow and self._shadow.plan):
            return None
        findings = self._episodes(self.pipeline.reconfigure(plans.live), shadow=False)
        if plans.shadow or self._shadow:
            trial = self._shadow or Pipeline([], self.origin.bed_key)
            findings += self._episodes(trial.reconfigure(plans.shadow or []), shadow=True)
            self._shadow = trial if plans.shadow else None
        return findings

    def apply_policy(
        self, step: Step, outputs: DetectorOutputs, context: WorkerContext
    ) -> list[PendingFinding]:
        """Take what the live detectors made of the step that was cut last."""
        beats, changes, measurements = self.pipeline.record(step, outputs)
        findings = self._episodes(changes, shadow=False) if changes else []
        for each in measurements:
            version = self.pipeline.version_of(each.plugin)
            findings.append(self._factory.measurement(each, self.claim(each.start_s), version))
        if self._shadow:
            copy = step.for_shadow()
            [outputs] = detect([(self._shadow, copy)], context.guard)
            findings += self._episodes(self._shadow.record(copy, outputs).changes, shadow=True)
        states = set(map(self.pipeline.detection_of, _LETHAL_KINDS))
        self.detection = "failed" if "failed" in states else "off" if "off" in states else "running"

        recorder, viewed = self._recorder, context.viewed_wards
        recorder.add(step, beats)
        if recorder.is_complete or (viewed and fold(self.subject.location.ward) in viewed):
            row = recorder.row(step, self._factory, self.claim(recorder.start_s))
            context.segments[row["id"]] = row
        return findings

    def open_findings(self) -> list[PendingFinding]:
        findings = []
        for pipeline in filter(None, (self.pipeline, self._shadow)):
            findings += self._episodes(pipeline.open_conditions, shadow=pipeline is self._shadow)
        return findings

    @property
    def _factory(self) -> FindingFactory:
        return FindingFactory(self.origin, self.stream, self.late)

    def _episodes(self, changes: list[AlarmCondition], shadow: bool) -> list[PendingFinding]:
        return [
            self._factory.episode(change, self.claim(change.episode.start_s), shadow)
            for change in changes
        ]

    def _measure_clock(self, arrival: Arrival, start_s: float, late_after_s: float) -> None:
        pace, anchor_epoch_s = self.stream.pace, self.stream.anchor_epoch_s
        lag_s = pace.live_lag_s if self.continuous else None
        waited_s = arrival.received_s - start_s - arrival.duration_s
        self.late = waited_s - (anchor_epoch_s if lag_s is None else lag_s) > late_after_s
        may_be_live = self.continuous and self.block_s >= _ALARMING_BLOCK_S and pace.gained_s < 1
        if lag_s is None and may_be_live:
            lag_s = pace.lag_s
        offset_s = 0.0 if lag_s is None else lag_s - anchor_epoch_s
        if abs(offset_s - self.clock_offset_s) > _CLOCK_ERROR_S or abs(offset_s) < 1:
            self.clock_offset_s = float(round(offset_s)) if abs(offset_s) > _CLOCK_ERROR_S else 0.0

    def _our_time_s(self, time_s: float) -> float:
        return self.stream.anchor_epoch_s + time_s + self.clock_offset_s

    def _current(self, census: Census) -> Patient | None:
        return self.person and census.current(self.person)

    def _person_at(self, census: Census, time_s: float, stated: Patient | None) -> Patient | None:
        subject = census.subject(stated, self.location, self._our_time_s(time_s))
        if not subject.conflict:
            return subject.patient
        return census.current(stated) if stated else self._current(census)
