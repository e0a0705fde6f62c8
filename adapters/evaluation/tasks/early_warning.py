"""Each minute's risks, against the onsets that the annotations show to have followed."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from wardbeat.engine import EvaluationRecord, EvaluationTask, Results, Span

from . import comments
from .forecasts import Forecast, figures
from .onsets import events

_AF_FOLLOWS = {"just-before-af": True, "far-from-af": False, "no-paf": False}
"""By a record's label, as in the PAF Prediction Challenge."""
_SHORTEST_S = {"af": 30}


def summarise(scores: list[dict[str, Forecast]]) -> dict[str, Any]:
    by_risk = defaultdict(list)
    for forecasts in scores:
        for name, each in forecasts.items():
            by_risk[name].append(each)
    risks = {name: figures(forecasts) for name, forecasts in by_risk.items()}
    return {"records": len(scores), "risks": risks}


def describe(summary: dict[str, Any]) -> str:
    parts = ["\n".join(_lines(name, risk)) for name, risk in summary["risks"].items()]
    return "\n\n".join([*parts, f"Records scored: {summary['records']}."])


def shown(area: dict[str, Any] | None) -> str:
    if area is None:
        return "-"
    interval = " ({:.2f} to {:.2f})".format(*area["ci95"]) if area["ci95"] else ""
    return f"{area['value']:.2f}{interval}"


def to_forecast(records: list[EvaluationRecord]) -> list[EvaluationRecord]:
    """The challenge's continuations begin at the onset."""
    return [record for record in records if record.row.get("label") != "continuation-with-af"]


def forecast(record: EvaluationRecord) -> dict[str, Forecast]:
    """Those of the record's risks that its annotations can judge."""
    if (label := record.row.get("label", "")) in _AF_FOLLOWS:
        results = record.analyse(whole_minutes=True)
        found = {"af": [Span(results.duration_s, math.inf)] if _AF_FOLLOWS[label] else []}
    else:
        found = events(record.reference, comments(record))
        results = record.analyse(annotated_beats=True)
    patient = record.row.get("subject") or record.name
    return {f"{event}_risk": _follow(patient, event, results, found[event]) for event in found}


def _follow(patient: str, event: str, results: Results, spans: list[Span]) -> Forecast:
    charted = {m.time_s: m.value for m in results.measurements if m.kind.name == f"{event}_risk"}
    times_s = np.arange(60.0, max([results.duration_s, *charted]) + 1e-6, 60)
    risks = np.array([charted.get(time_s, np.nan) for time_s in times_s.tolist()])
    onsets_s = [span.start_s for span in spans if span.duration_s >= _SHORTEST_S.get(event, 0)]
    return Forecast(patient, times_s, risks, spans, np.array(onsets_s, float))


def _lines(name: str, risk: dict[str, Any]) -> Iterable[str]:
    yield (
        f"{name}: {risk['onsets']} onsets in {risk['patients_with_onsets']} patients. "
        f"Of {risk['minutes']} minutes clear of the event, {risk['minutes_without_risk']} had no "
        "risk."
    )
    if risk["auc"]:
        yield _row("Minutes before", "AUC (95% interval)", "Within a patient")
        for each in [*risk["horizons"], risk]:
            minutes = format(each["minutes_before"], "g") if each is not risk else "0.5 to 4.5"
            yield _row(minutes, shown(each["auc"]), shown(each["auc_within_patients"]))
    yield _row("Mean risk", "Onset followed", "Minutes")
    for each in risk["calibration"]:
        yield _row(f"{each['mean_risk']:.3f}", f"{each['observed']:.3f}", each["minutes"])
    yield _row("Threshold", "Onsets foreseen", "False warnings a day", "Time under warning")
    for each in risk["warnings"]:
        per_day, time = f"{each['false_per_day']:.1f}", f"{each['share_of_time']:.1%}"
        yield _row(each["threshold"], each["onsets_foreseen"], per_day, time)


def _row(*cells: object) -> str:
    return "  " + "".join(f"{cell!s:22}" for cell in cells).rstrip()


TASK = EvaluationTask("early_warning", forecast, summarise, describe, select=to_forecast)
