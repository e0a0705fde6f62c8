"""What counts as a problem, each with its cure."""

from collections.abc import Collection, Iterator
from typing import Any

from ..config import Config
from ..health_reports import AnalysisReport, NodeReport
from ..store.damage import DAMAGED
from .cluster import differing_settings
from .limits import intake_refusal

_LAGGING_S = 10


def find_problems(
    status: dict[str, Any],
    engines: Collection[NodeReport],
    analysis: AnalysisReport,
    config: Config,
) -> Iterator[str]:
    for report in (*engines, analysis):
        yield from report.problems
    yield from _of_engine(status, engines, analysis, config)
    yield from _of_beds(status)
    yield from _of_sinks(status, config)


def _of_engine(
    status: dict[str, Any],
    engines: Collection[NodeReport],
    analysis: AnalysisReport,
    config: Config,
) -> Iterator[str]:
    if not status["running"]:
        yield "The engine is not running. Start it with `wardbeat serve`."
    elif not (engines and all(each.is_fresh for each in engines)):
        yield "The engine does not report: it is starting, stuck, or its disk is full."
    elif status["unserved"]:
        yield (
            f"No node serves: {', '.join(status['unserved'])}. "
            "If that lasts, start one with `wardbeat serve --role`."
        )
    elif not analysis.is_fresh:
        yield "The analysis does not report: it is starting or stuck. See the log."
    if status["store_damaged"]:
        yield DAMAGED
    if differing := differing_settings(engines):
        yield f"The nodes differ in {', '.join(differing)}. Give them the same configuration."
    pending = sum(sink["pending"] for sink in status["sinks"].values())
    if refusal := intake_refusal(config, status["backlog"], pending):
        yield refusal
    if status["lag_s"] > _LAGGING_S:
        yield f"The analysis is {status['lag_s']:.0f} s behind the feeds."
    if analysis.faults:
        yield f"The engine had to restart a bed {analysis.faults} times. See the log."


def _of_beds(status: dict[str, Any]) -> Iterator[str]:
    if late := sum(bed["late"] for bed in status["beds"]):
        yield (
            f"The signal of {late} beds is old when it arrives, and old alerts may page nobody. "
            "Unless it is a replay, check the monitors' clocks and time zone."
        )
    if failed := status["open_alerts"].get("plugin_failed"):
        yield f"{failed} plugin_failed alerts are open. See `wardbeat alerts --open`."


def _of_sinks(status: dict[str, Any], config: Config) -> Iterator[str]:
    for name, sink in status["sinks"].items():
        if name not in config.sinks:
            yield f"Findings wait for sink {name}, which is no longer configured."
        if sink["problem"]:
            yield f"Delivery to sink {name} is failing, and is retried: {sink['problem']}"
        if sink["dead"]:
            yield f"Sink {name} has {sink['dead']} dead letters. See `wardbeat outbox`."
