"""Pictures of misses and false findings, each beside its reference."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wardbeat.adapters.common.spans import within
from wardbeat.engine import Channel, Span, WardbeatError

from .episodes import span_of
from .record_evaluation import RecordEvaluation, Score

_STRIP_S, _OVERVIEW_S = 16, 120
_MOST_LEADS = 3
_THEIRS, _OURS, _WRONG = "tab:green", "tab:blue", "tab:red"


@dataclass(frozen=True)
class Plotter:
    folder: Path
    tasks: tuple[str, ...]
    """All of them, if empty."""
    most: int
    """For each record, task and side."""

    def plot(self, record: RecordEvaluation, score: Score) -> None:
        chosen = [
            (task, side, mistake)
            for task, counts in score.counts.items()
            if task in self.tasks or not self.tasks
            for side, spans in (("missed", counts.missed_spans), ("false", counts.false_spans))
            for mistake in self._choose(spans)
        ]
        strips = _strips(record, {_window(mistake, _STRIP_S) for *_, mistake in chosen})
        for task, side, mistake in chosen:
            start_s, end_s = mistake
            figure = _draw(record, mistake, strips[_window(mistake, _STRIP_S)])
            when = f"at {start_s:.2f} s" if start_s == end_s else f"{start_s:.1f} to {end_s:.1f} s"
            figure.suptitle(f"{score.record}: {task}, {side} {when}", parse_math=False)
            name = f"{score.record.replace('/', '_')}-{task}-{side}-{start_s:09.2f}.png"
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                figure.savefig(self.folder / name, dpi=90)
            except OSError as error:
                raise WardbeatError(
                    f"Cannot write to {self.folder}: {error.strerror}. Give --plots another folder."
                ) from None

    def _choose(self, mistakes: Sequence[Span]) -> Sequence[Span]:
        """The longest stretches, or beats from all over the record."""
        if any(mistake.duration_s for mistake in mistakes):
            return sorted(mistakes, key=lambda mistake: -mistake.duration_s)[: self.most]
        return mistakes[:: max(len(mistakes) // self.most, 1)][: self.most]


def _window(mistake: Span, width_s: float) -> Span:
    middle_s = sum(mistake) / 2
    return Span(middle_s - width_s / 2, middle_s + width_s / 2)


def _strips(record: RecordEvaluation, windows: set[Span]) -> dict[Span, dict[str, list[Channel]]]:
    """For each window, the pieces of each lead that reach into it."""
    strips: dict[Span, dict[str, list[Channel]]] = {w: defaultdict(list) for w in windows}
    for channels in record.signal() if windows else ():
        for lead in [channel for channel in channels if channel.kind == "ecg"][:_MOST_LEADS]:
            start_s = lead.start.timestamp()
            for window in filter(Span(start_s, start_s + lead.duration_s).touches, windows):
                strips[window][lead.name].append(lead)
    return strips


def _draw(record: RecordEvaluation, mistake: Span, leads: dict[str, list[Channel]]) -> Figure:
    heights = [0.5, *[1.8] * len(leads), 1.8, 1.4]
    figure = Figure(figsize=(15, sum(heights) + 1.2), layout="constrained")
    labels, *traces, intervals, rhythms = figure.subplots(len(heights), height_ratios=heights)
    strip, overview = _window(mistake, _STRIP_S), _window(mistake, _OVERVIEW_S)
    _draw_labels(labels, record, strip)
    for axes, (name, pieces) in zip(traces, leads.items(), strict=True):
        samples = np.concatenate([piece.samples for piece in pieces])
        times_s = pieces[0].start.timestamp() + np.arange(len(samples)) / pieces[0].rate_hz
        shown = (times_s >= strip.start_s) & (times_s <= strip.end_s)
        axes.plot(times_s[shown], samples[shown], "k", linewidth=0.7)
        axes.set_ylabel(f"{name} (mV)", parse_math=False)
    _draw_intervals(intervals, record, overview)
    _draw_rhythms(rhythms, record, overview)
    for axes in figure.axes:
        axes.axvspan(mistake.start_s - 0.1, mistake.end_s + 0.1, color=_WRONG, alpha=0.1)
        axes.set_xlim(overview if axes in (intervals, rhythms) else strip)
        axes.ticklabel_format(axis="x", useOffset=False)
    labels.set_xticks([])
    rhythms.set_xlabel("Seconds. The reference is green and wardbeat blue.")
    return figure


def _draw_labels(axes: Axes, record: RecordEvaluation, window: Span) -> None:
    theirs = zip(record.reference.beats_s, record.reference.labels, strict=True)
    ours = ((beat.time_s, beat.label) for beat in record.results.beats)
    for row, colour, beats in ((1, _THEIRS, theirs), (0, _OURS, ours)):
        for time_s, label in beats:
            if window.start_s <= time_s <= window.end_s:
                axes.text(time_s, row, label, color=colour, ha="center", va="center")
    axes.set(ylim=(-0.6, 1.6), yticks=[0, 1], yticklabels=["wardbeat", "reference"])


def _draw_intervals(axes: Axes, record: RecordEvaluation, window: Span) -> None:
    ours_s = np.array([beat.time_s for beat in record.results.beats])
    for times_s, marker, colour in ((record.reference.beats_s, "o", _THEIRS), (ours_s, ".", _OURS)):
        shown_s = times_s[(times_s >= window.start_s) & (times_s <= window.end_s)]
        axes.plot(shown_s[1:], np.diff(shown_s), marker, color=colour, fillstyle="none")
    axes.set_ylabel("RR (s)")


def _draw_rhythms(axes: Axes, record: RecordEvaluation, window: Span) -> None:
    theirs = [(name, s, _THEIRS) for name, spans in record.reference.rhythms.items() for s in spans]
    ours = [(episode.kind.name, span_of(episode), _OURS) for episode in record.results.episodes]
    for name, span, colour in theirs + ours:
        for shown in within([span], window):
            axes.barh(name.replace("$", ""), shown.duration_s, left=shown.start_s, color=colour)
    for alert in record.results.alerts:
        if window.start_s <= alert.time_s <= window.end_s:
            axes.plot([alert.time_s], [alert.episode.kind.name], "v", color=_WRONG)
