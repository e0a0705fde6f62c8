"""One detector on one stream: its instance, its failures and retries, and its open episodes.

`process` and `conclude` may run a whole batch ahead of `record`, so they speak to it in events.
"""

import logging
import pickle
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

from ..core.keys import describe_bed
from ..core.kinds import PLUGIN_FAILED
from ..core.results import Episode
from ..sdk.declaration import Declaration, cause_of
from ..sdk.detector import Detector
from ..sdk.step import (
    Began,
    Ended,
    Report,
    Step,
    has_products,
    is_shadow,
    output_of,
    publish,
    view_of,
)
from .guard import Call, DetectorFault, Guard
from .outputs import check_products, take_reports
from .plan import Planned
from .policy import AlarmCondition

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 5
_LONGEST_RETRY_S = 300
_LONGEST_CRITICAL_RETRY_S = 20
_RECOVERED_AFTER_S = 30


class Interrupted(NamedTuple):
    """The instance is gone, and nothing will end its episodes."""

    failure: str | None = None
    error: BaseException | None = None
    """Its text may quote a patient's data, so the live engine passes on only `failure`."""


class Recovered(NamedTuple):
    """It has run well for a while since it failed."""


Event: TypeAlias = Report | Interrupted | Recovered


Turn: TypeAlias = tuple[Detector, Step]
"""An instance, and its own view of one step."""


class Runner:
    def __init__(self, planned: Planned, bed_key: str) -> None:
        self.planned = planned
        self.detector: Detector | None = None
        self.opened: list[AlarmCondition] = []
        """Episodes that the policy has not been given yet."""
        self.changed = False
        self.started_s = 0.0
        """Its present instance has seen no signal before this."""
        self._open: dict[str, AlarmCondition] = {}
        self._failure: AlarmCondition | None = None
        self._retry_at_s = self._retry_wait_s = 0.0
        self._saved: bytes | None = None
        """The instance in a checkpoint. Loading it runs the plugin's code, so it awaits a guard."""
        self._settings_changed = False
        self._last_beat_s: dict[str, float] = {}
        self._call = Call(planned.name, planned.settings_key, planned.critical, bed_key=bed_key)
        self._guard = Guard()
        """The last one that it ran under, which also guards its pickling."""

    @property
    def version(self) -> str:
        return self.planned.declared.version if self.planned.declared else "unknown"

    @property
    def is_running(self) -> bool:
        return self.detector is not None or self._saved is not None

    def reconfigure(self, planned: Planned, now_s: float) -> None:
        before, self.planned = self.planned, planned
        if planned.detector is not before.detector:
            self.detector = self._saved = None
        self._call.settings_key, self._call.critical = planned.settings_key, planned.critical
        self._settings_changed |= planned.settings is not before.settings
        if planned.enabled and not before.enabled and self._open:
            # What it found while it ran quietly may be over. A new instance sees what is not.
            self._close_episodes(now_s)
            self.detector = self._saved = None
        elif planned.enabled != before.enabled:
            # The detector goes on with what it has learned; only its audience changes.
            for condition in self._close_episodes(now_s):
                episode = condition.episode
                self._begin(
                    Began(episode.kind, now_s, condition.priority != "none", episode.details), now_s
                )
        for condition in self._open.values():
            condition.yields_to = planned.yields_to.get(condition.episode.kind.name, frozenset())
            if condition.priority != "none":
                self._deserve_alert(condition)

    def turn_to_prepare(self, step: Step) -> Turn | None:
        declared = self.planned.declared
        if not (declared and declared.prepares) or self.detector is None or self._settings_changed:
            return None
        ready = has_products(step, declared.needs)
        return (self.detector, view_of(step, declared.package)) if ready else None

    def process(
        self, step: Step, turn: Turn | None, guard: Guard
    ) -> tuple[list[Event], Turn | None]:
        """Keep what it did only if all of it is sound. Also gives the turn to conclude, if any."""
        planned, declared = self.planned, self.planned.declared
        if declared is None:
            return self._fail(step, DetectorFault(planned.problem)) if planned.problem else [], None
        if step.start_s < self._retry_at_s:
            return [], None
        if turn and turn[0] is self.detector:
            view = turn[1]
        elif has_products(step, declared.needs):
            view = view_of(step, declared.package)
        else:
            # The provider has failed, and its own alert covers this.
            self.detector = self._saved = None
            return [Interrupted()], None
        self._guard = guard
        try:
            events = guard.call(self.call_for(step), self._process, (declared, step, view))
        except BaseException as error:
            return self._fail(step, error), None
        if self._retry_wait_s and step.start_s >= self._retry_at_s + _RECOVERED_AFTER_S:
            self._retry_wait_s = 0.0
            events.append(Recovered())
        assert self.detector is not None
        return events, (self.detector, view) if declared.concludes else None

    def conclude(self, step: Step, turn: Turn, guard: Guard) -> list[Event]:
        try:
            return guard.call(self.call_for(step), self._conclude, turn)
        except BaseException as error:
            return self._fail(step, error)

    def call_for(self, step: Step) -> Call:
        self._call.shadow, self._call.step_s = is_shadow(step), step.start_s
        return self._call

    def record(self, step: Step, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Began):
                self._begin(event, step.end_s)
            elif isinstance(event, Ended):
                if condition := self._open.pop(event.kind.name, None):
                    self._close(condition, event.end_s)
            elif isinstance(event, Interrupted):
                self._close_episodes(step.start_s)
                self.started_s = step.start_s
                if event.failure and not self._failure:
                    self._open_failure(step, event.failure)
            elif isinstance(event, Recovered):
                self._close_failure(step.end_s)

    def close(self, now_s: float) -> None:
        self._close_episodes(now_s)
        self._close_failure(now_s)

    def _process(self, work: tuple[Declaration, Step, Step]) -> list[Event]:
        """All that may run the plugin's code is in here, under the guard."""
        declared, step, view = work
        events: list[Event] = []
        if self._saved is not None:
            self._restore()
        if self.detector is None:
            events.append(Interrupted())
            self._last_beat_s = {}
            self.detector = declared.detector(self.planned.settings)  # type: ignore[arg-type]
        elif self._settings_changed:
            self.detector.settings = self.planned.settings
        self._settings_changed = False
        self.detector.process(view)
        provided, reports = output_of(view)
        if reports:
            events += take_reports(declared, reports)
        if provided or declared.provides:
            check_products(declared, provided, step, self._last_beat_s)
            for name in provided:
                if name not in self.planned.superseded:
                    publish(step, name, provided[name])
        return events

    def _conclude(self, turn: Turn) -> list[Event]:
        detector, view = turn
        detector.conclude(view)
        reports, declared = output_of(view)[1], self.planned.declared
        return [*take_reports(declared, reports)] if reports and declared else []

    def _fail(self, step: Step, error: BaseException) -> list[Event]:
        cause = _cause(error)
        self.detector = self._saved = None
        longest_s = _LONGEST_CRITICAL_RETRY_S if self.planned.critical else _LONGEST_RETRY_S
        self._retry_wait_s = min(2 * self._retry_wait_s or _FIRST_RETRY_S, longest_s)
        self._retry_at_s = step.end_s + self._retry_wait_s if self.planned.declared else step.end_s
        return [Interrupted(cause, error)]

    def _begin(self, report: Began, now_s: float) -> None:
        name = report.kind.name
        if (condition := self._open.get(name)) is None:
            episode = Episode(report.kind, self.planned.name, report.start_s, now_s)
            yields_to = self.planned.yields_to.get(name, frozenset())
            condition = self._open[name] = AlarmCondition(
                episode, self.version, yields_to=yields_to
            )
            if self.planned.enabled:
                self.opened.append(condition)
                self.changed = True
        condition.episode.details.update(report.details)
        if report.alert:
            self._deserve_alert(condition)

    def _deserve_alert(self, condition: AlarmCondition) -> None:
        priority = self.planned.priorities.get(
            condition.episode.kind.name, condition.episode.kind.priority
        )
        if priority != condition.priority:
            condition.priority, self.changed = priority, True

    def _close(self, condition: AlarmCondition, end_s: float) -> None:
        condition.episode.end_s = max(end_s, condition.episode.start_s)
        self.changed = True

    def _close_episodes(self, now_s: float) -> list[AlarmCondition]:
        conditions, self._open = list(self._open.values()), {}
        for condition in conditions:
            self._close(condition, now_s)
        return conditions

    def _open_failure(self, step: Step, cause: str) -> None:
        name, place = self.planned.name, describe_bed(self._call.bed_key)
        log.error("Plugin %s failed on %s, and will be tried again: %s", name, place, cause)
        episode = Episode(PLUGIN_FAILED, self.planned.name, step.start_s, step.end_s)
        episode.details = {"plugin": self.planned.name, "cause": cause}
        self._failure = AlarmCondition(episode, self.version, PLUGIN_FAILED.priority)
        self.opened.append(self._failure)
        self.changed = True

    def _close_failure(self, now_s: float) -> None:
        if self._failure:
            self._close(self._failure, now_s)
        self._failure = None

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the plugin's objects apart, so that one that cannot be saved spoils no other."""
        saved = self._saved if self.detector is None else self._pickled(self.detector)
        return {
            **self.__dict__,
            "planned": (self.planned.name, self.planned.enabled, self._pickled(self.planned)),
            "detector": self.version,
            "_saved": saved,
            "_guard": Guard(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        name, enabled, planned = state["planned"]
        self.__dict__.update(state, planned=Planned(name, enabled), detector=None)
        try:
            self.planned = pickle.loads(planned)
        except BaseException as error:
            log.warning("The state of plugin %s cannot be saved: %s", name, _cause(error))
        if self.version != state["detector"]:
            self._saved = None

    def _pickled(self, thing: object) -> bytes:
        try:
            if thing is self.detector:
                return self._guard.call(self._call, pickle.dumps, thing)
            return pickle.dumps(thing)
        except BaseException as error:
            log.debug("Plugin %s cannot be saved: %s", self.planned.name, _cause(error))
            return b""

    def _restore(self) -> None:
        saved, self._saved = self._saved, None
        try:
            self.detector = pickle.loads(saved or b"")
        except Exception as error:
            log.warning(
                "The state of plugin %s cannot be loaded, so it restarts: %s",
                self.planned.name,
                _cause(error),
            )


def prepare(batch: Sequence[tuple[Runner, Step]], guard: Guard) -> list[Turn | None]:
    """Show each class of detector all the steps that it is about to process."""
    turns = [runner.turn_to_prepare(step) for runner, step in batch]
    by_class: dict[type[Detector] | None, list[Turn]] = defaultdict(list)
    first: dict[type[Detector] | None, Call] = {}
    for (runner, step), turn in zip(batch, turns, strict=True):
        if turn:
            by_class[kind := runner.planned.detector].append(turn)
            if kind not in first:
                first[kind] = replace(runner.call_for(step), bed_key=None, step_s=0.0)
    for kind, call in first.items():
        try:
            if kind and guard.allows(call):
                guard.call(call, kind.prepare, by_class[kind])
        except BaseException as error:
            # Each step is now processed alone, so only the stream at fault will fail.
            log.warning("Plugin %s could not prepare a batch: %s", call.name, _cause(error))
    return turns


def _cause(error: BaseException) -> str:
    """A user's Ctrl-C goes on its way. The live guard lets none through, as it has no user."""
    if isinstance(error, KeyboardInterrupt):
        raise error
    return str(error) if type(error) is DetectorFault else cause_of(error)
