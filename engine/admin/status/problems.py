"""What counts as a problem, each with what to do."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from ...core.config import Config
from ...core.health_reports import AnalysisReport, NodeReport
from ...store.damage import DAMAGED
from .bed_alerts import HINTS
from .cluster import differing_settings
from .limits import intake_refusal

_LAGGING_S = 10
_BEDS_NAMED = 10


def find_problems(
    status: dict[str, Any],
    engines: Collection[NodeReport],
    analysis: AnalysisReport,
    config: Config,
) -> Iterator[str]:
    for report in (*engines, analysis):
        yield from report.problems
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
    if refusal := intake_refusal(config, status["backlog"]):
        yield refusal
    if status["lag_s"] > _LAGGING_S:
        yield f"The analysis is {status['lag_s']:.0f} s behind the feeds."
    if analysis.faults:
        yield f"The engine had to restart a bed {analysis.faults} times. See the log."
    yield from _of_beds(status)
    yield from _of_sinks(status, config)


def counted_alerts(status: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    return [
        each for each in status["bed_alerts"] if each["kind"] == kind and not each["deliberate"]
    ]


def beds_not_in_census(status: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        bed for bed in status["beds"] if bed["in_census"] is False and bed["state"] != "standby"
    ]


def name_beds(beds: Sequence[Mapping[str, Any]]) -> str:
    names = sorted(
        (bed["place"] or "no bed") + (f" at {bed['facility']}" if bed["facility"] else "")
        for bed in beds
    )
    more = len(names) - _BEDS_NAMED
    return ", ".join(names[:_BEDS_NAMED]) + (f" and {more} more" if more > 0 else "")


def _of_beds(status: dict[str, Any]) -> Iterator[str]:
    for kind, hint in HINTS.items():
        if alerts := counted_alerts(status, kind):
            yield (
                f"{alerts[0]['title']} ({kind}): {name_beds(alerts)}. {hint} "
                "`wardbeat alerts --open` gives the cause."
            )
    for name, source in status["sources"].items():
        if source["silent"]:
            yield f"All beds of source {name} are silent. Check its sender and the network."
    if unknown := beds_not_in_census(status):
        yield (
            f"ADT has never named these monitors' beds: {name_beds(unknown)}. Compare the names "
            "in `wardbeat census`, and map those that differ in the source's settings."
        )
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
        if sink["backlog_growing"]:
            yield (
                f"The backlog of sink {name} keeps growing, and is now {sink['pending']} findings. "
                "Mend or speed up its receiver, or send it less."
            )
        if sink["shedding"]:
            yield (
                f"The outbox of sink {name} is over limits.outbox_backlog: {sink['shed']} "
                "measurements have been dropped. Its alerts are kept. Mend the receiver."
            )
        if sink["dead"]:
            yield f"Sink {name} has {sink['dead']} dead letters. See `wardbeat outbox`."
