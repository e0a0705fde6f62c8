"""Charts over the whole recording, on one time axis."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from reportlab.lib.units import mm
from reportlab.platypus import KeepTogether

from wardbeat.adapters.common.text import unit_name
from wardbeat.engine import Measurement, MeasurementKind

from .drawing import Canvas, Figure, bars, curve, set_font, set_stroke
from .study import EpisodeGroup, Floats, Series, Study
from .style import ACCENT, MUTED, PRIORITY_COLOURS, RULE, SHADE, TINT, WIDTH, Block, paragraph
from .wording import plain

_LEFT, _RIGHT = 46 * mm, WIDTH - 4 * mm
_TITLE_WIDTH = 37 * mm
_AXIS_HEIGHT = 6 * mm
_COLUMNS = 288
_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_MOST_TICKS = 9
_BEAT_TO_BEAT_UP_TO_S = 300
_FEWEST_POINTS = 3


def heart_rate(study: Study, height: float) -> list[Block]:
    if study.duration_s <= _BEAT_TO_BEAT_UP_TO_S:
        times_s, intervals_s = study.intervals
        series, title = Series(times_s, 60 / intervals_s), "Heart rate, beat to beat (/min)"
    else:
        series, title = study.rates, "Heart rate (/min)"
    return [_chart(study, title, series, 3.0, height)] if len(series.values) > 1 else []


def measurements(study: Study) -> list[Block]:
    return [
        _measured(study, kind, measured)
        for kind, measured in study.measurements.items()
        if kind.name != "heart_rate" and len(measured) >= _FEWEST_POINTS
    ]


def timeline(study: Study) -> list[Block]:
    """A row for each kind of episode."""
    rows = [_timeline_row(study, group) for group in study.groups]
    axis = Figure(_AXIS_HEIGHT, partial(_paint_times, study))
    return [KeepTogether([*rows, axis])] if rows else []


def _measured(study: Study, kind: MeasurementKind, measured: list[Measurement]) -> Block:
    times_s = np.array([(each.start_s + each.time_s) / 2 for each in measured])
    series = Series(times_s, np.array([each.value for each in measured], float))
    title = f"{kind.title} ({unit})" if (unit := unit_name(kind.unit)) else kind.title
    # A risk of 0.002 must not fill its chart.
    least_top = 1 if kind.unit in ("1", "%", "/min") else 0
    return _chart(study, title, series, float(np.median(np.diff(times_s))), 22 * mm, least_top)


def _chart(
    study: Study, title: str, series: Series, spacing_s: float, height: float, least_top: float = 0
) -> Block:
    """The mean of each narrow column as a line, and its range as a band."""
    column_s = study.duration_s / _COLUMNS
    _, firsts, counts = np.unique(series.times_s // column_s, return_index=True, return_counts=True)
    times_s, means = (np.add.reduceat(each, firsts) / counts for each in series)
    lows, highs = (each.reduceat(series.values, firsts) for each in (np.minimum, np.maximum))
    breaks = np.flatnonzero(np.diff(times_s) > 2 * max(column_s, spacing_s)) + 1
    levels = _levels(min(lows.min(), 0), max(highs.max(), least_top))

    def y_of(values: Floats) -> Floats:
        return np.asarray(np.interp(values, levels[[0, -1]], [0, height - _AXIS_HEIGHT]))

    def paint(canvas: Canvas) -> None:
        _paint_times(study, canvas)
        canvas.translate(0, _AXIS_HEIGHT - 1.5 * mm)
        _paint_grid(study, canvas, height - _AXIS_HEIGHT)
        for level, y in zip(levels, y_of(levels), strict=True):
            canvas.line(_LEFT, y, _RIGHT, y)
            canvas.drawRightString(_LEFT - 1 * mm, y - 2, plain(level))
        xs = _x_of(study, (times_s // column_s) * column_s)
        width = (_RIGHT - _LEFT) / _COLUMNS
        bars(canvas, TINT, zip(xs, y_of(lows), xs + width, y_of(highs), strict=True))
        set_stroke(canvas, ACCENT, 0.9)
        points = np.array([_x_of(study, times_s), y_of(means)])
        curve(canvas, *np.insert(points, breaks, np.nan, axis=1))

    return _titled(title, height, paint, bold=True)


def _timeline_row(study: Study, group: EpisodeGroup) -> Block:
    least_s = study.duration_s / _COLUMNS / 3
    lefts, rights = _x_of(study, study.spans(group.episodes, least_s) + np.array([0, least_s])).T

    def paint(canvas: Canvas) -> None:
        bottom, top = row.height - 4 * mm, row.height - 0.6 * mm
        bars(canvas, SHADE, [(_LEFT, bottom, _RIGHT, top)])
        _paint_grid(study, canvas, row.height)
        boxes = ((left, bottom, right, top) for left, right in zip(lefts, rights, strict=True))
        bars(canvas, PRIORITY_COLOURS[group.priority], boxes)

    row = _titled(group.kind.title, 4.4 * mm, paint, bold=False)
    return row


def _titled(title: str, height: float, paint: Callable[[Canvas], None], *, bold: bool) -> Block:
    text = paragraph(title, 6.5, bold=bold, width=_TITLE_WIDTH)
    _, text_height = text.wrap(_TITLE_WIDTH if bold else _LEFT - 1 * mm, math.inf)
    height = max(height, text_height + 1.2 * mm)

    def paint_both(canvas: Canvas) -> None:
        text.drawOn(canvas, 0, height - text_height - 0.8 * mm)
        paint(canvas)

    return Figure(height, paint_both)


def _levels(lowest: float, highest: float) -> Floats:
    """A few round values that take both in."""
    rough = ((highest - lowest) or 1) / 4
    steps = (factor * 10 ** math.floor(math.log10(rough)) for factor in (1, 2, 2.5, 5, 10))
    step = next(step for step in steps if step >= rough)
    first = math.floor(lowest / step)
    return np.arange(first, max(math.ceil(highest / step), first + 1) + 1) * float(step)


def _x_of(study: Study, times_s: Floats) -> Floats:
    return np.asarray(np.interp(times_s, [0, study.duration_s], [_LEFT, _RIGHT]))


def _step_s(study: Study) -> int:
    least_s = study.duration_s / _MOST_TICKS
    return next((s for s in _STEPS_S if s >= least_s), 86_400 * math.ceil(least_s / 86_400))


def _paint_grid(study: Study, canvas: Canvas, height: float) -> None:
    set_stroke(canvas, RULE, 0.3)
    for x in _x_of(study, np.array(study.clock.ticks_s(_step_s(study)))):
        canvas.line(x, 0, x, height)


def _paint_times(study: Study, canvas: Canvas) -> None:
    step_s = _step_s(study)
    set_font(canvas, 6, MUTED)
    for tick_s in study.clock.ticks_s(step_s):
        day, _, time = study.clock.at(tick_s).rpartition(" ")
        time = time if step_s < 60 else time.removesuffix(":00")
        label = day if day and time == "00:00" else time
        canvas.drawCentredString(float(_x_of(study, np.array(tick_s))), 1.8 * mm, label)
