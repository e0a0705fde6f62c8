"""The figures of the `qt` plugin on the test splits."""

from pathlib import Path
from typing import Any

from wardbeat.adapters.evaluation.batch import run_task
from wardbeat.adapters.evaluation.folder import list_records
from wardbeat.adapters.evaluation.record_evaluation import Conditions
from wardbeat.adapters.evaluation.tasks import qt
from wardbeat.engine import Profile, WardbeatError


def rows(data: Path) -> list[tuple[str, str, str]]:
    def score(database: str, lead: str | None) -> dict[str, Any]:
        conditions = Conditions(Profile.load().only("qt"), lead=lead)
        summary = run_task(qt.TASK, list_records(data / database, "test"), conditions)
        if summary["unscored"]:
            raise WardbeatError(f"Some records were not scored: {summary['unscored']}")
        return summary

    def error(summary: dict[str, Any], name: str) -> str:
        figures = summary[f"{name}_error_ms"]
        return f"{figures['mean']:.1f} ± {figures['sd']:.1f} ms"

    def coverage(summary: dict[str, Any]) -> str:
        measured, records = summary["measured"], summary["records"]
        rest = ", ".join(f"{count} `{reason}`" for reason, count in summary["reasons"].items())
        return f"{measured} of {records}, {measured / records:.0%}; the rest: {rest or 0}"

    holter, strips = score("qtdb", None), score("ludb", "II")
    t_end = holter["t_end_error_ms"]
    return [
        ("Records with a QT, `qtdb`", coverage(holter), "none"),
        (
            f"T end, {holter['beats_measured']:,} of {holter['beats']:,} marked beats of `qtdb`",
            f"{t_end['mean']:.1f} ± {t_end['sd_within_records']:.1f} ms within a record; "
            f"± {t_end['sd']:.1f} ms pooled",
            "-1.6 ± 18.1 ms",
        ),
        (
            f"QT, {holter['long_measured']} of {holter['long_records']} records of `qtdb` "
            "that are marked over 480 ms",
            error(holter, "long_qt"),
            "none",
        ),
        ("Records with a QT, `ludb` in lead II without AF", coverage(strips), "none"),
        ("QT, the same records", error(strips, "qt"), "none"),
        ("QRS duration, the same records", error(strips, "qrs_duration"), "none"),
        (
            "Records in AF that got a QT, `ludb` in lead II",
            f"{strips['af_records_measured']} of {strips['af_records']}",
            "none",
        ),
    ]
