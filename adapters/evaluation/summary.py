"""Scores of many records as one document, which is also what `--json` prints."""

from collections import Counter, defaultdict
from typing import Any

from .alarms import challenge_score
from .counts import DetectionCounts
from .episodes import FindingCounts
from .record_evaluation import Score
from .rhythms import BUILT_IN, Scoring

_DAY_S = 86400
_WORST = 3


def summarise(scores: list[Score], scoring: Scoring = BUILT_IN) -> dict[str, Any]:
    """Gross figures weigh every beat, episode or second alike, whichever record it is in."""
    by_task: dict[str, dict[str, DetectionCounts]] = defaultdict(dict)
    findings: dict[str, FindingCounts] = defaultdict(FindingCounts)
    caveats: dict[str, list[str]] = defaultdict(list)
    for score in scores:
        for task, task_counts in score.counts.items():
            by_task[task][score.record] = task_counts
        for kind, amount in score.findings.items():
            findings[kind] += amount
        for caveat in score.caveats:
            caveats[caveat].append(score.record)
    scored_s = sum(score.scored_s for score in scores)
    alarms = [
        t for task, each in by_task.items() if task.endswith("_alarms") for t in each.values()
    ]
    return {
        "scored_s": round(scored_s, 3),
        "gross": {
            task: _figures(sum(each.values(), DetectionCounts())) for task, each in by_task.items()
        },
        "challenge_score": _rounded(challenge_score(alarms)),
        "confusion": dict(sorted(sum((score.confusion for score in scores), Counter()).items())),
        "findings": _findings(findings, scored_s, scoring),
        "false_alerts_per_day": _false_alerts_per_day(findings, scored_s),
        "worst": {task: _worst(each) for task, each in by_task.items()},
        "caveats": dict(caveats),
        "records": [_record(score, scoring) for score in scores],
    }


def _record(score: Score, scoring: Scoring) -> dict[str, Any]:
    return {
        "record": score.record,
        "input": "signal" if score.from_signal else "annotations",
        "scored_s": round(score.scored_s, 3),
        "tasks": {task: _figures(task_counts) for task, task_counts in score.counts.items()},
        "findings": _findings(score.findings, score.scored_s, scoring),
        "false_alerts_per_day": _false_alerts_per_day(score.findings, score.scored_s),
    }


def _figures(task_counts: DetectionCounts) -> dict[str, float | None]:
    return {name: _rounded(value) for name, value in task_counts.figures().items()}


def _findings(
    findings: dict[str, FindingCounts], scored_s: float, scoring: Scoring
) -> dict[str, Any]:
    return {
        kind: {
            "episodes": amount.episodes,
            "duration_s": _rounded(amount.duration_s),
            "alerts": amount.alerts.total(),
            "alerts_by_priority": dict(amount.alerts),
            "alerts_per_day": _rounded(amount.alerts.total() * _DAY_S / scored_s),
            "false_alerts": amount.false_alerts if scoring.true_under(kind) else None,
        }
        for kind, amount in sorted(findings.items())
    }


def _false_alerts_per_day(findings: dict[str, FindingCounts], scored_s: float) -> float | None:
    false = sum(amount.false_alerts for amount in findings.values())
    return _rounded(false * _DAY_S / scored_s) if scored_s else None


def _worst(counts: dict[str, DetectionCounts]) -> list[str]:
    """The records with the most errors, as those weigh most on the gross figure."""
    errors = Counter({record: each.missed + each.false for record, each in counts.items()})
    return [record for record, count in errors.most_common(_WORST) if count]


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
