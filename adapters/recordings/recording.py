"""Open a recording of any format, and hand it out piece by piece."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path

import numpy as np

from wardbeat.adapters.common.pulses import PULSE_KINDS
from wardbeat.adapters.common.signals import millivolts_per
from wardbeat.engine import (
    Channel,
    OptionRequired,
    Patient,
    ReadOptions,
    RecordingContents,
    RecordingSubject,
    RecordingTruncated,
    Samples,
    WardbeatError,
)

from .formats import format_of, locate
from .selection import SelectedSignal, select_axes, select_leads, select_pulses
from .times import zoned

# Opening and seeking cost more than decoding, so short pieces are cut from blocks of this size.
_BLOCK_SAMPLES = 1_000_000
_NO_PULSE = "It has no pleth or arterial pressure. Label them PLETH or ABP."


class UnreadableRecording(WardbeatError):
    """Names the file. `cause` does not, since a file's name may be a patient's."""

    def __init__(self, path: Path, cause: WardbeatError | str) -> None:
        super().__init__(f"Cannot use {path}: {cause}")
        self.cause = str(cause)
        self.truncated = isinstance(cause, RecordingTruncated)
        self.required_option = cause.option if isinstance(cause, OptionRequired) else None


@dataclass(frozen=True)
class Recording:
    """The ECG, acceleration and pulse waves of a file. Samples stay on disk until asked for."""

    path: Path
    duration_s: float
    start: datetime | None
    """With a time zone, or None if the file does not say when it was recorded."""
    patient: Patient | None
    subject: RecordingSubject
    warnings: list[str]
    truncated: bool
    _selected: list[SelectedSignal]

    @property
    def leads(self) -> list[str]:
        return [selected.name for selected in self._selected if selected.kind == "ecg"]

    @property
    def rate_hz(self) -> float:
        """Of the first lead."""
        return self._selected[0].signal.rate_hz

    def chunks(self, seconds: float, start: datetime) -> Iterator[tuple[Channel, ...]]:
        """Consecutive pieces of every channel, timed as if the recording began at `start`."""
        pieces = math.ceil(round(self.duration_s / seconds, 9))
        samples_per_piece = seconds * sum(selected.signal.rate_hz for selected in self._selected)
        per_block = max(1, int(_BLOCK_SAMPLES / samples_per_piece))
        for first in range(0, pieces, per_block):
            stop = min(first + per_block, pieces)
            edges_s = [min(piece * seconds, self.duration_s) for piece in range(first, stop + 1)]
            with _naming(self.path):
                block = [_cut(selected, edges_s, start) for selected in self._selected]
            for piece in zip(*block, strict=True):
                if channels := tuple(channel for channel in piece if channel.samples.size):
                    yield channels

    def ecg(self, from_s: float, to_s: float) -> list[Channel]:
        """Every lead between two moments."""
        leads = (selected for selected in self._selected if selected.kind == "ecg")
        start = self.start or datetime.fromtimestamp(0, UTC)
        with _naming(self.path):
            return [_cut(lead, [from_s, to_s], start)[0] for lead in leads]


def open_recording(
    path: Path | str,
    *,
    fs: float | None = None,
    lead: str | None = None,
    units: str | None = None,
    zone: tzinfo | None = None,
    infer_units: bool = True,
) -> Recording:
    """Open a file of any installed format, or raise `UnreadableRecording`.

    `fs` is the rate if it states none, `lead` the one ECG signal to use and `units` the ECG's true
    unit. A start time that names no time zone is in `zone`, or else in this machine's. Without
    `infer_units`, an ECG that has no unit is refused even where its size allows only one.
    """
    check_options(fs, units)
    with _naming(Path(path)):
        found = locate(Path(path))
        contents = format_of(found).read(found, ReadOptions(fs, zone))
        if not contents.duration_s:
            raise WardbeatError("It holds no samples. Export the recording again.")
        warnings = contents.warnings
        if fs and all(signal.rate_hz != fs for signal in contents.signals):
            warnings.append("--fs is ignored, as the file states its own sampling rate.")
        selected = select_leads(contents, lead, units, infer_units)
        selected += select_axes(contents.signals, warnings)
        unused = [s for s in contents.signals if all(s is not each.signal for each in selected)]
        selected += select_pulses(unused, warnings)
        for each in selected:
            # Refuse a rate that the engine would, before any work is done.
            _channel(each, datetime.now(UTC), 0, np.empty(0, np.float32))
    return _recording(found, contents, zone, selected)


def open_pulses(path: Path) -> Recording:
    """Only the pleth and arterial pressure of a file, which need hold no ECG."""
    with _naming(path):
        found = locate(path)
        contents = format_of(found).read(found, ReadOptions())
        selected = select_pulses(contents.signals, contents.warnings)
    if not selected:
        raise UnreadableRecording(path, " ".join(contents.warnings) or _NO_PULSE)
    return _recording(found, contents, None, selected)


def check_options(fs: float | None, units: str | None) -> None:
    if fs is not None and not 0 < fs < math.inf:
        raise WardbeatError(f"A sampling rate cannot be {fs:g}. Give --fs in Hz, such as 250.")
    if units is not None and millivolts_per(units) is None:
        raise WardbeatError(f"{units!r} is no unit of voltage. Give --units V, mV, uV or nV.")


def _recording(
    path: Path, contents: RecordingContents, zone: tzinfo | None, selected: list[SelectedSignal]
) -> Recording:
    return Recording(
        path,
        contents.duration_s,
        zoned(contents.start, zone),
        contents.patient,
        contents.subject,
        list(dict.fromkeys(contents.warnings)),
        contents.truncated,
        selected,
    )


def _cut(selected: SelectedSignal, edges_s: list[float], start: datetime) -> list[Channel]:
    edges = [math.ceil(round(edge_s * selected.signal.rate_hz, 4)) for edge_s in edges_s]
    try:
        block = selected.signal.read(edges[0], edges[-1]) * np.float32(selected.scale)
    except (WardbeatError, OSError):
        if selected.kind not in PULSE_KINDS:
            raise
        block = np.full(edges[-1] - edges[0], np.nan, np.float32)  # The ECG goes on without it.
    block[np.isinf(block)] = np.nan
    pieces = np.split(block, [edge - edges[0] for edge in edges[1:-1]])
    return [_channel(selected, start, *placed) for placed in zip(edges, pieces, strict=False)]


def _channel(selected: SelectedSignal, start: datetime, first: int, samples: Samples) -> Channel:
    rate_hz = selected.signal.rate_hz
    # Adding in UTC, as a local clock may be put back in the middle of a recording.
    time = (start.astimezone(UTC) + timedelta(seconds=first / rate_hz)).astimezone(start.tzinfo)
    return Channel(selected.kind, selected.name, rate_hz, time, samples)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except WardbeatError as error:
        raise UnreadableRecording(path, error) from None
    except OSError as error:
        cause = f"{error.strerror or 'It cannot be read'}. Check the file and its permissions."
        raise UnreadableRecording(path, cause) from None
