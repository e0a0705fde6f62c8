"""Scoring episodes by count and by duration, and alerts by whether they were true."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from wardbeat.adapters.common.spans import total_s, union, within, without
from wardbeat.engine import Episode, Reference, Results, Span

from .counts import DetectionCounts
from .rhythms import BUILT_IN, RhythmRule, Scoring


@dataclass
class FindingCounts:
    """How much of one kind of finding there was."""

    episodes: int = 0
    duration_s: float = 0.0
    alerts: Counter[str] = field(default_factory=Counter)
    """By priority."""
    false_alerts: int = 0

    def __add__(self, other: "FindingCounts") -> "FindingCounts":
        return FindingCounts(
            self.episodes + other.episodes,
            self.duration_s + other.duration_s,
            self.alerts + other.alerts,
            self.false_alerts + other.false_alerts,
        )


def span_of(episode: Episode) -> Span:
    return Span(episode.start_s, episode.detected_s if episode.end_s is None else episode.end_s)


def spans_of(results: Results, kinds: tuple[str, ...]) -> list[Span]:
    return union(span_of(episode) for episode in results.episodes if episode.kind.name in kinds)


def score_rhythms(
    reference: Reference, results: Results, scored: Span, scoring: Scoring = BUILT_IN
) -> dict[str, DetectionCounts]:
    """Counts by duration and by episode, for each rhythm that either side names."""
    counts = {}
    for name, rhythm in scoring.rhythms.items():
        real = within(union(_marked(reference, rhythm.own_marks)), scored)
        called = within(spans_of(results, rhythm.kinds), scored)
        if real or called:
            allowed = _marked(reference, rhythm.marks)
            counts[f"{name}_duration"] = by_duration(real, called, allowed)
            counts[f"{name}_episodes"] = _by_count(real, called, allowed, rhythm, results)
    return counts


def by_duration(real: list[Span], called: list[Span], allowed: list[Span]) -> DetectionCounts:
    missed, false = without(real, called), without(called, allowed)
    both_s = total_s(real) - total_s(missed)
    return DetectionCounts(both_s, total_s(missed), both_s, total_s(false), (), missed, false)


def count_findings(
    reference: Reference, results: Results, scored: Span, scoring: Scoring = BUILT_IN
) -> dict[str, FindingCounts]:
    findings: dict[str, FindingCounts] = defaultdict(FindingCounts)
    for episode in results.episodes:
        if span_of(episode).touches(scored):
            findings[episode.kind.name].episodes += 1
            findings[episode.kind.name].duration_s += total_s(within([span_of(episode)], scored))
    for alert in results.alerts:
        if alert.time_s >= scored.start_s:
            kind = alert.episode.kind.name
            marks = scoring.true_under(kind)
            true = any(map(span_of(alert.episode).touches, _marked(reference, marks)))
            findings[kind].alerts[alert.priority] += 1
            findings[kind].false_alerts += bool(marks) and not true
    return dict(findings)


def _marked(reference: Reference, marks: tuple[str, ...]) -> list[Span]:
    return [span for mark in marks for span in reference.rhythms.get(mark, [])]


def _by_count(
    real: list[Span], called: list[Span], allowed: list[Span], rhythm: RhythmRule, results: Results
) -> DetectionCounts:
    due = [span for span in real if span.duration_s >= rhythm.shortest_s]
    missed = [span for span in due if not any(map(span.touches, called))]
    false = [span for span in called if not any(map(span.touches, allowed))]
    alerts = [alert for alert in results.alerts if alert.episode.kind.name in rhythm.kinds]
    delays_s = []
    for span in due:
        if times_s := [alert.time_s for alert in alerts if span_of(alert.episode).touches(span)]:
            # An alert that is still active from an earlier episode has lost no time.
            delays_s.append(max(min(times_s) - span.start_s, 0.0))
    counts = (len(due) - len(missed), len(missed), len(called) - len(false), len(false))
    return DetectionCounts(*counts, tuple(delays_s), missed, false)
