"""One detector's place on one stream: what it reports, turned into episodes."""

import logging
from collections.abc import Iterable

from .kinds import PLUGIN_FAILED
from .plan import Planned
from .policy import Case
from .results import Episode
from .runner import Event, Interrupted, Recovered, Runner
from .step import Began, Ended, Step

log = logging.getLogger(__name__)


class Slot:
    def __init__(self, planned: Planned) -> None:
        self.runner = Runner(planned)
        self.opened: list[Case] = []
        """Episodes that the policy has not been given yet."""
        self.changed = False
        self._open: dict[str, Case] = {}
        self._failure: Case | None = None

    @property
    def planned(self) -> Planned:
        return self.runner.planned

    def reconfigure(self, planned: Planned, now_s: float) -> None:
        if planned.enabled != self.planned.enabled:
            # The detector goes on with what it has learned; only its audience changes.
            for case in self._close_episodes(now_s):
                episode = case.episode
                report = Began(episode.kind, now_s, case.priority != "none", episode.details)
                self._begin(report, now_s, publish=planned.enabled)
        self.runner.reconfigure(planned)
        for case in self._open.values():
            if case.priority != "none":
                self._deserve_alert(case)

    def record(self, step: Step, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Began):
                self._begin(event, step.end_s, publish=self.planned.enabled)
            elif isinstance(event, Ended):
                if case := self._open.pop(event.kind.name, None):
                    self._close(case, event.end_s)
            elif isinstance(event, Interrupted):
                self._close_episodes(step.start_s)
                if event.failure and not self._failure:
                    self._open_failure(step, event.failure)
            elif isinstance(event, Recovered):
                self._close_failure(step.end_s)

    def close(self, now_s: float) -> None:
        self._close_episodes(now_s)
        self._close_failure(now_s)

    def _begin(self, report: Began, now_s: float, publish: bool) -> None:
        case = self._open.get(report.kind.name)
        if case is None:
            episode = Episode(report.kind, self.planned.name, report.start_s, now_s)
            case = self._open[report.kind.name] = Case(episode, self.runner.version)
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

    def _close_episodes(self, now_s: float) -> list[Case]:
        cases, self._open = list(self._open.values()), {}
        for case in cases:
            self._close(case, now_s)
        return cases

    def _open_failure(self, step: Step, cause: str) -> None:
        log.error("Plugin %s is sidelined: %s", self.planned.name, cause)
        episode = Episode(PLUGIN_FAILED, self.planned.name, step.start_s, step.end_s)
        episode.details = {"plugin": self.planned.name, "cause": cause}
        self._failure = Case(episode, self.runner.version, PLUGIN_FAILED.priority)
        self.opened.append(self._failure)
        self.changed = True

    def _close_failure(self, now_s: float) -> None:
        if self._failure:
            self._close(self._failure, now_s)
        self._failure = None
