"""The detectors of one stream and its alert policy.

Steps are run in batches: of many beds in `serve`, and of one recording's seconds in `analyze`.
Each detector sees the whole batch before the next one starts, which keeps its code and its model
in the processor's cache and lets it share calls between steps.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from .detector import Detector
from .guard import Guard
from .plan import Planned
from .policy import AlertPolicy, Case, Change
from .products import BEAT_CLASSES, BEATS, FINAL_BEATS, Beat
from .results import Measurement
from .runner import Event, prepare
from .slot import Slot
from .step import Doubted, Measured, Step

BATCH_STEPS = 100

Filed: TypeAlias = list[tuple[Slot, list[Event]]]
"""What each detector had to say of one step."""


class Output(NamedTuple):
    beats: tuple[Beat, ...]
    changes: list[Change]
    measurements: list[Measurement]


class Pipeline:
    def __init__(self, plan: list[Planned], bed_key: str = "") -> None:
        self.bed_key = bed_key
        self.slots = [Slot(planned) for planned in plan]
        self._policy = AlertPolicy()
        self._now_s = 0.0
        self._measured_s: float | None = None

    @property
    def plan(self) -> list[Planned]:
        return [slot.planned for slot in self.slots]

    @property
    def open_cases(self) -> list[Case]:
        return self._policy.cases

    def version_of(self, plugin_name: str) -> str:
        versions = (slot.runner.version for slot in self.slots if slot.planned.name == plugin_name)
        return next(versions, "unknown")

    def detection_of(self, kind_name: str) -> Literal["running", "off", "failed"]:
        """Whether an enabled detector of this kind of episode got through the last step."""
        able = [
            slot.runner
            for slot in self.slots
            if slot.planned.enabled
            and slot.planned.detector
            and any(kind.name == kind_name for kind in slot.planned.detector.kinds)
        ]
        if any(runner.detector for runner in able):
            return "running"
        return "failed" if able or any(each.problem for each in self.plan) else "off"

    def reconfigure(self, plan: list[Planned]) -> list[Change]:
        """Take up a new plan. Detectors that stay keep what they have learned."""
        before = {slot.planned.name: slot for slot in self.slots}
        self.slots = [before.pop(planned.name, Slot(planned)) for planned in plan]
        for slot, planned in zip(self.slots, plan, strict=True):
            slot.reconfigure(planned, self._now_s)
        for slot in before.values():
            slot.close(self._now_s)
        return self._review([*self.slots, *before.values()], self._policy.doubts)

    def record(self, step: Step, filed: Filed) -> Output:
        """Take what `detect` made of the stream's next step."""
        measurements, doubts = [], {}
        if self._measured_s is None:
            self._measured_s = step.start_s
        for slot, events in filed:
            slot.record(step, events)
            for event in events if slot.planned.enabled else ():
                if isinstance(event, Measured):
                    span_s = self._measured_s, step.end_s
                    measurements.append(
                        Measurement(event.kind, slot.planned.name, *span_s, *event[1:])
                    )
                elif isinstance(event, Doubted):
                    doubts[event.kind_name] = event.reason
        for slot in self.slots if step.final else ():
            slot.close(step.end_s)
        self._now_s = step.end_s
        if step.measurements_due:
            self._measured_s = step.end_s
        beats = step.get(FINAL_BEATS) or step.get(BEAT_CLASSES) or step.get(BEATS)
        idle = not (filed or step.final or self._policy.doubts)
        changes = [] if idle else self._review(self.slots, doubts)
        return Output(beats.new if beats else (), changes, measurements)

    def _review(self, slots: list[Slot], doubts: dict[str, str]) -> list[Change]:
        changed = [slot for slot in slots if slot.changed]
        for slot in changed:
            self._policy.cases += slot.opened
            slot.opened, slot.changed = [], False
        if not changed and doubts == self._policy.doubts:
            return []
        self._policy.doubts = doubts
        return self._policy.review(self._now_s)


def detect(batch: Sequence[tuple[Pipeline, Step]], guard: Guard) -> list[Filed]:
    """Run the detectors on a batch of steps, in which each stream's are in order."""
    work: list[tuple[list[Slot], Step, Filed]] = [(each.slots, step, []) for each, step in batch]
    concluding: list[tuple[Slot, Detector, Step, Filed]] = []
    for place in range(max((len(slots) for slots, _, _ in work), default=0)):
        turns = [(slots[place], step, filed) for slots, step, filed in work if place < len(slots)]
        if len(turns) > 1:
            prepare([(slot.runner, step) for slot, step, _ in turns], guard)
        for slot, step, filed in turns:
            if events := slot.runner.process(step, guard):
                filed.append((slot, events))
            if slot.runner.concludes and slot.runner.detector:
                concluding.append((slot, slot.runner.detector, step, filed))
    for slot, detector, step, filed in concluding:
        if events := slot.runner.conclude(detector, step, guard):
            filed.append((slot, events))
    return [filed for _, _, filed in work]
