"""How well ten Gaussians fit each beat family, and the PVC forms against the header's notes."""

from collections import defaultdict
from statistics import median
from typing import Any

import numpy as np

from wardbeat.engine import EvaluationRecord, EvaluationTask

from . import comments


def summarise(scored: list[dict[str, Any]]) -> dict[str, Any]:
    families = [family for record in scored for family in record["families"]]
    noted = [record for record in scored if record["multiform_noted"] is not None]
    return {
        "fit": _fits(families),
        "fit_by_class": {
            label: _fits([family for family in families if family["class"] == label])
            for label in sorted({family["class"] for family in families})
        },
        "forms_noted": len(noted),
        "forms_agreed": sum(each["multiform_noted"] == (each["pvc_forms"] > 1) for each in noted),
        "shape_changes": sum(record["shape_changes"] for record in scored),
        "records": scored,
    }


def describe(summary: dict[str, Any]) -> str:
    lines = [
        f"{title}: {fit['templates']} templates, median correlation {fit['correlation']:.4f} "
        f"(worst tenth under {fit['tenth_percentile']:.4f}), "
        f"median squared error {fit['squared_error_percent']:.2f}%"
        for title, fit in {"All": summary["fit"], **summary["fit_by_class"]}.items()
        if fit
    ]
    if noted := summary["forms_noted"]:
        lines.append(
            f"One PVC form or several, as the header notes: {summary['forms_agreed']} of {noted}"
        )
    lines.append(f"Lasting changes of shape: {summary['shape_changes']}")
    if empty := [record["record"] for record in summary["records"] if not record["families"]]:
        lines.append(f"No family was found in: {', '.join(empty)}")
    return "\n".join(lines)


def score(record: EvaluationRecord) -> dict[str, Any]:
    """A family is fitted every minute. It counts once, with the median of its fits."""
    results = record.analyse(whole_minutes=True)
    families: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for measurement in results.measurements:
        for key, value in measurement.details.items():
            if key.startswith("family_"):
                _, number, name = key.split("_", 2)
                families[number][name].append(value)
    forms = [each.value for each in results.measurements if each.kind.name == "pvc_forms"]
    notes = comments(record)
    noted = "multiform" in notes or "uniform" in notes
    return {
        "record": record.name,
        "families": [
            {
                "class": family["class"][0],
                "correlation": median(family["correlation_percent"]) / 100,
                "squared_error_percent": median(family["squared_error_percent"]),
            }
            for family in families.values()
        ],
        "pvc_forms": round(forms[-1]) if forms else 0,
        "multiform_noted": "multiform" in notes if noted else None,
        "shape_changes": sum(each.kind.name == "beat_shape_change" for each in results.episodes),
    }


def _fits(families: list[dict[str, Any]]) -> dict[str, float] | None:
    if not families:
        return None
    correlations = [family["correlation"] for family in families]
    return {
        "templates": len(families),
        "correlation": median(correlations),
        "tenth_percentile": float(np.quantile(correlations, 0.1)),
        "squared_error_percent": median(family["squared_error_percent"] for family in families),
    }


TASK = EvaluationTask("beat_shape", score, summarise, describe)
