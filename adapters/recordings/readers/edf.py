"""EDF and BDF files, the discontinuous kinds included."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from wardbeat.engine import (
    RecordedSignal,
    RecordingContents,
    RecordingSubject,
    RecordingTruncated,
    Samples,
    SignalSegment,
    WardbeatError,
)

from ..times import LONGEST_GAP_S

_FIXED_HEADER_BYTES = 256
_PATIENT_FIELD = slice(8, 88)
_RECORD_COUNT_FIELD = slice(236, 244)
_ONSET = re.compile(rb"[+-]\d+(\.\d*)?(?=\x14\x14)")
_LONGEST_FILLER_S = 10
_SHORTEST_FILLER_S = 0.2


def open_edf(path: Path) -> RecordingContents:
    try:
        return _EdfFile(path).contents()
    except (ValueError, ArithmeticError, LookupError):
        raise WardbeatError("It is not a valid EDF file. Export or copy it again.") from None


class _EdfFile:
    """Shows edfio a few data records at a time, since it would map or load the whole file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            fixed = file.read(_FIXED_HEADER_BYTES)
            count = int(fixed[252:])
            if count < 1:
                raise ValueError("no signals")
            self._header = fixed + file.read(256 * count)
        self._is_bdf = fixed.startswith(b"\xffBIOSEMI")
        labels = self._field(0, 16, count)
        sizes = [int(n) * (3 if self._is_bdf else 2) for n in self._field(216, 8, count)]
        if min(sizes) < 1 or int(fixed[184:192]) != len(self._header):
            raise ValueError("the sizes in the header are wrong")
        self._record_bytes = sum(sizes)
        self._records = (path.stat().st_size - len(self._header)) // self._record_bytes
        self._clock_offsets = [
            sum(sizes[:index]) for index, label in enumerate(labels) if b"DF Annotations" in label
        ]
        self._part = lru_cache(maxsize=2)(self._read_part)

    def contents(self) -> RecordingContents:
        if self._records < 1:
            raise RecordingTruncated(
                "It ends before its first data record. Export or copy it again."
            )
        opening = self._part(0, 1)
        record_s = opening.data_record_duration
        if not 0 < record_s <= LONGEST_GAP_S:
            raise ValueError("a data record has no duration")
        stretches = self._stretches(record_s, discontinuous=opening.reserved[3:5] == "+D")
        last_onset_s, last_first, _ = stretches[-1]
        duration_s = last_onset_s + (self._records - last_first) * record_s
        subject = _subject(self._header[_PATIENT_FIELD])
        contents = RecordingContents([], duration_s, _start(opening), subject=subject)
        promised = int(self._header[_RECORD_COUNT_FIELD])
        # A recorder leaves -1 here until it closes the file.
        contents.truncated = not 0 <= promised <= self._records
        if promised > self._records:
            contents.warnings.append(
                f"The file is cut short: it holds {self._records} of {promised} data records."
            )
        ending = self._part(
            max(last_first, self._records - math.ceil(_LONGEST_FILLER_S / record_s)), self._records
        )
        for index, signal in enumerate(opening.signals):
            rate_hz, per_record = signal.sampling_frequency, signal.samples_per_data_record
            read = partial(self._read, index, per_record)
            segments = [
                SignalSegment(round(onset_s * rate_hz), count * per_record, partial(read, first))
                for onset_s, first, count in stretches
            ]
            length = segments[-1].length - _filler(ending.signals[index])
            segments[-1] = replace(segments[-1], length=length)
            unit = signal.physical_dimension.replace("\xc2", "").strip() or None
            contents.signals.append(RecordedSignal(signal.label.strip(), unit, rate_hz, segments))
        return contents

    def _field(self, offset: int, width: int, count: int) -> list[bytes]:
        """One field of every signal's header, annotation signals included, which edfio hides."""
        first = _FIXED_HEADER_BYTES + offset * count
        return [self._header[first + n * width : first + (n + 1) * width] for n in range(count)]

    def _stretches(self, record_s: float, *, discontinuous: bool) -> list[tuple[float, int, int]]:
        """The onset, first record and number of records of each unbroken stretch."""
        if not discontinuous:
            return [(0.0, 0, self._records)]
        onsets_s = self._onsets_s()
        gaps_s = np.diff(onsets_s) - record_s
        if gaps_s.size and not -1e-3 <= gaps_s.min() <= gaps_s.max() <= LONGEST_GAP_S:
            raise WardbeatError(
                "Its data records overlap, or lie over a day apart. Export each session by itself."
            )
        firsts = [0, *(np.flatnonzero(gaps_s > 1e-3) + 1).tolist()]
        return [
            (onsets_s[first] - onsets_s[0], first, stop - first)
            for first, stop in zip(firsts, [*firsts[1:], self._records], strict=True)
        ]

    def _onsets_s(self) -> list[float]:
        onsets_s = []
        with self._path.open("rb", buffering=0) as file:
            for record in range(self._records):
                file.seek(len(self._header) + record * self._record_bytes + self._clock_offsets[0])
                if not (onset := _ONSET.match(file.read(40))):
                    raise ValueError("a data record has no time")
                onsets_s.append(float(onset[0]))
        return onsets_s

    def _read_part(self, first: int, stop: int) -> Any:
        header = bytearray(self._header)
        header[_RECORD_COUNT_FIELD] = b"%-8d" % (stop - first)
        with self._path.open("rb") as file:
            file.seek(len(header) + first * self._record_bytes)
            part = bytes(header) + file.read((stop - first) * self._record_bytes)
        read = edfio.read_bdf if self._is_bdf else edfio.read_edf
        # The standard asks for ASCII, but exports write the micro sign.
        return read(part, header_encoding="latin-1")

    def _read(
        self, index: int, per_record: int, first_record: int, first: int, stop: int
    ) -> Samples:
        before = first // per_record
        part = self._part(first_record + before, first_record + math.ceil(stop / per_record))
        signal = part.signals[index]
        try:
            calibrated = len({*signal.physical_range}) == len({*signal.digital_range}) == 2
        except ValueError:
            calibrated = False
        if not calibrated:
            raise WardbeatError(f"Signal {signal.label} has no valid scale. Export it again.")
        samples: Samples = signal.data.astype(np.float32)
        return samples[first - before * per_record : stop - before * per_record]


def _filler(signal: Any) -> int:
    """How many samples at the end only fill the last records up, and would pass for asystole."""
    digital = signal.digital
    changes = np.flatnonzero(digital != digital[-1])
    length = len(digital) - 1 - int(changes[-1]) if changes.size else 0
    # A flat line that outlasts a data record is the patient's, unless it is at the very bottom.
    is_filler = digital[-1] <= signal.digital_min or length < signal.samples_per_data_record
    return length if is_filler and length >= _SHORTEST_FILLER_S * signal.sampling_frequency else 0


def _subject(field: bytes) -> RecordingSubject:
    """EDF+ gives code, sex, birth date and name, with X for the unknown. EDF gives any text."""
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("cp1252", "replace")
    parts = [None if part == "X" else part for part in text.replace("\0", " ").split()]
    match parts:
        case [code, "M" | "F" | None, born, name, *_]:
            return RecordingSubject(name and name.replace("_", " "), code, born)
        case _:
            return RecordingSubject(" ".join(filter(None, parts)) or None)


def _start(edf: Any) -> datetime | None:
    # A date that is anonymised or malformed raises ValueError.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        start: datetime = edf.startdatetime
        return start
    return None
