"""Finding the installed plugins."""

from __future__ import annotations

import logging
from functools import cached_property
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any

import pluggy

from ..core.errors import WardbeatError
from . import hooks
from .training import Trainer

if TYPE_CHECKING:
    from .connectors import Journal, Sink, Source
    from .declaration import Declaration
    from .detector import Detector
    from .evaluation import EvaluationTask
    from .pages import ConsolePage
    from .recordings import RecordingFormat

log = logging.getLogger(__name__)


class Installed(dict[str, "type[Detector]"]):
    """Detector classes by name."""

    declared: dict[type[Detector], Declaration]
    refused: dict[str, str]
    """What is wrong with each that was left out, for the wards that have it enabled."""


class Host:
    """The plugins of the `wardbeat` entry-point group. A broken one is reported and left out."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._manager = pluggy.PluginManager(hooks.PROJECT)
        self._manager.add_hookspecs(hooks)
        for entry in sorted(entry_points(group=hooks.PROJECT), key=lambda entry: entry.value):
            try:
                if not self._manager.has_plugin(entry.value):
                    self._manager.register(entry.load(), entry.value)
            except BaseException as error:
                self._report(entry.value, error)

    @cached_property
    def detectors(self) -> dict[str, type[Detector]]:
        """Detector classes by name."""
        from .declaration import declaration_of

        installed = Installed()
        installed.declared, installed.refused = {}, {}
        for name, detector in self._collect("wardbeat_detectors", "name").items():
            try:
                installed.declared[detector] = declaration_of(detector)
                installed[name] = detector
            except WardbeatError as error:
                installed.refused[name] = str(error)
                self._report(ascii(name).strip("'"), error)
        return installed

    @cached_property
    def sources(self) -> dict[str, type[Source]]:
        """Source classes by type."""
        return self._collect("wardbeat_sources", "type")

    @cached_property
    def sinks(self) -> dict[str, type[Sink]]:
        """Sink classes by type."""
        return self._collect("wardbeat_sinks", "type")

    @cached_property
    def journals(self) -> dict[str, type[Journal]]:
        """Journal classes by type."""
        return self._collect("wardbeat_journals", "type")

    @cached_property
    def recording_formats(self) -> dict[str, RecordingFormat]:
        """Recording formats by name."""
        from .recordings import RecordingFormat

        return self._collect("wardbeat_recording_formats", "name", RecordingFormat)

    @cached_property
    def evaluation_tasks(self) -> dict[str, EvaluationTask[Any]]:
        """Evaluation tasks by name."""
        from .evaluation import EvaluationTask

        return self._collect("wardbeat_evaluation_tasks", "name", EvaluationTask)

    @cached_property
    def trainers(self) -> dict[str, Trainer]:
        """Trainers by name."""
        return self._collect("wardbeat_trainers", "name", Trainer)

    @cached_property
    def console_pages(self) -> dict[str, ConsolePage]:
        """Console pages by path."""
        from .pages import ConsolePage

        return self._collect("wardbeat_console_pages", "path", ConsolePage)

    def call(self, hook: str, **arguments: Any) -> list[tuple[str, Any]]:
        """Call each implementation of a hook apart, so that one's error stops no other.

        Returns the name and the answers of each plugin that did not fail.
        """
        answers = []
        for each in getattr(self._manager.hook, hook).get_hookimpls():
            try:
                answer = each.function(*(arguments[name] for name in each.argnames))
                answers.append((each.plugin_name, list(answer or ())))
            except BaseException as error:
                self._report(each.plugin_name, error)
        return answers

    def _collect(self, hook: str, key: str, expected: type = type) -> dict[str, Any]:
        what = "classes" if expected is type else f"{expected.__name__} objects"
        found: dict[str, Any] = {}
        # Built-ins come first, so that a third party cannot displace one by taking its name.
        answers = sorted(self.call(hook), key=lambda answer: not answer[0].startswith("wardbeat."))
        for plugin, classes in answers:
            for each in classes:
                name = getattr(each, key, None)
                if not isinstance(each, expected) or not isinstance(name, str):
                    self._report(plugin, WardbeatError(f"{hook} must give {what} with a {key}"))
                elif found.setdefault(name, each) is not each:
                    self._report(plugin, WardbeatError(f"the {key} {name!r} is already taken"))
        return found

    def _report(self, plugin: str, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt):
            raise error
        cause = f"{type(error).__name__}: {error}"
        problem = f"Plugin {plugin} failed to load ({cause}). Repair or uninstall it."
        self.problems.append(problem)
        log.warning(problem)
