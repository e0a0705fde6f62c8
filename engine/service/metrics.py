"""Prometheus metrics. They are open to all, so no label names a patient or a bed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ..admin.status import OUTCOMES
from ..admin.status.problems import beds_not_in_census, counted_alerts
from ..core.health_reports import AnalysisReport, NodeReport
from ..core.kinds import NOT_MONITORED


def render(metrics: Iterable[Metric]) -> bytes:
    class Snapshot(Collector):
        def collect(self) -> Iterable[Metric]:
            return metrics

    return generate_latest(Snapshot())


def of_store(status: dict[str, Any]) -> Iterator[Metric]:
    """Gauges of the whole store, which are missing while it is away."""

    def per_sink(key: str) -> dict[str, float]:
        return {name: sink[key] for name, sink in status["sinks"].items()}

    yield _gauge("problems", "Problems that `wardbeat status` lists", len(status["problems"]))
    yield _gauge("unserved", "Partitions and sinks that no node serves", len(status["unserved"]))
    yield _gauge("lag_seconds", "Age of the oldest message not yet analysed", status["lag_s"])
    yield _gauge("journal_backlog", "Messages that wait for analysis", status["backlog"])
    yield _gauge("beds", "Beds", Counter(bed["state"] for bed in status["beds"]), "state")
    late = sum(bed["late"] for bed in status["beds"])
    yield _gauge("late_beds", "Beds whose signal is old when it arrives", late)
    unmonitored = len(counted_alerts(status, NOT_MONITORED.name))
    yield _gauge("unmonitored_beds", "Beds not monitored, unless deliberately", unmonitored)
    unknown = len(beds_not_in_census(status))
    yield _gauge("beds_not_in_census", "Monitors' beds that ADT has never named", unknown)
    silent = {name: source["silent"] for name, source in status["sources"].items()}
    yield _gauge("source_silent", "1 while all of a source's beds are silent", silent, "source")
    yield _gauge("open_alerts", "Open alerts", status["open_alerts"], "kind")
    yield _gauge("outbox_pending", "Findings that wait for delivery", per_sink("pending"), "sink")
    yield _gauge("outbox_dead", "Findings that were rejected for good", per_sink("dead"), "sink")
    held = {name: bool(problem) for name, problem in per_sink("problem").items()}
    yield _gauge("sink_failing", "1 while a sink takes no findings", held, "sink")
    growing = per_sink("backlog_growing")
    yield _gauge("sink_backlog_growing", "1 while a sink's backlog keeps growing", growing, "sink")


def of_node(
    node: NodeReport, analysis: AnalysisReport, ready: bool, restarts: int
) -> Iterator[Metric]:
    """What this node knows without asking the store."""
    yield _gauge("ready", "1 while messages are accepted and analysed", ready)
    damaged = node.store_damaged or analysis.store_damaged
    yield _gauge("store_damaged", "1 once this node has met damage in the store", damaged)
    delivered = {name: sink.delivered for name, sink in node.sinks.items()}
    yield _counter("delivered", "Findings delivered", delivered, "sink")
    yield _counter("alerts", "Alerts raised", analysis.alerts, "priority")
    yield _counter("plugin_seconds", "Time spent in a detector", analysis.plugin_seconds, "plugin")
    yield CounterMetricFamily("wardbeat_analysis_restarts", "Restarts of the analysis", restarts)
    messages = CounterMetricFamily("wardbeat_messages", "Messages", labels=["source", "outcome"])
    for name, source in node.sources.items():
        for outcome in OUTCOMES:
            messages.add_metric([name, outcome], getattr(source, outcome))
    yield messages


def _gauge(name: str, meaning: str, value: float | Mapping[str, float], label: str = "") -> Metric:
    if not isinstance(value, Mapping):
        return GaugeMetricFamily(f"wardbeat_{name}", meaning, value)
    return _filled(GaugeMetricFamily(f"wardbeat_{name}", meaning, labels=[label]), value)


def _counter(name: str, meaning: str, values: Mapping[str, float], label: str) -> Metric:
    return _filled(CounterMetricFamily(f"wardbeat_{name}", meaning, labels=[label]), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
