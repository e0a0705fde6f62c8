"""QT against marked wave boundaries, as the QT Database and LUDB have them."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import wfdb
from numpy.typing import NDArray

from wardbeat.engine import EvaluationRecord, EvaluationTask, Measurement, WardbeatError

from . import comments

Floats: TypeAlias = NDArray[np.float64]

_BEAT = re.compile(r"\(N\)\(?t+\)")
"""In WFDB symbols: brackets are the ends of a wave, and a biphasic T wave has two peaks."""
_SAME_BEAT_S = 0.15
_LONGEST_QT_S = 1.0
_LONG_QT_MS = 480


@dataclass(frozen=True)
class Errors:
    """Of one record, in ms: measured less marked."""

    record: str
    fibrillating: bool
    marked_beats: int
    long: bool
    """Whether its marked QT is long, where a pull towards the usual would show."""
    qt: float | None
    qrs_duration: float | None
    qrs_onsets: Floats
    t_ends: Floats
    reason: str | None
    """Why there is no QT."""


def summarise(scored: list[Errors]) -> dict[str, Any]:
    marked = [each for each in scored if each.marked_beats]
    counted = [each for each in marked if not each.fibrillating]
    fibrillating = [each for each in marked if each.fibrillating]
    measured = [each for each in counted if each.qt is not None]
    return {
        "records": len(counted),
        "measured": len(measured),
        "reasons": dict(Counter(each.reason for each in counted if each.qt is None)),
        "qt_error_ms": _spread([each.qt for each in measured]),
        "long_records": sum(each.long for each in counted),
        "long_measured": sum(each.long for each in measured),
        "long_qt_error_ms": _spread([each.qt for each in measured if each.long]),
        "qrs_duration_error_ms": _spread([each.qrs_duration for each in measured]),
        "beats": sum(each.marked_beats for each in counted),
        "beats_measured": sum(len(each.t_ends) for each in counted),
        "qrs_onset_error_ms": _beat_spread([each.qrs_onsets for each in counted]),
        "t_end_error_ms": _beat_spread([each.t_ends for each in counted]),
        "af_records": len(fibrillating),
        "af_records_measured": sum(each.qt is not None for each in fibrillating),
        "without_t_ends": [each.record for each in scored if not each.marked_beats],
        "qt_error_ms_by_record": {each.record: each.qt for each in counted},
    }


def describe(summary: dict[str, Any]) -> str:
    def error(title: str, name: str) -> str:
        if not (figures := summary[f"{name}_error_ms"]):
            return f"  {title} error: too few to say"
        within = figures.get("sd_within_records")
        pooled = f"  {title} error: {figures['mean']:.1f} +- {figures['sd']:.1f} ms"
        return pooled if within is None else f"{pooled}; within a record, +- {within:.1f} ms"

    lines = [
        f"Records without AF that got a QT: {summary['measured']} of {summary['records']}",
        *(f"  None for {reason}: {count}" for reason, count in summary["reasons"].items()),
        error("QT", "qt"),
        error("QRS duration", "qrs_duration"),
        f"Of those marked over {_LONG_QT_MS} ms: "
        f"{summary['long_measured']} of {summary['long_records']}",
        error("QT", "long_qt"),
        f"Marked beats that got a QT: {summary['beats_measured']} of {summary['beats']}",
        error("QRS onset", "qrs_onset"),
        error("T end", "t_end"),
    ]
    if count := summary["af_records"]:
        lines.append(f"Records in AF that got a QT: {summary['af_records_measured']} of {count}")
    if names := summary["without_t_ends"]:
        lines.append(f"Left out, with no T end marked: {', '.join(names)}")
    return "\n".join(lines)


def score(record: EvaluationRecord) -> Errors:
    onsets_s, qrs_ends_s, t_ends_s = _marks_s(record).T
    results = record.analyse({"qt": {"list_beats": True}}, whole_minutes=True)

    def error_ms(kind: str, marked_s: Floats) -> float | None:
        """Over the marked beats, each against the value that was charted for its minute."""
        charted_ms = np.full(len(onsets_s), np.nan)
        for each in results.measurements:
            if each.kind.name == kind:
                charted_ms[(each.start_s <= onsets_s) & (onsets_s < each.time_s)] = each.value
        errors_ms = (charted_ms - 1000 * marked_s)[~np.isnan(charted_ms)]
        return round(float(errors_ms.mean()), 1) if len(errors_ms) else None

    found_onsets_s, found_qt_s = _listed_beats_s(results.measurements)
    marked, found = np.nonzero(np.abs(onsets_s[:, np.newaxis] - found_onsets_s) < _SAME_BEAT_S)
    reasons = [
        str(e.details["reason"]) for e in results.episodes if e.kind.name == "qt_unavailable"
    ]
    return Errors(
        record.name,
        "atrial fibrillation" in comments(record),
        len(onsets_s),
        bool(len(onsets_s) and 1000 * np.mean(t_ends_s - onsets_s) > _LONG_QT_MS),
        error_ms("qt", t_ends_s - onsets_s),
        error_ms("qrs_duration", qrs_ends_s - onsets_s),
        1000 * (found_onsets_s[found] - onsets_s[marked]),
        1000 * ((found_onsets_s + found_qt_s)[found] - t_ends_s[marked]),
        reasons[0] if reasons else None,
    )


def _listed_beats_s(measurements: list[Measurement]) -> tuple[Floats, Floats]:
    """The QRS onset and the QT of each beat."""
    lists = [each.details for each in measurements if each.kind.name == "qt_variability"]
    onsets_s, qt_ms = (
        np.array([word for details in lists for word in str(details[name]).split()], float)
        for name in ("qrs_onsets_s", "qt_ms")
    )
    return onsets_s, qt_ms / 1000


def _marks_s(record: EvaluationRecord) -> Floats:
    """A row for each beat that is not ectopic and has its QRS onset, QRS end and T end marked."""
    usual = "q1c" if record.file("q1c").is_file() else (record.lead or "ii").lower()
    annotator = record.annotator or usual
    name = record.file(annotator).name
    if not record.file(annotator).is_file():
        raise WardbeatError(
            f"Its wave boundaries {name} are missing. Add them, or name others with --annotator."
        )
    try:
        marks = wfdb.rdann(str(record.file("hea").with_suffix("")), annotator)
        symbols, times_s = "".join(marks.symbol), marks.sample / marks.fs
    except Exception:  # The library has no error type of its own.
        raise WardbeatError(f"Its annotations {name} are damaged. Copy them again.") from None
    if "(" not in symbols:
        raise WardbeatError(f"{name} marks no wave boundaries. Name others with --annotator.")
    rows = [times_s[[m.start(), m.start() + 2, m.end() - 1]] for m in _BEAT.finditer(symbols)]
    return np.array([row for row in rows if np.ptp(row) < _LONGEST_QT_S]).reshape(-1, 3)


def _spread(errors_ms: Any) -> dict[str, float] | None:
    if len(errors_ms) < 2:
        return None
    return {"mean": float(np.mean(errors_ms)), "sd": float(np.std(errors_ms, ddof=1))}


def _beat_spread(by_record: list[Floats]) -> dict[str, float] | None:
    """Papers on the QT Database give the mean of each record's deviation, which hides its bias."""
    within = [np.std(errors_ms, ddof=1) for errors_ms in by_record if len(errors_ms) > 1]
    pooled = _spread(np.concatenate(by_record)) if within else None
    return pooled and pooled | {"sd_within_records": float(np.mean(within))}


TASK = EvaluationTask("qt", score, summarise, describe)
