"""Read a table once, checking all of it, into a binary file that can then be read anywhere."""

import math
import weakref
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import (
    OptionRequired,
    RecordedSignal,
    RecordingContents,
    Samples,
    SignalSegment,
    WardbeatError,
)

from ...labels import names_ecg, names_other_signal
from ...times import LONGEST_GAP_S
from .cells import timestamp
from .headings import seconds_per
from .layout import Column, Layout, open_text, read_layout
from .rows import Rows
from .timeline import Timeline

_SPOOL_MEMORY_BYTES = 16_000_000
_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Narrower than the step between two units of time, so that one unit at most fits.
_LIKELY_RATES_HZ = (20, 10_000)
_UNIX_TIMES_S = (1e9, 4e9)


class _Spool:
    """Rows of float32, in a file that has no name and goes with this object."""

    def __init__(self, width: int) -> None:
        self.rows = 0
        self._width = width
        self._file = SpooledTemporaryFile(_SPOOL_MEMORY_BYTES)  # noqa: SIM115 - closed below
        weakref.finalize(self, self._file.close)

    def append(self, block: NDArray[np.float64]) -> None:
        with np.errstate(over="ignore"):
            self._file.write(block.astype(np.float32).tobytes())
        self.rows += len(block)

    def read(self, column: int, fault: str | None, row: int, first: int, stop: int) -> Samples:
        if fault:
            raise WardbeatError(fault)
        self._file.seek(4 * self._width * (row + first))
        raw = self._file.read(4 * self._width * (stop - first))
        return np.frombuffer(raw, np.float32)[column :: self._width]


def open_csv(path: Path, fs: float | None) -> RecordingContents:
    layout = read_layout(path)
    time, columns = layout.time, layout.signals
    if not columns:
        raise WardbeatError("It has no column of samples. Export the ECG with it.")
    stated_hz = fs or layout.preamble.rate_hz
    if not time and not stated_hz:
        raise OptionRequired(
            "fs",
            "It has no readable time column and states no sampling rate. Give one with --fs HZ.",
        )
    rows = Rows(layout, [time, *columns] if time else columns)
    spool, timeline = _Spool(len(columns)), Timeline(_wraps_at(time))
    with open_text(path) as file:
        for lines, block in rows.blocks(file):
            if time:
                timeline.add(spool.rows, block[:, 0], lines)
            spool.append(block[:, -len(columns) :])

    preamble = layout.preamble
    contents = RecordingContents(
        [], 0.0, preamble.start, warnings=rows.warnings, subject=preamble.subject
    )
    if time and (period := timeline.period()):
        unit_s = _time_unit_s(time, period, stated_hz, contents.warnings)
        contents.start = _start(time, timeline.first_time * unit_s) or contents.start
        rate_hz, stretches = _timing(timeline, unit_s, fs, contents.warnings)
    elif stated_hz:
        rate_hz, stretches = stated_hz, [(0, 0)]
    else:
        raise OptionRequired("fs", "Its times give no sampling rate. Give the rate with --fs HZ.")

    stops = [row for row, _ in stretches[1:]] + [spool.rows]
    for index, column in enumerate(columns):
        read = partial(spool.read, index, rows.faults.get(column))
        segments = [
            SignalSegment(place, stop - row, partial(read, row))
            for (row, place), stop in zip(stretches, stops, strict=True)
        ]
        contents.signals.append(RecordedSignal(*_label_and_unit(column, layout), rate_hz, segments))
    contents.duration_s = contents.signals[0].length / rate_hz
    return contents


def _wraps_at(time: Column | None) -> float | None:
    """A time of day starts again at midnight, and a spreadsheet's mm:ss each hour."""
    if not time or time.kind != "clock":
        return None
    return 86_400 if time.first_cell.count(":") > 1 else 3600


def _time_unit_s(
    time: Column, period: float, stated_hz: float | None, warnings: list[str]
) -> float:
    if unit_s := seconds_per(time.unit) if time.kind == "number" else 1.0:
        return unit_s
    if math.isclose(period, 1) and abs(float(time.parse(time.first_cell))) < _UNIX_TIMES_S[0]:
        if stated_hz:
            return 1 / stated_hz
        raise OptionRequired(
            "fs",
            "Its time column rises by 1, which may be a millisecond or a count of samples. "
            "Give the sampling rate with --fs HZ.",
        )
    for unit, unit_s in _TIME_UNITS.items():
        if _LIKELY_RATES_HZ[0] <= 1 / (period * unit_s) <= _LIKELY_RATES_HZ[1]:
            if unit != "s":
                warnings.append(f"The time has no unit. Going by its steps, it is read as {unit}.")
            return unit_s
    return 1.0


def _timing(
    timeline: Timeline, unit_s: float, fs: float | None, warnings: list[str]
) -> tuple[float, list[tuple[int, int]]]:
    rate_hz = timeline.rate_hz(unit_s)
    if fs and not math.isclose(fs, rate_hz, rel_tol=0.01):
        warnings.append(
            f"The time column gives {rate_hz:.4g} Hz, but is ignored in favour of --fs {fs:g}."
        )
        return fs, [(0, 0)]
    rate_hz = fs or rate_hz
    stretches = timeline.stretches(unit_s, rate_hz)
    gaps_s = [(b[1] - a[1] - (b[0] - a[0])) / rate_hz for a, b in pairwise(stretches)]
    if max(gaps_s, default=0) > LONGEST_GAP_S:
        raise WardbeatError("Its time jumps by over a day. Correct the time, or split the file.")
    if any(gaps_s):
        warnings.append(f"Gaps in the time column, {sum(gaps_s):.4g} s in all, are missing signal.")
    return rate_hz, stretches


def _start(time: Column, first_s: float) -> datetime | None:
    if time.kind == "timestamp":
        return timestamp(time.first_cell)
    is_unix_time = time.kind == "number" and _UNIX_TIMES_S[0] < first_s < _UNIX_TIMES_S[1]
    return datetime.fromtimestamp(first_s, UTC) if is_unix_time else None


def _label_and_unit(column: Column, layout: Layout) -> tuple[str, str | None]:
    """The preamble speaks for a lone column, and gives its unit to every ECG."""
    label, preamble = column.label, layout.preamble
    if len(layout.signals) > 1:
        label = label or f"column {column.index + 1}"
    elif preamble.lead and not names_ecg(label):
        label = preamble.lead
    return label, column.unit or (None if names_other_signal(label) else preamble.unit)
