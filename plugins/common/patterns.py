"""Couplets, runs and repeating patterns, which ventricular and supraventricular beats share."""

import math
from collections import deque

from pydantic import Field

from wardbeat.engine import Beat, DetectorSettings, Hysteresis, Step

from . import gaps
from .kinds import EctopyKinds
from .occurrences import Occurrences

_SHORTEST_MEASURED_S = 5.0
_MOST_CYCLES = 5
"""A run of this many beats outlasts a gap of as many cycles. A shorter one may lose one beat."""
_IN_STEP = 0.25
"""Of a cycle."""


class PatternSettings(DetectorSettings):
    run_beats: int = Field(3, ge=3, le=30)
    """This many ectopic beats in a row make a run, if they are fast enough."""
    run_per_min: float = Field(100.0, gt=0)
    """The rate that a run must exceed."""
    run_recovery_s: float = Field(2.0, ge=1)
    """Runs closer together than this are one episode."""
    repeats: int = Field(3, ge=2, le=10)
    """How many times running bigeminy, trigeminy or quadrigeminy must repeat."""
    pattern_recovery_s: float = Field(10.0, ge=5)
    """How long one of those must be absent before its episode ends."""


class Patterns:
    """Reads classed beats in order, and reports the findings of one class."""

    def __init__(self, kinds: EctopyKinds) -> None:
        self._kinds = kinds
        self._geminies = {kind: Hysteresis() for kind in kinds.geminies}
        self._run = Occurrences(kinds.run)
        self._marks = ""
        """The latest beats since a break: x for an ectopic one, a dot for a conducted one."""
        self._times_s: deque[float] = deque(maxlen=50)
        self._cycles: deque[int] = deque(maxlen=50)
        """Since the beat before: more than one where a run went on through a gap."""
        self._ectopic, self._analysed_s = 0, 0.0

    def add(self, step: Step, beat: Beat, settings: PatternSettings) -> None:
        ectopic = beat.reliable and beat.label == self._kinds.label
        conducted = beat.reliable and beat.label not in ("V", "F", self._kinds.label)
        if beat.rr_s is not None and beat.reliable:
            self._analysed_s += beat.rr_s
        if self._marks.endswith("x") and gaps.touch(step, beat.time_s):
            return
        cycles = self._cycles_until(step, beat)
        if not (ectopic and cycles):
            self._report_couplet(step)
        if not cycles or (cycles > 1 and not ectopic):
            self._marks = ""
        self._marks = self._marks[-49:] + ("x" if ectopic else "." if conducted else "?")
        self._times_s.append(beat.time_s)
        self._cycles.append(cycles)
        if ectopic:
            self._ectopic += 1
            self._report_run(step, settings)
            self._report_geminies(step, settings)

    def settle(self, step: Step, until_s: float, settings: PatternSettings) -> None:
        """Every beat before `until_s` has been added: end what is over, and measure."""
        if step.final:
            self._report_couplet(step)
        self._run.close_if_over(step, until_s, settings.run_recovery_s)
        for kind, stretch in self._geminies.items():
            stretch.close_if_over(step, kind, until_s, settings.pattern_recovery_s)
        if step.measurements_due:
            if self._analysed_s >= _SHORTEST_MEASURED_S:
                step.measure(self._kinds.rate, 60 * self._ectopic / self._analysed_s)
            self._ectopic, self._analysed_s = 0, 0.0

    def run(self, count: int) -> tuple[float, float]:
        """Start and rate of the last `count` beats. The rate is zero unless all are ectopic."""
        if not self._marks.endswith("x" * count):
            return math.inf, 0.0
        start_s, cycles = self._times_s[-count], sum(list(self._cycles)[1 - count :])
        return start_s, 60 * cycles / (self._times_s[-1] - start_s)

    def cycle_s(self, step: Step, beat: Beat) -> float | None:
        """The interval before the next beat, allowing for a beat of a run that a gap hid."""
        cycles = self._cycles_until(step, beat)
        return (beat.time_s - self._times_s[-1]) / cycles if cycles > 1 else beat.rr_s

    def _cycles_until(self, step: Step, beat: Beat) -> int:
        """Since the last beat that was taken, or zero if that is unknown."""
        times_s = self._times_s
        if not self._marks.endswith("x") or not gaps.could_hide_a_beat(
            step, times_s[-1], beat.time_s
        ):
            return int(beat.rr_s is not None)
        elapsed_s = beat.time_s - times_s[-1]
        if self._marks.endswith("xx"):
            cycle_s = (times_s[-1] - times_s[-2]) / self._cycles[-1]
            cycles = round(elapsed_s / cycle_s)
            most = _MOST_CYCLES if self._marks.endswith("x" * _MOST_CYCLES) else 2
            # A conducted beat in the gap would have come after a pause, and out of step.
            if 1 <= cycles <= most and abs(elapsed_s / cycle_s - cycles) < _IN_STEP:
                return cycles
        return int(beat.rr_s is not None and math.isclose(beat.rr_s, elapsed_s))

    def _report_couplet(self, step: Step) -> None:
        if self._marks.endswith("xx") and not self._marks.endswith("xxx"):
            step.begin(self._kinds.couplet, self._times_s[-2])
            step.end(self._kinds.couplet, self._times_s[-1])

    def _report_run(self, step: Step, settings: PatternSettings) -> None:
        start_s, rate = self.run(settings.run_beats)
        if rate > settings.run_per_min:
            self._run.report(step, start_s, self._times_s[-1], rate_per_min=rate)

    def _report_geminies(self, step: Step, settings: PatternSettings) -> None:
        for others, (kind, stretch) in enumerate(self._geminies.items(), start=1):
            cycle = "." * others + "x"
            pattern = cycle * settings.repeats if stretch.start_s is None else "x" + cycle
            if self._marks.endswith(pattern):
                start_s = self._times_s[-len(pattern)]
                stretch.extend(start_s, self._times_s[-1])
                step.begin(kind, start_s)
