"""Which moments of a recording get a strip."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wardbeat.engine import Episode, Priority

from .study import RATE_INTERVALS, EpisodeGroup, Study
from .wording import length

STRIP_S = 7.0

_LEAD_IN_S = 2.0
_LONGEST_SHOWN_WHOLE_S = 63
_STRIPS_OF_A_KIND: dict[Priority, int] = {"high": 5, "medium": 2, "low": 1, "none": 1}
_SINGLE_BEATS = {"V": "Ventricular ectopic beat", "S": "Supraventricular ectopic beat"}


@dataclass(frozen=True)
class Excerpt:
    title: str
    start_s: float
    remark: str = ""
    priority: Priority = "none"
    marked_s: tuple[float, float] | None = None
    """The stretch that the title speaks of."""


def whole_recording(study: Study) -> list[Excerpt]:
    """No strips, if it is too long to be shown whole."""
    if study.duration_s > _LONGEST_SHOWN_WHOLE_S:
        return []
    # A remnant of a few samples is not worth a strip.
    count = max(1, math.ceil((study.duration_s - 0.1) / STRIP_S))
    return [
        Excerpt(f"The whole recording, part {n + 1} of {count}", n * STRIP_S) for n in range(count)
    ]


def of_findings(study: Study) -> list[Excerpt]:
    """The longest episodes of each kind, gravest kind first."""
    return [
        excerpt
        for group in study.groups
        if group.kind.name != "plugin_failed" and not group.kind.name.endswith("_unavailable")
        for excerpt in _of_group(study, group)
    ]


def of_landmarks(study: Study) -> Iterator[Excerpt]:
    """What a reader checks the first page's figures against."""
    yield typical(study)
    times_s, rates = study.rates
    if len(rates):
        for title, index in (("Lowest", rates.argmin()), ("Highest", rates.argmax())):
            span_s = 60 * RATE_INTERVALS / rates[index]
            remark = f"{rates[index]:.0f}/min"
            yield _around(study, f"{title} heart rate", times_s[index], span_s, remark)
    times_s, intervals_s = study.intervals
    if len(intervals_s):
        index = intervals_s.argmax()
        remark = f"{intervals_s[index]:.2f} s"
        yield _around(study, "Longest RR interval", times_s[index], intervals_s[index], remark)
    normal = (study.labels == "N") & study.reliable
    for label, title in _SINGLE_BEATS.items():
        single = (study.labels == label) & study.reliable & np.roll(normal, 1) & np.roll(normal, -1)
        if len(times_s := study.beat_times_s[single]):
            yield _around(study, title, times_s[len(times_s) // 2], 0.4, "an example")


def typical(study: Study) -> Excerpt:
    times_s, rates = study.rates
    if not len(rates):
        return Excerpt("Start of the recording", 0.0)
    index = np.argsort(rates)[len(rates) // 2]
    remark = f"{rates[index]:.0f}/min"
    return Excerpt("At the median heart rate", _within(study, times_s[index] - STRIP_S / 2), remark)


def _of_group(study: Study, group: EpisodeGroup) -> Iterator[Excerpt]:
    def severity(episode: Episode) -> tuple[bool, float]:
        return study.alerts.get(episode, "none") == group.priority, study.length_s(episode)

    ranked = sorted(group.episodes, key=severity, reverse=True)
    if group.kind.name.endswith("_couplet"):
        # All have two beats, so the longest is only the least typical.
        ranked.insert(0, ranked.pop(len(ranked) // 2))
    for episode in ranked[: _STRIPS_OF_A_KIND[group.priority]]:
        length_s = study.length_s(episode)
        lead_in_s = (STRIP_S - length_s) / 2 if length_s < STRIP_S - 1 else _LEAD_IN_S
        start_s = _within(study, episode.start_s - lead_in_s)
        remark = length(length_s)
        if rate := study.rate_of(episode):
            remark += f" at {rate:.0f}/min"
        if len(ranked) > 1:
            remark += f", no. {group.episodes.index(episode) + 1} of {len(ranked)}"
        priority = study.alerts.get(episode, "none")
        marked_s = episode.start_s, study.end_s(episode)
        onset = Excerpt(group.kind.title, start_s, remark, priority, marked_s)
        yield onset
        # An onset is only estimated, and the rhythm may be plainer once it is under way.
        if episode is ranked[0] and group.priority in ("high", "medium") and length_s > 2 * STRIP_S:
            middle_s = max(episode.start_s + (length_s - STRIP_S) / 2, start_s + STRIP_S)
            yield replace(onset, start_s=middle_s, remark=f"{remark}, its middle")


def _around(study: Study, title: str, middle_s: float, span_s: float, remark: str) -> Excerpt:
    marked_s = middle_s - span_s / 2, middle_s + span_s / 2
    return Excerpt(title, _within(study, middle_s - STRIP_S / 2), remark, marked_s=marked_s)


def _within(study: Study, start_s: float) -> float:
    return max(0.0, min(start_s, study.duration_s - STRIP_S))
