"""The detectors of one stream and its alert policy, run a step at a time."""

from typing import Any, NamedTuple

from .guard import Guard
from .plan import Planned
from .policy import AlertPolicy, Case, Change
from .products import BEAT_CLASSES, BEATS, FINAL_BEATS, Beat
from .results import Measurement
from .slot import Slot
from .step import Step


class Output(NamedTuple):
    beats: tuple[Beat, ...]
    changes: list[Change]
    measurements: list[Measurement]


class Pipeline:
    def __init__(self, plan: list[Planned]) -> None:
        self.slots = [Slot(planned) for planned in plan]
        self._policy = AlertPolicy()
        self._products: dict[str, Any] = {}
        self._now_s = 0.0

    @property
    def plan(self) -> list[Planned]:
        return [slot.planned for slot in self.slots]

    @property
    def open_cases(self) -> list[Case]:
        return self._policy.cases

    def reconfigure(self, plan: list[Planned]) -> list[Change]:
        """Take up a new plan. Detectors that stay keep what they have learned."""
        before = {slot.planned.name: slot for slot in self.slots}
        self.slots = [before.pop(planned.name, Slot(planned)) for planned in plan]
        for slot, planned in zip(self.slots, plan, strict=True):
            slot.reconfigure(planned, self._now_s)
        for slot in before.values():
            slot.close_episodes(self._now_s)
            slot.close_failure(self._now_s)
        return self._review([*self.slots, *before.values()])

    def run(self, step: Step, guard: Guard) -> Output:
        step._previous_products = self._products
        measurements = []
        for slot in self.slots:
            slot.run(step, guard)
            if step.final:
                slot.close_episodes(step.end_s)
                slot.close_failure(step.end_s)
            if slot.measurements:
                measurements += slot.measurements
                slot.measurements = []
        self._products, self._now_s = step._products, step.end_s
        beats = step.get(FINAL_BEATS) or step.get(BEAT_CLASSES) or step.get(BEATS)
        return Output(beats.new if beats else (), self._review(self.slots), measurements)

    def _review(self, slots: list[Slot]) -> list[Change]:
        changed = [slot for slot in slots if slot.changed]
        for slot in changed:
            self._policy.cases += slot.opened
            slot.opened, slot.changed = [], False
        return self._policy.review(self._now_s) if changed else []
