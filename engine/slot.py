"""One detector on one stream: its instance, its open episodes, and its failures."""

import logging
import pickle
from typing import Any

from .detector import Detector
from .guard import DetectorFault, Guard
from .kinds import PLUGIN_FAILED, EpisodeKind, MeasurementKind
from .logs import describe
from .plan import Planned
from .policy import Case
from .results import Episode, Measurement
from .step import Began, Ended, Measured, Step

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 5
_LONGEST_RETRY_S = 300
_LONGEST_CRITICAL_RETRY_S = 20
_RECOVERED_AFTER_S = 30
_MOST_REPORTS = 1000


class Slot:
    def __init__(self, planned: Planned) -> None:
        self.planned = planned
        self.opened: list[Case] = []
        """Episodes that the policy has not been given yet."""
        self.changed = False
        self.measurements: list[Measurement] = []
        self._detector: Detector | None = None
        self._open: dict[str, Case] = {}
        self._failure: Case | None = None
        self._retry_at_s = 0.0
        self._retry_wait_s = 0.0
        self._measured_s = 0.0

    def reconfigure(self, planned: Planned, now_s: float) -> None:
        if planned.enabled != self.planned.enabled:
            # The detector goes on with what it has learned; only its audience changes.
            self.close_episodes(now_s, carry_on=True)
        if planned.detector is not self.planned.detector:
            self._detector = None
        self.planned = planned
        if self._detector:
            self._detector.settings = planned.settings
        for case in self._open.values():
            if case.priority != "none":
                self._deserve_alert(case)

    def run(self, step: Step, guard: Guard) -> None:
        """Run the detector, and keep what it did only if all of it is sound."""
        kind = self.planned.detector
        if self.planned.problem:
            self._fail(step, self.planned.problem)
        if kind is None or self.planned.settings is None:
            return
        if step.start_s < self._retry_at_s:
            return
        for product in kind.needs:
            if product.name not in step._products:
                # The provider has failed, and its own alert covers this.
                self._detector = None
                self.close_episodes(step.start_s)
                return
        if self._detector is None:
            self.close_episodes(step.start_s)
        try:
            if self._detector is None:
                self._detector = kind(self.planned.settings)
            guard.call(self._detector, step)
            _check(kind, step)
        except (Exception, DetectorFault, SystemExit) as error:
            cause = str(error) if isinstance(error, DetectorFault) else describe(error)
            self._fail(step, cause)
        else:
            step._products.update(step._provided)
            self._record(step)
        finally:
            step._provided.clear()
            step._reports.clear()

    def close_episodes(self, now_s: float, carry_on: bool = False) -> None:
        cases, self._open = self._open, {}
        for case in cases.values():
            self._close(case, now_s)
            if carry_on:
                episode = case.episode
                report = Began(episode.kind, now_s, case.priority != "none", episode.details)
                self._begin(report, now_s, publish=not self.planned.enabled)

    def close_failure(self, now_s: float) -> None:
        if self._failure:
            self._close(self._failure, now_s)
        self._failure, self._retry_wait_s = None, 0.0

    def _record(self, step: Step) -> None:
        for report in step._reports:
            if isinstance(report, Began):
                self._begin(report, step.end_s, publish=self.planned.enabled)
            elif isinstance(report, Ended):
                if case := self._open.pop(report.kind.name, None):
                    self._close(case, report.end_s)
            elif self.planned.enabled:
                kind, value, details = report
                self.measurements.append(
                    Measurement(
                        kind, self.planned.name, self._measured_s, step.end_s, value, details
                    )
                )
        if step.measurements_due:
            self._measured_s = step.end_s
        if self._failure and step.start_s >= self._retry_at_s + _RECOVERED_AFTER_S:
            self.close_failure(step.end_s)

    def _begin(self, report: Began, now_s: float, publish: bool) -> None:
        case = self._open.get(report.kind.name)
        if case is None:
            episode = Episode(report.kind, self.planned.name, report.start_s, now_s)
            case = self._open[report.kind.name] = Case(episode, self.version)
            if publish:
                self.opened.append(case)
                self.changed = True
        case.episode.details.update(report.details)
        if report.alert:
            self._deserve_alert(case)

    def _deserve_alert(self, case: Case) -> None:
        kind, settings = case.episode.kind, self.planned.settings
        priority = settings.priorities.get(kind.name, kind.priority) if settings else kind.priority
        if priority != case.priority:
            case.priority, self.changed = priority, True

    def _close(self, case: Case, end_s: float) -> None:
        case.episode.end_s = max(end_s, case.episode.start_s)
        self.changed = True

    def _fail(self, step: Step, cause: str) -> None:
        self._detector = None
        self.close_episodes(step.start_s)
        critical = self.planned.detector is not None and self.planned.detector.life_critical
        longest_s = _LONGEST_CRITICAL_RETRY_S if critical else _LONGEST_RETRY_S
        self._retry_wait_s = min(2 * self._retry_wait_s or _FIRST_RETRY_S, longest_s)
        self._retry_at_s = step.end_s + self._retry_wait_s if self.planned.detector else step.end_s
        if self._failure is None:
            log.error("Plugin %s is sidelined: %s", self.planned.name, cause)
            episode = Episode(PLUGIN_FAILED, self.planned.name, step.start_s, step.end_s)
            episode.details = {"plugin": self.planned.name, "cause": cause}
            self._failure = Case(episode, self.version, PLUGIN_FAILED.priority)
            self.opened.append(self._failure)
            self.changed = True

    @property
    def version(self) -> str:
        return str(self.planned.detector.version) if self.planned.detector else "unknown"

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the detector apart, so that one that cannot be saved spoils no other's state."""
        try:
            saved = pickle.dumps((self.planned, self.version, self._detector))
        except Exception:
            saved = b""
        stand_in = Planned(self.planned.name, self.planned.enabled)
        return {**self.__dict__, "planned": stand_in, "_detector": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _detector=None)
        try:
            self.planned, version, detector = pickle.loads(state["_detector"])
        except Exception as error:
            log.warning("Plugin %s starts afresh: %s", self.planned.name, describe(error))
        else:
            self._detector = detector if version == self.version else None


def _check(kind: type[Detector], step: Step) -> None:
    for product in kind.provides:
        if not isinstance(step._provided.get(product.name), product.value_type):
            raise DetectorFault(f"it must provide {product.name} in every step")
    if len(step._provided) > len(kind.provides):
        raise DetectorFault("it set a product that is not in its `provides`")
    if len(step._reports) > _MOST_REPORTS:
        raise DetectorFault(f"it made over {_MOST_REPORTS} reports in one step")
    for report in step._reports:
        expected = MeasurementKind if isinstance(report, Measured) else EpisodeKind
        if not isinstance(report.kind, expected) or report.kind not in kind.kinds:
            raise DetectorFault(f"it reported something that is no {expected.__name__} in `kinds`")
