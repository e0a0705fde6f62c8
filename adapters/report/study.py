"""The figures of a recording, over all of it or over any stretch."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from wardbeat.adapters.common.spans import union
from wardbeat.engine import (
    Episode,
    EpisodeKind,
    Host,
    Measurement,
    MeasurementKind,
    Priority,
    Profile,
    Results,
    Span,
)

from .recording import ReportedRecording
from .wording import TimeFormat

Floats: TypeAlias = NDArray[np.float64]

RATE_INTERVALS = 8
"""The lowest and highest heart rate are means over this many intervals in a row."""

_UNREADABLE = ("noise", "lead_off")
_AF = "atrial_fibrillation"
_LETHAL = ("ventricular_fibrillation", "asystole", "sustained_ventricular_tachycardia")
_SIGN_OF_CLASSING = {"V": "pvc_rate", "F": "pvc_rate", "S": "sveb_rate"}


class Series(NamedTuple):
    times_s: Floats
    values: Floats

    def between(self, from_s: float, to_s: float) -> Floats:
        return self.values[slice(*np.searchsorted(self.times_s, [from_s, to_s]))]


class Rates(NamedTuple):
    """Per minute, or None where there are no beats to go by."""

    lowest: float | None = None
    mean: float | None = None
    highest: float | None = None


@dataclass(frozen=True)
class EpisodeGroup:
    """All episodes of one kind, in order of time."""

    kind: EpisodeKind
    priority: Priority
    """The highest with which one of them alerted."""
    episodes: list[Episode]


class Study:
    """Whatever no enabled plugin looked for is None, since 0 would pass for a normal result."""

    def __init__(self, recording: ReportedRecording, results: Results, profile: Profile) -> None:
        self.recording, self.results = recording, results
        self.duration_s = results.duration_s
        self.clock = TimeFormat(recording.start, results.duration_s)
        installed = Host().detectors
        self.detectors = [installed[name] for name, it in profile.plugins.items() if it.enabled]
        self.switched_off = [
            installed[name]
            for name, choice in Profile.load().plugins.items()
            if choice.enabled and installed[name] not in self.detectors
        ]
        self._sought = {kind.name for detector in self.detectors for kind in detector.kinds}
        self.alerts = {alert.episode: alert.priority for alert in results.alerts}
        self.groups = self._groups()
        self.measurements: dict[MeasurementKind, list[Measurement]] = defaultdict(list)
        for measurement in results.measurements:
            self.measurements[measurement.kind].append(measurement)

        beats = results.beats
        self.beat_times_s = np.array([beat.time_s for beat in beats], float)
        self.labels = np.array([beat.label for beat in beats], "U1")
        rr_s = np.array([beat.rr_s or np.nan for beat in beats], float)
        self.reliable = np.array([beat.reliable for beat in beats], bool)
        rr_s[~(self.reliable & np.roll(self.reliable, 1))] = np.nan
        self.intervals = _known(self.beat_times_s - rr_s / 2, rr_s)
        """RR intervals between reliable beats, each timed at its middle."""
        self.rates = _running_rates(self.beat_times_s, rr_s)

        self._unreadable = self.spans(self.episodes(*_UNREADABLE))
        self._unreadable_or_af = self.spans(self.episodes(*_UNREADABLE, _AF))

    def end_s(self, episode: Episode) -> float:
        return self.duration_s if episode.end_s is None else episode.end_s

    def length_s(self, episode: Episode) -> float:
        return self.end_s(episode) - episode.start_s

    def analysable_s(self, from_s: float, to_s: float) -> float | None:
        if self._sought.isdisjoint(_UNREADABLE):
            return None
        return to_s - from_s - _overlap_s(self._unreadable, from_s, to_s)

    def af_share(self, from_s: float, to_s: float) -> float | None:
        """Of the analysable time."""
        unreadable_s = _overlap_s(self._unreadable, from_s, to_s)
        readable_s = to_s - from_s - unreadable_s
        judged = any(kind.name == "af_burden" for kind in self.measurements) or self.episodes(_AF)
        if not judged or readable_s < 1:
            return None
        return (_overlap_s(self._unreadable_or_af, from_s, to_s) - unreadable_s) / readable_s

    def heart_rates(self, from_s: float, to_s: float) -> Rates:
        intervals_s = self.intervals.between(from_s, to_s)
        if len(intervals_s) < 2:
            return Rates()
        mean, running = 60 / intervals_s.mean(), self.rates.between(from_s, to_s)
        return Rates(running.min(initial=mean), mean, running.max(initial=mean))

    def rate_of(self, episode: Episode) -> float | None:
        """The mean over its beats, or else what its plugin last said."""
        if episode.kind.technical or episode.kind.name in ("ventricular_fibrillation", "asystole"):
            return None
        stated = episode.details.get("rate_per_min")
        mean = self.heart_rates(episode.start_s, self.end_s(episode)).mean
        return mean or (None if isinstance(stated, str) else stated)

    def beats(self, from_s: float, to_s: float) -> slice:
        return slice(*np.searchsorted(self.beat_times_s, [from_s, to_s]))

    def beat_counts(self, from_s: float, to_s: float) -> dict[str, int | None]:
        counts = Counter(self.labels[self.beats(from_s, to_s)].tolist())
        unsought = {label for label, sign in _SIGN_OF_CLASSING.items() if sign not in self._sought}
        return {label: counts[label] or (None if label in unsought else 0) for label in "NSVFQ"}

    def episodes(self, *kinds: str) -> list[Episode]:
        groups = (group for group in self.groups if group.kind.name in kinds)
        return [episode for group in groups for episode in group.episodes]

    def count(self, kind: str, from_s: float, to_s: float) -> int | None:
        if kind not in self._sought:
            return None
        return sum(from_s <= episode.start_s < to_s for episode in self.episodes(kind))

    def _groups(self) -> list[EpisodeGroup]:
        """The gravest first, and what concerns the equipment last."""
        by_kind: dict[EpisodeKind, list[Episode]] = defaultdict(list)
        for episode in self.results.episodes:
            by_kind[episode.kind].append(episode)
        groups = [
            EpisodeGroup(
                kind, max((self.alerts.get(each, "none") for each in them), key=_rank), them
            )
            for kind, them in by_kind.items()
        ]
        return sorted(groups, key=_severity, reverse=True)

    def spans(self, episodes: Iterable[Episode], closer_than_s: float = 0.0) -> Floats:
        """A row of start and end for each stretch that the episodes cover."""
        spans = (Span(episode.start_s, self.end_s(episode)) for episode in episodes)
        return np.array(union(spans, closer_than_s), float).reshape(-1, 2)


def _overlap_s(spans: Floats, from_s: float, to_s: float) -> float:
    return float(np.diff(spans.clip(from_s, to_s)).sum())


def _rank(priority: Priority) -> int:
    return get_args(Priority).index(priority)


def _severity(group: EpisodeGroup) -> tuple[int, ...]:
    kind = group.kind
    # A ward may have muted a lethal rhythm's alert. It still comes first.
    lethal = len(_LETHAL) - _LETHAL.index(kind.name) if kind.name in _LETHAL else 0
    priorities = _rank(group.priority), _rank(kind.priority)
    return not kind.technical, lethal, *priorities, len(kind.absorbs)


def _running_rates(times_s: Floats, rr_s: Floats) -> Series:
    if len(rr_s) < RATE_INTERVALS:
        return Series(np.empty(0), np.empty(0))
    spans_s = np.lib.stride_tricks.sliding_window_view(rr_s, RATE_INTERVALS).sum(axis=1)
    return _known(times_s[RATE_INTERVALS - 1 :] - spans_s / 2, 60 * RATE_INTERVALS / spans_s)


def _known(times_s: Floats, values: Floats) -> Series:
    known = np.isfinite(values)
    return Series(times_s[known], values[known])
