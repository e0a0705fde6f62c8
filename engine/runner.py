"""Running one detector on one stream: its instance, its failures and its retries."""

import logging
import pickle
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from .detector import Detector
from .guard import DetectorFault, Guard
from .kinds import EpisodeKind, MeasurementKind
from .logs import describe
from .plan import Planned
from .step import Doubted, Measured, Report, Step

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 5
_LONGEST_RETRY_S = 300
_LONGEST_CRITICAL_RETRY_S = 20
_RECOVERED_AFTER_S = 30
_MOST_REPORTS = 1000


class Interrupted(NamedTuple):
    """The instance is gone, and nothing will end its episodes."""

    failure: str | None = None


class Recovered(NamedTuple):
    """It has run well for a while since it failed."""


Event: TypeAlias = Report | Interrupted | Recovered


class Runner:
    def __init__(self, planned: Planned) -> None:
        self.planned = planned
        self.detector: Detector | None = None
        self.concludes = False
        self._retry_at_s = 0.0
        self._retry_wait_s = 0.0

    @property
    def version(self) -> str:
        return str(self.planned.detector.version) if self.planned.detector else "unknown"

    def reconfigure(self, planned: Planned) -> None:
        if planned.detector is not self.planned.detector:
            self.detector = None
        self.planned = planned
        if self.detector:
            self.detector.settings = planned.settings

    def process(self, step: Step, guard: Guard) -> list[Event]:
        """Run the detector, and keep what it did only if all of it is sound."""
        kind, settings = self.planned.detector, self.planned.settings
        if kind is None or settings is None:
            return self._fail(step, self.planned.problem) if self.planned.problem else []
        if step.start_s < self._retry_at_s:
            return []
        if not _has_needs(kind, step):
            # The provider has failed, and its own alert covers this.
            self.detector = None
            return [Interrupted()]
        events: list[Event] = []
        try:
            if self.detector is None:
                events.append(Interrupted())
                self.detector = kind(settings)
                self.concludes = kind.conclude is not Detector.conclude
            guard.call(self.detector, self.detector.process, step)
            if kind.provides or step._provided:
                _check_products(kind, step)
            if step._reports:
                events += _checked_reports(kind, step)
        except (Exception, DetectorFault, SystemExit) as error:
            return self._fail(step, _cause(error))
        step._products.update(step._provided)
        step._provided.clear()
        if self._retry_wait_s and step.start_s >= self._retry_at_s + _RECOVERED_AFTER_S:
            self._retry_wait_s = 0.0
            events.append(Recovered())
        return events

    def conclude(self, detector: Detector, step: Step, guard: Guard) -> list[Event]:
        """For the instance that processed this step."""
        try:
            guard.call(detector, detector.conclude, step)
            return [*_checked_reports(type(detector), step)] if step._reports else []
        except (Exception, DetectorFault, SystemExit) as error:
            return self._fail(step, _cause(error))

    def _fail(self, step: Step, cause: str) -> list[Event]:
        step._provided.clear()
        step._reports.clear()
        self.detector = None
        critical = self.planned.detector is not None and self.planned.detector.life_critical
        longest_s = _LONGEST_CRITICAL_RETRY_S if critical else _LONGEST_RETRY_S
        self._retry_wait_s = min(2 * self._retry_wait_s or _FIRST_RETRY_S, longest_s)
        self._retry_at_s = step.end_s + self._retry_wait_s if self.planned.detector else step.end_s
        return [Interrupted(cause)]

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the detector apart, so that one that cannot be saved spoils no other's state."""
        try:
            saved = pickle.dumps((self.planned, self.version, self.detector))
        except Exception:
            saved = b""
        stand_in = Planned(self.planned.name, self.planned.enabled)
        return {**self.__dict__, "planned": stand_in, "detector": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, detector=None)
        try:
            self.planned, version, detector = pickle.loads(state["detector"])
        except Exception as error:
            log.warning("Plugin %s starts afresh: %s", self.planned.name, describe(error))
        else:
            self.detector = detector if version == self.version else None


def prepare(turns: Sequence[tuple[Runner, Step]], guard: Guard) -> None:
    """Show each class of detector all the steps that it is about to process."""
    batches: dict[type[Detector], list[tuple[Detector, Step]]] = defaultdict(list)
    for runner, step in turns:
        if runner.detector:
            batches[type(runner.detector)].append((runner.detector, step))
    for kind, batch in batches.items():
        if ready := [turn for turn in batch if _has_needs(kind, turn[1])]:
            try:
                guard.call(ready[0][0], kind.prepare, ready)
            except (Exception, DetectorFault, SystemExit) as error:
                # Each step is now processed alone, so only the stream at fault will fail.
                log.warning("Plugin %s could not prepare a batch: %s", kind.name, _cause(error))


def _has_needs(kind: type[Detector], step: Step) -> bool:
    for product in kind.needs:  # noqa: SIM110 - all() takes three times as long
        if product.name not in step._products:
            return False
    return True


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, DetectorFault) else describe(error)


def _check_products(kind: type[Detector], step: Step) -> None:
    for product in kind.provides:
        if not isinstance(step._provided.get(product.name), product.value_type):
            raise DetectorFault(f"it must provide {product.name} in every step")
    if len(step._provided) > len(kind.provides):
        raise DetectorFault("it set a product that is not in its `provides`")


def _checked_reports(kind: type[Detector], step: Step) -> list[Report]:
    reports, step._reports = step._reports, []
    if len(reports) > _MOST_REPORTS:
        raise DetectorFault(f"it made over {_MOST_REPORTS} reports in one step")
    for report in reports:
        if isinstance(report, Doubted):
            continue
        expected = MeasurementKind if isinstance(report, Measured) else EpisodeKind
        if not isinstance(report.kind, expected) or report.kind not in kind.kinds:
            raise DetectorFault(f"it reported something that is no {expected.__name__} in `kinds`")
    return reports
