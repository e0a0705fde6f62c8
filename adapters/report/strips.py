"""ECG on its paper: 25 mm/s and 10 mm/mV, whatever the signal."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from reportlab.lib.colors import HexColor, black
from reportlab.lib.units import mm
from reportlab.platypus import KeepTogether, Spacer

from wardbeat.engine import Channel, Samples

from .drawing import Canvas, Figure, bars, curve, set_font, set_stroke
from .excerpts import STRIP_S, Excerpt
from .fonts import printable
from .study import Study
from .style import (
    ACCENT,
    DANGER,
    INK,
    MUTED,
    PRIORITY_COLOURS,
    PRIORITY_NAMES,
    WIDTH,
    Block,
    paragraph,
)

_PER_S, _PER_MV = 25 * mm, 10 * mm
_SQUARE_MV = 0.5
_LEFT = WIDTH - STRIP_S * _PER_S
"""The calibration pulse stands before the trace."""
_LABELS_HEIGHT, _SCALE_HEIGHT = 5 * mm, 3.5 * mm
_MOST_LEADS = 3
_MOST_FROM_BASELINE_MV = 3.5
_FINEST_HZ = 500
_PREFERRED_LEADS = ("II", "MLII", "V1", "V5")
_FINE_GRID, _BOLD_GRID = HexColor("#f8d9d9"), HexColor("#eba3a3")
_LABEL_COLOURS = {"V": DANGER, "F": DANGER, "S": ACCENT}


@dataclass(frozen=True)
class _Trace:
    """One lead, with its median on a bold line and whole squares above and below."""

    name: str
    rate_hz: float
    samples_mv: Samples
    above_mv: float
    below_mv: float

    @property
    def height(self) -> float:
        return float((self.above_mv + self.below_mv) * _PER_MV)

    @property
    def is_clipped(self) -> bool:
        return bool(((self.samples_mv > self.above_mv) | (self.samples_mv < -self.below_mv)).any())


def strip(study: Study, excerpt: Excerpt, *, every_lead: bool = False) -> list[Block]:
    """The three most telling leads, or else all in threes. The signal is read from the file."""
    end_s = min(excerpt.start_s + STRIP_S, study.duration_s)
    leads = study.recording.ecg(excerpt.start_s, end_s)
    if not every_lead:
        leads = [lead for lead in leads if lead in sorted(leads, key=_lead_rank)[:_MOST_LEADS]]
    title, colour = " · ".join(filter(None, [excerpt.title, excerpt.remark])), INK
    if excerpt.priority != "none":
        title += f" · {PRIORITY_NAMES[excerpt.priority]} priority"
        colour = PRIORITY_COLOURS[excerpt.priority]
    blocks = []
    for first in range(0, len(leads), _MOST_LEADS):
        traces = [_trace(lead) for lead in leads[first : first + _MOST_LEADS]]
        height = _SCALE_HEIGHT + sum(trace.height for trace in traces) + _LABELS_HEIGHT
        figure = Figure(height, partial(_paint, study, excerpt, traces))
        heading = paragraph(title, 8, colour, bold=True)
        blocks.append(KeepTogether([Spacer(0, 2 * mm), heading, figure]))
    return blocks


def _lead_rank(lead: Channel) -> tuple[bool, bool]:
    known = lead.samples[np.isfinite(lead.samples)]
    return not (known.size and np.ptp(known)), lead.name not in _PREFERRED_LEADS


def _trace(lead: Channel) -> _Trace:
    known = lead.samples[np.isfinite(lead.samples)]
    samples_mv, rate_hz = lead.samples - (np.median(known) if known.size else 0), lead.rate_hz
    if (stride := int(rate_hz // _FINEST_HZ)) > 1:
        # Of each few samples the farthest out is kept, so that a pacemaker's spike is.
        groups = samples_mv[: len(samples_mv) // stride * stride].reshape(-1, stride)
        samples_mv = groups[np.arange(len(groups)), np.abs(groups).argmax(axis=1)]
        rate_hz /= stride
    above_mv, below_mv = (
        _SQUARE_MV * math.ceil(min(reach_mv, _MOST_FROM_BASELINE_MV) / _SQUARE_MV)
        for reach_mv in (np.nanmax(samples_mv, initial=1.1), np.nanmax(-samples_mv, initial=0.1))
    )
    return _Trace(printable(lead.name)[:40], rate_hz, samples_mv, above_mv, below_mv)


def _paint(study: Study, excerpt: Excerpt, traces: list[_Trace], canvas: Canvas) -> None:
    top = sum(trace.height for trace in traces)
    set_font(canvas, 6.5, MUTED)
    canvas.drawString(_LEFT, 0.8 * mm, f"From {study.clock.at(excerpt.start_s)}")
    clipped = "peaks clipped · " if any(trace.is_clipped for trace in traces) else ""
    canvas.drawRightString(WIDTH, 0.8 * mm, f"{clipped}25 mm/s · 10 mm/mV")
    canvas.translate(0, _SCALE_HEIGHT)
    _paint_grid(canvas, top)
    _paint_labels(canvas, study, excerpt, top)
    for trace in traces:
        _paint_trace(canvas, trace, top)
        top -= trace.height


def _paint_grid(canvas: Canvas, height: float) -> None:
    xs, ys = ([n * mm for n in range(round(extent / mm) + 1)] for extent in (WIDTH, height))
    set_stroke(canvas, _FINE_GRID, 0.2)
    canvas.grid(xs, ys)
    set_stroke(canvas, _BOLD_GRID, 0.4)
    canvas.grid(xs[::5], ys[::5])


def _paint_labels(canvas: Canvas, study: Study, excerpt: Excerpt, top: float) -> None:
    def x_of(time_s: float) -> float:
        return float(_LEFT + np.clip(time_s - excerpt.start_s, 0, STRIP_S) * _PER_S)

    if excerpt.marked_s:
        left, right = map(x_of, excerpt.marked_s)
        bars(canvas, PRIORITY_COLOURS[excerpt.priority], [(left, top, right + 0.5, top + 0.8 * mm)])
    for beat in study.results.beats[study.beats(excerpt.start_s, excerpt.start_s + STRIP_S)]:
        colour = _LABEL_COLOURS.get(beat.label)
        set_font(canvas, 7, colour or MUTED, bold=bool(colour))
        label = beat.label if beat.reliable else f"({beat.label})"
        canvas.drawCentredString(x_of(beat.time_s), top + 1.6 * mm, label)


def _paint_trace(canvas: Canvas, trace: _Trace, top: float) -> None:
    baseline = top - trace.above_mv * _PER_MV
    set_stroke(canvas, black, 0.6)
    pulse_mm, pulse_mv = np.array([[1, 2.5, 2.5, 7.5, 7.5, 9], [0, 0, 1, 1, 0, 0]])
    curve(canvas, pulse_mm * mm, baseline + pulse_mv * _PER_MV)
    xs = _LEFT + np.arange(len(trace.samples_mv)) / trace.rate_hz * _PER_S
    curve(canvas, xs, baseline + trace.samples_mv.clip(-trace.below_mv, trace.above_mv) * _PER_MV)
    set_font(canvas, 7, bold=True)
    canvas.drawString(1 * mm, baseline - 3.5 * mm, trace.name)
    if np.isnan(trace.samples_mv).all():
        set_font(canvas, 8, MUTED)
        canvas.drawCentredString(WIDTH / 2, baseline + 1 * mm, "No samples")
