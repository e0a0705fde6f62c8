"""The detectors of one stream and its alert policy.

Steps are run in batches: of many beds in `serve`, and of one recording's seconds in `analyze`.
Each detector sees the whole batch before the next one starts, which keeps its code and its model
in the processor's cache and lets it share calls between steps.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from ..core.products import BEAT_CLASSES, BEATS, FINAL_BEATS, Beat
from ..core.results import Measurement
from ..sdk.step import Doubted, Measured, Step
from .guard import Guard
from .plan import Planned
from .policy import AlarmCondition, AlertPolicy
from .runner import Event, Runner, Turn, prepare

BATCH_STEPS = 100

DetectorOutputs: TypeAlias = list[tuple[Runner, list[Event]]]
"""What each detector had to say of one step."""


class Output(NamedTuple):
    beats: tuple[Beat, ...]
    changes: list[AlarmCondition]
    measurements: list[Measurement]


class Pipeline:
    def __init__(self, plan: list[Planned], bed_key: str = "") -> None:
        self.bed_key = bed_key
        self.runners = [Runner(planned, bed_key) for planned in plan]
        self._runners_by_kind = _by_kind(self.runners)
        self._policy = AlertPolicy()
        self._now_s = 0.0
        self._measured_s: float | None = None

    @property
    def plan(self) -> list[Planned]:
        return [runner.planned for runner in self.runners]

    @property
    def open_conditions(self) -> list[AlarmCondition]:
        return self._policy.conditions

    def version_of(self, plugin_name: str) -> str:
        versions = (runner.version for runner in self.runners if runner.planned.name == plugin_name)
        return next(versions, "unknown")

    def detection_of(self, kind_name: str) -> Literal["running", "off", "failed"]:
        """Whether an enabled detector of this kind of episode got through the last step."""
        able = self._runners_by_kind.get(kind_name, ())
        for runner in able:
            if runner.is_running:
                return "running"
        return "failed" if able or any(each.problem for each in self.plan) else "off"

    def reconfigure(self, plan: list[Planned]) -> list[AlarmCondition]:
        """Take up a new plan. Detectors that stay keep what they have learned."""
        before = {runner.planned.name: runner for runner in self.runners}
        self.runners = [before.pop(each.name, Runner(each, self.bed_key)) for each in plan]
        for runner, planned in zip(self.runners, plan, strict=True):
            runner.reconfigure(planned, self._now_s)
        self._runners_by_kind = _by_kind(self.runners)
        for runner in before.values():
            runner.close(self._now_s)
        return self._review([*self.runners, *before.values()], self._policy.doubts)

    def record(self, step: Step, outputs: DetectorOutputs) -> Output:
        """Take what `detect` made of the stream's next step."""
        measurements, doubts = [], {}
        if self._measured_s is None:
            self._measured_s = step.start_s
        for runner, events in outputs:
            runner.record(step, events)
            for event in events if runner.planned.enabled else ():
                if isinstance(event, Measured):
                    span_s = max(self._measured_s, runner.started_s), step.end_s
                    measurements.append(
                        Measurement(event.kind, runner.planned.name, *span_s, *event[1:])
                    )
                elif isinstance(event, Doubted):
                    doubts[event.kind_name] = event.reason
        for runner in self.runners if step.final else ():
            runner.close(step.end_s)
        self._now_s = step.end_s
        if step.measurements_due:
            self._measured_s = step.end_s
        beats = step.get(FINAL_BEATS) or step.get(BEAT_CLASSES) or step.get(BEATS)
        idle = not (outputs or step.final or self._policy.doubts)
        changes = [] if idle else self._review(self.runners, doubts)
        return Output(beats.new if beats else (), changes, measurements)

    def _review(self, runners: list[Runner], doubts: dict[str, str]) -> list[AlarmCondition]:
        changed = [runner for runner in runners if runner.changed]
        for runner in changed:
            self._policy.conditions += runner.opened
            runner.opened, runner.changed = [], False
        if not changed and doubts == self._policy.doubts:
            return []
        self._policy.doubts = doubts
        return self._policy.review(self._now_s)


def _by_kind(runners: list[Runner]) -> dict[str, list[Runner]]:
    """The enabled ones, by the kinds that they can report."""
    found: dict[str, list[Runner]] = {}
    for runner in runners:
        planned = runner.planned
        for kind in planned.declared.kinds if planned.enabled and planned.declared else ():
            found.setdefault(kind.name, []).append(runner)
    return found


def detect(batch: Sequence[tuple[Pipeline, Step]], guard: Guard) -> list[DetectorOutputs]:
    """Run the detectors on a batch of steps, in which each stream's are in order."""
    work: list[tuple[list[Runner], Step, DetectorOutputs]] = [
        (each.runners, step, []) for each, step in batch
    ]
    concluding: list[tuple[Runner, Step, Turn, DetectorOutputs]] = []
    for place in range(max((len(runners) for runners, _, _ in work), default=0)):
        due = [(each[place], step, outputs) for each, step, outputs in work if place < len(each)]
        turns = prepare([each[:2] for each in due], guard) if len(due) > 1 else [None]
        for (runner, step, outputs), turn in zip(due, turns, strict=True):
            events, turn = runner.process(step, turn, guard)
            if events:
                outputs.append((runner, events))
            if turn:
                concluding.append((runner, step, turn, outputs))
    for runner, step, turn, outputs in concluding:
        if events := runner.conclude(step, turn, guard):
            outputs.append((runner, events))
    return [outputs for _, _, outputs in work]
