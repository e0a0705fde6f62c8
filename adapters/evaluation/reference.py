"""What the annotators of a record found in it."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import wfdb

from wardbeat.adapters.common.spans import union
from wardbeat.engine import Reference, Span, WardbeatError

from .folder import Record

_SYMBOLS = {"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
_AAMI = {symbol: label for label, symbols in _SYMBOLS.items() for symbol in symbols}
_RHYTHM_SPELLINGS = {"VFIB": "VF", "VFL": "VF", "AF": "AFIB"}
_STRIP_RHYTHMS = {"N": "N", "A": "AFIB", "O": "OTHER", "~": "NOISE"}
_END_OF_FILE = b"\0\0"


def rhythm_mark(note: str) -> str:
    name = note.strip("(\0 ")
    return _RHYTHM_SPELLINGS.get(name, name)


def has_signal(record: Record) -> bool:
    """Whether a file of samples lies beside the header."""
    if not record.file("hea").is_file():
        raise WardbeatError(
            f"Its header {record.file('hea').name} is missing. Put it in the folder."
        )
    try:
        header = wfdb.rdheader(str(record.folder / record.name))
    except Exception:  # The library has no error type of its own.
        raise WardbeatError("Its header is not valid WFDB. Copy it again.") from None
    if isinstance(header, wfdb.MultiRecord):
        return True
    return any(record.file("hea").with_name(name).is_file() for name in header.file_name or ())


def read_reference(record: Record, annotator: str | None = None) -> Reference:
    """Read the named annotator's file. By default read .atr, and .qrs or .ari for what it lacks."""
    if annotator:
        return _interpret(_read(record, annotator), audited=True)
    if not record.file("atr").is_file():
        if "verdict" in record.row:
            return Reference()
        if rhythm := _STRIP_RHYTHMS.get(record.row.get("label", "")):
            return Reference(rhythms={rhythm: [Span(0, math.inf)]})
        if record.file("ari").is_file():
            return _interpret(_read(record, "ari"), audited=False)
    marks = _read(record, "atr")
    if record.file("qrs").is_file() and not any(symbol in _AAMI for _, symbol, _ in marks):
        return _interpret(sorted(marks + _read(record, "qrs")), audited=False)
    return _interpret(marks, audited=True)


def _read(record: Record, annotator: str) -> list[tuple[float, str, str]]:
    """The time, symbol and note of each mark."""
    path = record.file(annotator)
    if not path.is_file():
        raise WardbeatError(
            f"Its annotations {path.name} are missing. Add them, or name others with --annotator."
        )
    damaged = WardbeatError(
        f"Its annotations {path.name} are damaged or not WFDB. Copy them again."
    )
    try:
        # The library makes marks out of any bytes, and of a file that was cut short.
        whole = path.read_bytes().endswith(_END_OF_FILE)
        marks: Any = wfdb.rdann(str(record.folder / record.name), annotator) if whole else None
        times_s = marks.sample / marks.fs
    except OSError as error:
        raise WardbeatError(f"Cannot read {path.name}: {error.strerror}. Check the file.") from None
    except Exception:
        raise damaged from None
    if not all(isinstance(symbol, str) for symbol in marks.symbol) or (times_s < 0).any():
        raise damaged
    if not len(times_s):
        raise WardbeatError(f"Its annotations {path.name} hold no marks. Copy them again.")
    rows = zip(times_s.tolist(), marks.symbol, marks.aux_note, strict=True)
    return sorted(rows, key=lambda mark: mark[0])


def _interpret(marks: list[tuple[float, str, str]], audited: bool) -> Reference:
    beats = {time_s: _AAMI[symbol] for time_s, symbol, _ in marks if symbol in _AAMI}
    artefacts_s = [time_s for time_s, symbol, note in marks if symbol in "~|" or "MISSB" in note]
    changes = [(time_s, rhythm_mark(note)) for time_s, _, note in marks if note.startswith("(")]
    brackets = [(time_s, symbol) for time_s, symbol, _ in marks if symbol in "[]"]
    rhythms = defaultdict(list)
    for name, span in _until_the_next(changes):
        rhythms[name].append(span)
    for symbol, span in _until_the_next(brackets):
        if symbol == "[":
            rhythms["VF"].append(span)
    return Reference(
        np.array(list(beats), float),
        np.array(list(beats.values()), "U1"),
        {name: union(spans) for name, spans in rhythms.items()},
        np.array(artefacts_s, float),
        audited,
    )


def _until_the_next(changes: list[tuple[float, str]]) -> list[tuple[str, Span]]:
    ends_s = [*(time_s for time_s, _ in changes), math.inf][1:]
    return [(name, Span(s, end_s)) for (s, name), end_s in zip(changes, ends_s, strict=True)]
