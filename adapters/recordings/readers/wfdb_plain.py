"""Ordinary WFDB records, read without the wfdb library, whose import alone takes a second.

Ordinary means one segment of a stated length, one sample a frame, and format 16, 212 or 516.
Whatever else a header holds, a fault included, is left to `wfdb_record`.
"""

import re
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import (
    RecordedSignal,
    RecordingContents,
    RecordingTruncated,
    Samples,
    SignalSegment,
)

Counts: TypeAlias = NDArray[np.int16]

DAMAGED = "Its signal file is damaged, or shorter than the header says. Copy it again."

_RECORD = re.compile(
    r"[-\w]+ +(?P<signals>[1-9]\d*) +(?P<rate>[1-9]\d*\.?\d*) +(?P<length>[1-9]\d*)"
    r"( +(?P<time>\d\d?:\d\d:\d\d)(?P<fraction>\.\d{1,6})?( +(?P<date>\d\d?/\d\d?/\d{4}))?)?"
)
_SIGNAL = re.compile(
    r"(?P<file>[-\w]+\.\w+) +(?P<format>16|212|516)(x1)?(\+(?P<offset>\d{1,9}))?"
    r" +(?P<gain>\d+\.?\d*)(\((?P<baseline>-?\d{1,9})\))?(/(?P<unit>[\w^/%]+))?"
    r" +\d+ +(?P<zero>-?\d{1,9})( +-?\d+){2} +\d+ +(?P<label>[ -~]+)"
)
_MISSING = {"16": -(2**15), "212": -(2**11), "516": -(2**15)}
_DEFAULT_GAIN = 200.0


class _SignalFile(NamedTuple):
    path: Path
    format: str
    offset: int
    width: int
    """How many signals take turns in it."""


def open_plain_wfdb(header_path: Path) -> RecordingContents | None:
    """None if the record is not an ordinary one."""
    lines = (line.strip() for line in header_path.read_bytes().splitlines())
    texts = [line.decode("ascii", "replace") for line in lines if line[:1] not in b"#"]
    record = _RECORD.fullmatch(texts[0]) if texts else None
    described = [match for text in texts[1:] if (match := _SIGNAL.fullmatch(text))]
    if not record or not len(described) == len(texts) - 1 == int(record["signals"]):
        return None
    rate_hz, length = float(record["rate"]), int(record["length"])
    try:
        contents = RecordingContents([], length / rate_hz, _start(record))
    except (ValueError, OverflowError):
        return None
    for name, group in groupby(described, key=lambda signal: signal["file"]):
        signals = list(group)
        path, first = header_path.with_name(name), signals[0]
        file = _SignalFile(path, first["format"], int(first["offset"] or 0), len(signals))
        if not path.is_file() or any(signal["format"] != file.format for signal in signals):
            return None
        # One read serves every signal of the file.
        frames = lru_cache(maxsize=1)(partial(_read_frames, file))
        for column, signal in enumerate(signals):
            segment = SignalSegment(0, length, partial(_read_samples, frames, column, signal))
            contents.signals.append(
                RecordedSignal(signal["label"], signal["unit"] or "mV", rate_hz, [segment])
            )
    return contents


def _start(record: re.Match[str]) -> datetime | None:
    if not record["date"]:
        return None
    stated = f"{record['date']} {record['time']}{record['fraction'] or '.0'}"
    return datetime.strptime(stated, "%d/%m/%Y %H:%M:%S.%f")  # noqa: DTZ007 - it names no zone


def _read_samples(
    frames: Callable[[int, int], Counts], column: int, signal: re.Match[str], first: int, stop: int
) -> Samples:
    counts = frames(first, stop)[:, column]
    samples = counts.astype(np.float32)
    samples -= int(signal["baseline"] or signal["zero"])
    samples /= float(signal["gain"]) or _DEFAULT_GAIN
    samples[counts == _MISSING[signal["format"]]] = np.nan
    return samples


def _read_frames(file: _SignalFile, first: int, stop: int) -> Counts:
    read = {"16": _read_words, "212": _read_packed, "516": _read_flac}[file.format]
    return read(file, first * file.width, stop * file.width).reshape(-1, file.width)


def _read_words(file: _SignalFile, first: int, stop: int) -> Counts:
    return np.frombuffer(_read_bytes(file, 2 * first, 2 * stop), "<i2")


def _read_packed(file: _SignalFile, first: int, stop: int) -> Counts:
    """Two samples of 12 bits in three bytes, of which the middle one holds the top of both."""
    raw = _read_bytes(file, first // 2 * 3, (3 * stop + 1) // 2)
    padded = np.frombuffer(raw + bytes(-len(raw) % 3), np.uint8)
    low, tops, next_low = padded.reshape(-1, 3).astype(np.int16).T
    unsigned = np.column_stack([low | (tops & 0x0F) << 8, next_low | (tops & 0xF0) << 4]).ravel()
    counts: Counts = (unsigned ^ 2048) - 2048
    return counts[first % 2 : 2 * len(raw) // 3]


def _read_flac(file: _SignalFile, first: int, stop: int) -> Counts:
    import soundfile

    try:
        with file.path.open("rb") as raw, soundfile.SoundFile(raw) as flac:
            if (flac.format, flac.subtype, flac.channels) != ("FLAC", "PCM_16", file.width):
                raise RecordingTruncated(DAMAGED)
            flac.seek(file.offset + first // file.width)  # Here the offset counts frames.
            counts: Counts = flac.read((stop - first) // file.width, "int16").ravel()
    except (soundfile.SoundFileError, OverflowError):
        raise RecordingTruncated(DAMAGED) from None
    if len(counts) != stop - first:
        raise RecordingTruncated(DAMAGED)
    return counts


def _read_bytes(file: _SignalFile, first: int, stop: int) -> bytes:
    if file.offset + stop > file.path.stat().st_size:
        raise RecordingTruncated(DAMAGED)
    with file.path.open("rb") as raw:
        raw.seek(file.offset + first)
        return raw.read(stop - first)
