"""Scoring episodes by count and by duration, and alerts by whether they were true."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from wardbeat.engine import Episode, Results

from .reference import Reference
from .spans import Span, total_s, union, within, without
from .tally import Mistake, Tally


class Rhythm(NamedTuple):
    mark: str
    """Its name in WFDB annotations."""
    kinds: tuple[str, ...]
    shortest_s: float
    """A shorter episode need not be found, and is no error if it is."""


RHYTHMS = {
    "af": Rhythm("AFIB", ("atrial_fibrillation",), 30),
    "vf": Rhythm("VF", ("ventricular_fibrillation",), 10),
    "vt": Rhythm("VT", ("ventricular_tachycardia", "sustained_ventricular_tachycardia"), 4),
    "svt": Rhythm("SVTA", ("supraventricular_tachycardia",), 10),
    "asystole": Rhythm("ASYS", ("asystole",), 4),
    "bigeminy": Rhythm("B", ("ventricular_bigeminy",), 10),
    "trigeminy": Rhythm("T", ("ventricular_trigeminy",), 10),
}

_BORNE_OUT_BY = {
    **{kind: (rhythm.mark,) for rhythm in RHYTHMS.values() for kind in rhythm.kinds},
    **dict.fromkeys(RHYTHMS["vt"].kinds, ("VT", "VF")),
    **dict.fromkeys(("af_rvr", "af_rvr_low_activity"), ("AFIB",)),
}
"""The marks under which an episode of each kind is no error. Other kinds cannot be judged."""


@dataclass
class Charted:
    """How much of one kind of finding there was."""

    episodes: int = 0
    duration_s: float = 0.0
    alerts: Counter[str] = field(default_factory=Counter)
    """By priority."""
    false_alerts: int = 0

    def __add__(self, other: "Charted") -> "Charted":
        return Charted(
            self.episodes + other.episodes,
            self.duration_s + other.duration_s,
            self.alerts + other.alerts,
            self.false_alerts + other.false_alerts,
        )


def can_be_judged(kind: str) -> bool:
    return kind in _BORNE_OUT_BY


def span_of(episode: Episode) -> Span:
    return Span(episode.start_s, episode.detected_s if episode.end_s is None else episode.end_s)


def spans_of(results: Results, kinds: tuple[str, ...]) -> list[Span]:
    return union(span_of(episode) for episode in results.episodes if episode.kind.name in kinds)


def score_rhythms(reference: Reference, results: Results, scored: Span) -> dict[str, Tally]:
    """Two tallies for each rhythm that either side names."""
    tallies = {}
    for name, rhythm in RHYTHMS.items():
        real = within(reference.rhythms.get(rhythm.mark, []), scored)
        called = within(spans_of(results, rhythm.kinds), scored)
        if real or called:
            allowed = _borne_out(reference, rhythm.kinds[0])
            tallies[f"{name}_duration"] = by_duration(real, called, allowed)
            tallies[f"{name}_episodes"] = _by_count(real, called, allowed, rhythm, results)
    return tallies


def by_duration(real: list[Span], called: list[Span], allowed: list[Span]) -> Tally:
    missed, false = without(real, called), without(called, allowed)
    both_s = total_s(real) - total_s(missed)
    return Tally(both_s, total_s(missed), both_s, total_s(false), (), _mistakes(missed, false))


def chart(reference: Reference, results: Results, scored: Span) -> dict[str, Charted]:
    charted: dict[str, Charted] = defaultdict(Charted)
    for episode in results.episodes:
        if span_of(episode).touches(scored):
            charted[episode.kind.name].episodes += 1
            charted[episode.kind.name].duration_s += total_s(within([span_of(episode)], scored))
    for alert in results.alerts:
        if alert.time_s >= scored.start_s:
            kind = alert.episode.kind.name
            true = any(map(span_of(alert.episode).touches, _borne_out(reference, kind)))
            charted[kind].alerts[alert.priority] += 1
            charted[kind].false_alerts += can_be_judged(kind) and not true
    return dict(charted)


def _borne_out(reference: Reference, kind: str) -> list[Span]:
    marks = _BORNE_OUT_BY.get(kind, ())
    return [span for mark in marks for span in reference.rhythms.get(mark, [])]


def _by_count(
    real: list[Span], called: list[Span], allowed: list[Span], rhythm: Rhythm, results: Results
) -> Tally:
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
    return Tally(*counts, tuple(delays_s), _mistakes(missed, false))


def _mistakes(missed: list[Span], false: list[Span]) -> tuple[Mistake, ...]:
    return (*(Mistake("missed", s) for s in missed), *(Mistake("false", s) for s in false))
