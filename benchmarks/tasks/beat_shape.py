"""The figures of the `beat_shape` plugin on the test split."""

from pathlib import Path

from wardbeat.adapters.evaluation.batch import run_task
from wardbeat.adapters.evaluation.folder import list_records
from wardbeat.adapters.evaluation.record_evaluation import Conditions
from wardbeat.adapters.evaluation.tasks import beat_shape
from wardbeat.engine import Profile, WardbeatError


def rows(data: Path) -> list[tuple[str, str, str]]:
    conditions = Conditions(Profile.load().only("beat_shape"))
    summary = run_task(beat_shape.TASK, list_records(data / "mitdb", "test"), conditions)
    if summary["unscored"]:
        raise WardbeatError(f"Some records were not scored: {summary['unscored']}")
    fit, by_class = summary["fit"], summary["fit_by_class"]
    return [
        (
            f"Ten Gaussians: median correlation, {fit['templates']} templates of `mitdb`",
            f"{fit['correlation']:.4f} (N {by_class['N']['correlation']:.4f}, "
            f"V {by_class['V']['correlation']:.4f}; a tenth under {fit['tenth_percentile']:.4f})",
            "0.998",
        ),
        ("Median squared error, the same", f"{fit['squared_error_percent']:.2f}%", "0.49%"),
        (
            "One PVC form or several, where the header of `mitdb` says which",
            f"{summary['forms_agreed']} of {summary['forms_noted']} records agree",
            "none",
        ),
        (
            f"Lasting changes of shape, {len(summary['records'])} records of `mitdb`",
            f"{summary['shape_changes']}, with no marks to judge them by",
            "none",
        ),
    ]
