"""Work out from its first lines how a file is laid out."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import filterfalse, islice, pairwise, zip_longest
from pathlib import Path
from typing import Literal, TextIO, TypeAlias

from wardbeat.engine import WardbeatError

from ...labels import names_ecg
from . import cells
from .headings import (
    Preamble,
    is_preamble,
    is_unit,
    names_counter,
    names_time,
    read_preamble,
    split_heading,
)

Kind: TypeAlias = Literal["number", "timestamp", "clock", "text"]

_HEAD_CHARACTERS = 200_000
_HEAD_LINES = 1000
_VOTING_LINES = 50
_BLANKS = " "
_ONE_COLUMN = "\0"
_PARSERS: dict[Kind, Callable[[str], float]] = {
    "number": cells.number,
    "timestamp": cells.timestamp_s,
    "clock": cells.clock_s,
}
# UTF-32 first, as its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Column:
    index: int
    label: str
    unit: str | None
    kind: Kind
    decimal_mark: str
    first_cell: str

    def parse(self, cell: str) -> float:
        if self.kind == "number" or cells.is_missing(cell):
            return cells.number(cell, self.decimal_mark)
        return _PARSERS[self.kind](cell)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    lines_above: int
    heading: list[str]
    width: int
    time: Column | None
    signals: list[Column]
    preamble: Preamble


def open_text(path: Path) -> TextIO:
    return path.open(encoding=_encoding(path), errors="replace")


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == _BLANKS:
        return (re.sub(r"\s+(?=[(\[])", "", line).split() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def read_layout(path: Path) -> Layout:
    lines = _head(path)
    layout = _layout(lines, _delimiter(lines))
    if layout.delimiter == "," and _splits_decimals(layout, lines[layout.lines_above :]):
        return _layout(lines, _ONE_COLUMN)
    return layout


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(_HEAD_CHARACTERS)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > 0.9 * len(half):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        if head.startswith(codecs.BOM_UTF8) or "\N{MICRO SIGN}".encode() in head:
            return "utf-8-sig"
        # Code pages agree on digits, so only the micro sign matters. DOS has it elsewhere.
        return "cp850" if b"\xe6v" in head.lower() else "cp1252"
    return "utf-8-sig"


def _head(path: Path) -> list[str]:
    with open_text(path) as file:
        text = file.read(_HEAD_CHARACTERS)
    if re.search(r"[\x00-\x08]", text):
        raise WardbeatError(
            "It is not WFDB, EDF, CSV or aECG. Save a spreadsheet as CSV, unpack an archive, "
            "and name a WFDB record by its .hea file."
        )
    lines = text.split("\n")
    if len(text) == _HEAD_CHARACTERS:
        lines.pop()
    with_digits = (number for number, line in enumerate(lines) if re.search(r"\d", line))
    return lines[: next(islice(with_digits, _HEAD_LINES, None), None)]


def _delimiter(lines: list[str]) -> str:
    filled = [line for line in lines if re.search(r"\d", line)]
    body = filled[len(filled) // 2 :][-_VOTING_LINES:]
    # Commas come late, as beside any other delimiter they are decimal marks.
    for delimiter in ("\t", ";", "|", ",", _BLANKS):
        if 2 * sum(len(_split(line, delimiter)) > 1 for line in body) > len(body):
            spaced = all(
                re.fullmatch(r"\s*(-?\d+(,\d+)? +)+-?\d+(,\d+)?\s*", line) for line in body
            )
            return _BLANKS if spaced else delimiter
    return ","


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(split_rows([line], delimiter), [])
    except csv.Error:
        return [line]


def _splits_decimals(layout: Layout, body: list[str]) -> bool:
    """Whether lines such as -48,673 are one number each, as an Apple Watch in Europe writes."""
    filled = [line.strip() for line in body if not cells.is_missing(line)]
    shaped = sum(bool(re.fullmatch(r"[+-]?\d+(,\d+(e-?\d+)?)?", line, re.I)) for line in filled)
    if len(layout.heading) > 1 or shaped < 0.9 * len(filled) or "," not in "".join(filled):
        return False
    no_two_integers = any(re.match(r"-0,|.*,0\d", line) for line in filled)
    return bool(layout.heading or layout.preamble.unit or no_two_integers)


def _layout(lines: list[str], delimiter: str) -> Layout:
    rows = [_trimmed(_split(line, delimiter)) for line in lines]
    kinds = _column_kinds([row for row in rows if any(_kind(cell) in _PARSERS for cell in row)])
    lines_above = next((n for n, row in enumerate(rows) if _holds_samples(row, kinds)), None)
    if lines_above is None or len(kinds) > max(len(rows), 100):
        raise WardbeatError(
            "No samples were found. A CSV file needs a row for each sample and a column for "
            "each lead. For an HL7 or FHIR message, use wardbeat inspect."
        )
    body = [row for row in rows[lines_above:] if _holds_samples(row, kinds)]
    # Empty rows before the first sample may be missing samples too.
    while lines_above and not rows[lines_above - 1]:
        lines_above -= 1
    if lines_above > 1 and _is_spoilt_sample(*rows[lines_above - 2 : lines_above], kinds=kinds):
        lines_above -= 1
    above = [(line, row) for line, row in zip(lines[:lines_above], rows, strict=False) if row]
    heading, units = _heading(above, kinds)
    preamble = read_preamble([line for line, row in above if row is not heading])
    width = max(len(kinds or body[0]), len(heading))
    values = [[row[i] for row in body if i < len(row) and row[i].strip()] for i in range(width)]
    columns = _columns(values, heading, units, kinds, delimiter)
    return Layout(delimiter, lines_above, heading, width, *_roles(columns, values), preamble)


def _columns(
    values: list[list[str]],
    heading: list[str],
    units: list[str | None],
    kinds: list[Kind | None],
    delimiter: str,
) -> Iterator[Column]:
    marks = [cells.decimal_mark_of(column) for column in values]
    usual_mark = next(filter(None, marks), "," if delimiter == ";" else ".")
    for index, (title, unit_below, kind, mark) in enumerate(
        zip_longest(heading, units, kinds, marks)
    ):
        label, unit = split_heading(title or "")
        if kind is None or (kind == "text" and names_ecg(label)):
            kind = "number"
        first_cell = next(filterfalse(cells.is_missing, values[index]), "")
        if kind != "text" and (values[index] or label):
            yield Column(index, label, unit or unit_below, kind, mark or usual_mark, first_cell)


def _roles(
    columns: Iterable[Column], values: list[list[str]]
) -> tuple[Column | None, list[Column]]:
    """The finest of the time columns, and the columns of signal."""
    times, signals = [], []
    for column in columns:
        own = values[column.index]
        named_time = names_time(column.label, column.unit)
        if column.kind != "number" or named_time or _unnamed_time(column, own):
            times.append(column)
        elif not (names_counter(column.label) and _counts(column, own)):
            signals.append(column)
    return max(times, key=lambda time: len(set(values[time.index])), default=None), signals


def _trimmed(row: list[str]) -> list[str]:
    while row and not row[-1].strip():
        row.pop()
    return row


def _kind(cell: str) -> Kind | None:
    if cells.is_missing(cell):
        return None
    for kind, parse in _PARSERS.items():
        with suppress(ValueError):
            parse(cell)
            return kind
    return "text"


def _column_kinds(rows: list[list[str]]) -> list[Kind | None]:
    """What most of each column holds, far enough down to be clear of a preamble."""
    votes = [
        Counter(filter(None, map(_kind, column)))
        for column in zip_longest(*rows[len(rows) // 2 :][-_VOTING_LINES:], fillvalue="")
    ]
    return [vote.most_common(1)[0][0] if vote else None for vote in votes]


def _holds_samples(row: list[str], kinds: list[Kind | None]) -> bool:
    """Judged by the first column of values, so that a bad cell further right is reported."""
    for cell, kind in zip(row, kinds, strict=False):
        if kind in _PARSERS and not cells.is_missing(cell):
            # Data frames head their index with nothing, and unnamed columns with numbers.
            return _kind(cell) == kind and (row[0].strip(), cell) != ("", "0")
    # NaN is a missing sample, but a row of dashes is a rule.
    return all(map(cells.is_missing, row)) and bool("".join(row).strip("-. "))


def _is_spoilt_sample(above: list[str], row: list[str], *, kinds: list[Kind | None]) -> bool:
    """A first row with a bad first cell must be reported, and not be taken for the heading."""
    below_heading = len(above) == len(kinds) > 1 and set(map(_kind, above)) == {"text"}
    rest_fits = [_kind(cell) for cell in row[1:]] == kinds[1:] and "number" in kinds[1:]
    return below_heading and rest_fits and not is_preamble(",".join(row))


def _heading(
    above: list[tuple[str, list[str]]], kinds: list[Kind | None]
) -> tuple[list[str], list[str | None]]:
    """The row of headings, and the units in a row of their own below it."""
    rows = [row for line, row in above if re.search(r"[^\s,;|=-]", line)]
    if not rows or (len(rows[-1]) <= 2 and is_preamble(above[-1][0])):
        return [], []
    units = [cell.strip("#'\"()[] ") or None for cell in rows[-1]]
    known = sum(unit == "-" or is_unit(unit) for unit in units if unit)
    if len(rows) > 1 and len(rows[-2]) >= len(units) and 2 * known >= len(units):
        return rows[-2], [None if unit == "-" else unit for unit in units]
    # A title over several columns names none of them.
    is_title = len(rows[-1]) == 1 < len(kinds) and " " in rows[-1][0].strip()
    return ([], []) if is_title and not split_heading(rows[-1][0])[1] else (rows[-1], [])


def _steps(column: Column, values: list[str]) -> list[float]:
    try:
        return [later - earlier for earlier, later in pairwise(map(column.parse, values))]
    except ValueError:
        return []


def _counts(column: Column, values: list[str]) -> bool:
    steps = _steps(column, values)
    return 2 * steps.count(1) > len(steps)


def _unnamed_time(column: Column, values: list[str]) -> bool:
    """No ECG rises for as long as the first lines last."""
    if column.index or names_ecg(column.label) or _counts(column, values):
        return False
    steps = _steps(column, values)
    return len(steps) > _VOTING_LINES and min(steps) >= 0 and 2 * steps.count(0) < len(steps)
