"""WFDB records: any signal format, several rates, several segments."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import wfdb

from wardbeat.engine import (
    RecordedSignal,
    RecordingContents,
    RecordingTruncated,
    Samples,
    SignalSegment,
    WardbeatError,
)

from .wfdb_plain import DAMAGED

_Frames: TypeAlias = Callable[[Path, int, int | None], list[Samples]]

_NO_FILE = "~"
_DIFFERENCE_FORMAT = "8"
_MICRO_SIGN = re.compile(rb"/(\xc2\xb5|\xce\xbc|\xb5)V")


def open_wfdb(header_path: Path) -> RecordingContents:
    if missing := [path.name for path in record_files(header_path) if not path.is_file()]:
        raise RecordingTruncated(f"Its file {missing[0]} is missing. Put it beside the header.")
    header = _read_header(header_path)
    # One read serves every signal. A block can span two segments.
    frames: _Frames = lru_cache(maxsize=2)(_read_frames)
    signals: dict[tuple[str, int], tuple[RecordedSignal, list[SignalSegment]]] = {}
    position = 0
    for path, stated_length in _segment_headers(header_path, header):
        if path is None:
            position += stated_length or 0
            continue
        segment = header if path == header_path else _read_header(path)
        # Without a length, or with samples stored as differences, it is only readable whole.
        whole = not stated_length or _DIFFERENCE_FORMAT in segment.fmt
        length = stated_length or len(frames(path, 0, None)[0]) // segment.samps_per_frame[0]
        seen: Counter[str] = Counter()
        for index, unit in enumerate(_units(path, segment)):
            label, per_frame = segment.sig_name[index] or "", segment.samps_per_frame[index]
            seen[label] += 1
            segments: list[SignalSegment] = []
            new = RecordedSignal(label, unit, float(header.fs * per_frame), segments)
            signal, segments = signals.setdefault((label, seen[label]), (new, segments))
            if (signal.unit, signal.rate_hz) != (new.unit, new.rate_hz):
                raise WardbeatError(
                    f"Signal {label} changes its unit or rate between segments. "
                    "Analyse the segments one by one."
                )
            read = partial(_read_samples, frames, path, index, per_frame, whole)
            segments.append(SignalSegment(position * per_frame, length * per_frame, read))
        position += length
    found = [signal for signal, _ in signals.values()]
    return RecordingContents(found, position / header.fs, header.base_datetime)


def record_files(header_path: Path) -> list[Path]:
    """Every file that a header names, as far as the headers that exist tell."""
    header = _read_header(header_path)
    names = _signal_files(header)
    for segment in getattr(header, "seg_name", None) or ():
        if segment != _NO_FILE:
            path = header_path.with_name(f"{segment}.hea")
            names += [path.name, *(_signal_files(_read_header(path)) if path.is_file() else ())]
    return list(dict.fromkeys([header_path, *map(header_path.with_name, names)]))


def _signal_files(header: Any) -> list[str]:
    return [name for name in getattr(header, "file_name", None) or () if name not in ("", _NO_FILE)]


def _segment_headers(path: Path, header: Any) -> list[tuple[Path | None, int | None]]:
    """Each segment's header, or None for a gap, with its length in frames."""
    if not header.n_sig:
        raise WardbeatError("The header lists no signals. Name a record that has an ECG.")
    if not header.fs > 0:
        raise WardbeatError("The header's sampling rate is 0. Correct its first line.")
    if not isinstance(header, wfdb.MultiRecord):
        return [(path, header.sig_len)]
    return [
        (None if name == _NO_FILE else path.with_name(f"{name}.hea"), int(length))
        for name, length in zip(header.seg_name, header.seg_len, strict=True)
        if length  # The segment of no length only lists the signals of the others.
    ]


def _units(path: Path, header: Any) -> list[str]:
    """The library drops what is not ASCII, and so would turn microvolts into volts."""
    lines = [line for line in path.read_bytes().splitlines() if line.strip()[:1] not in b"#"]
    return [
        "uV" if _MICRO_SIGN.search(line) else unit
        for line, unit in zip(lines[-len(header.units) :], header.units, strict=True)
    ]


def _read_header(path: Path) -> Any:
    with _explained(
        WardbeatError("It is no valid WFDB header. Check its lines, or copy it again.")
    ):
        header = wfdb.rdheader(str(path.with_suffix("")))
    if isinstance(header, wfdb.Record) and header.n_sig != len(header.file_name or ()):
        raise WardbeatError(
            f"The header announces {header.n_sig} signals but describes "
            f"{len(header.file_name or ())}. Check its lines, or copy it again."
        )
    return header


def _read_samples(
    frames: _Frames, path: Path, index: int, per_frame: int, whole: bool, first: int, stop: int
) -> Samples:
    first_frame, stop_frame = (0, None) if whole else (first // per_frame, -(-stop // per_frame))
    skipped = first_frame * per_frame
    samples = frames(path, first_frame, stop_frame)[index][first - skipped : stop - skipped]
    if len(samples) != stop - first:
        raise RecordingTruncated(DAMAGED)
    return samples


def _read_frames(path: Path, first: int, stop: int | None) -> list[Samples]:
    with _explained(RecordingTruncated(DAMAGED)):
        record = wfdb.rdrecord(
            str(path.with_suffix("")), first, stop, smooth_frames=False, return_res=32
        )
    return list(record.e_p_signal)


@contextmanager
def _explained(problem: WardbeatError) -> Iterator[None]:
    """The library has no error type of its own: bad input raises anything, even `Exception`."""
    try:
        yield
    except (PermissionError, MemoryError):
        raise
    except Exception as error:
        raise problem from error
