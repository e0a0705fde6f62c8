"""Read the rows of a table as numbers, a block at a time."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import WardbeatError

from .cells import bare
from .layout import Column, Layout, split_rows

_BLOCK_ROWS = 20_000
# Fewer empty rows together are a matter of layout. This many stand for samples that are missing.
_EMPTY_ROWS_OF_A_GAP = 10
_LONGEST_FOOTER_ROWS = 20
# A spreadsheet's #N/A and #DIV/0! stand in the place of a sample.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")


class Rows:
    def __init__(self, layout: Layout, columns: list[Column]) -> None:
        self._layout = layout
        self._columns = columns
        self._parsers = [(column.index, _quickest_parser(column)) for column in columns]
        self._empty_rows = 0
        self._bad_cells: list[tuple[int, WardbeatError]] = []
        """Rows that are no samples: a footer if they are few and last, and otherwise an error."""
        self.faults: dict[Column, str] = {}
        """The first bad cell of each column. It matters only if the column is analysed."""
        self.warnings: list[str] = []

    def blocks(self, file: TextIO) -> Iterator[tuple[Sequence[int], NDArray[np.float64]]]:
        """Line numbers, and a row of values for each."""
        body = islice(file, self._layout.lines_above, None)
        first = self._layout.lines_above + 1
        while lines := list(islice(body, _BLOCK_ROWS)):
            if (values := self._read_at_once(lines)) is not None:
                yield range(first, first + len(lines)), values
            else:
                rows = self._read_one_by_one(first, lines)
                while block := list(islice(rows, _BLOCK_ROWS)):
                    yield [line for line, _ in block], np.array([row for _, row in block])
            first += len(lines)
        if self._bad_cells:
            line, _ = self._bad_cells[0]
            self.warnings.append(f"The text from line {line} on is skipped as a footer.")

    def _read_at_once(self, lines: list[str]) -> NDArray[np.float64] | None:
        """Several times as fast, but only for full rows of plain numbers."""
        delimiter, text = self._layout.delimiter, "".join(lines)
        is_full = text.count(delimiter) == (self._layout.width - 1) * len(lines)
        if self._empty_rows or self._bad_cells or not is_full or text.isspace():
            return None
        if any(column.decimal_mark == "," for column in self._columns):
            if "." in text or delimiter == ",":
                return None
            lines = text.replace(",", ".").splitlines()
        wanted = [column.index for column in self._columns]
        try:
            values = np.loadtxt(lines, delimiter=delimiter, usecols=wanted, comments=None, ndmin=2)
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _read_one_by_one(self, first: int, lines: list[str]) -> Iterator[tuple[int, list[float]]]:
        try:
            rows = list(split_rows(lines, self._layout.delimiter))
        except csv.Error:
            rows = []
        # A quotation mark that is never closed would swallow the samples below it.
        if len(rows) < len(lines):
            line = next((n for n, text in enumerate(lines, first) if text.count('"') % 2), first)
            raise WardbeatError(f"A quotation mark in line {line} is not closed there. Remove it.")
        for line, row in enumerate(rows, first):
            values = self._read_tidy(row)
            if values is None and self._is_empty(row):
                self._empty_rows += 1
                continue
            if values is None and self._is_remark(row):
                continue
            try:
                values = values or self._read_untidy(line, row)
            except WardbeatError as error:
                self._bad_cells.append((line, error))
                if len(self._bad_cells) <= _LONGEST_FOOTER_ROWS:
                    continue
            if self._bad_cells or values is None:
                raise self._bad_cells[0][1]
            if self._empty_rows:
                yield from self._stand_ins(line, self._empty_rows)
                self._empty_rows = 0
            yield line, values

    def _read_tidy(self, row: list[str]) -> list[float] | None:
        if len(row) > self._layout.width and any(row[self._layout.width :]):
            return None
        try:
            return [parse(row[index]) for index, parse in self._parsers]
        except (ValueError, IndexError):
            return None

    def _is_empty(self, row: list[str]) -> bool:
        # A lone "" is how a missing sample is written in a single column.
        return not bare("".join(row)) and (row != [""] or self._layout.time is not None)

    def _is_remark(self, row: list[str]) -> bool:
        """A comment, or the heading again."""
        heading = self._layout.heading
        return bool(_COMMENT.match(row[0]) or (heading and row[: len(heading)] == heading))

    def _read_untidy(self, line: int, row: list[str]) -> list[float]:
        """Raises for a row that is no sample at all, which only a footer may be."""
        width = self._layout.width
        if "".join(row[width:]).strip():
            raise WardbeatError(
                f"Line {line} has {len(row)} cells, where the others have {width}. Correct it."
            )
        values = []
        for column in self._columns:
            cell = row[column.index] if column.index < len(row) else ""
            try:
                values.append(column.parse(cell))
            except ValueError:
                fault = (
                    f"Line {line} has {cell[:20]!r} in column {column.label or column.index + 1}, "
                    f"which is no {column.kind}. Correct it, or leave the cell empty."
                )
                if column is self._columns[0]:
                    raise WardbeatError(fault) from None
                self.faults.setdefault(column, fault)
                values.append(math.nan)
        return values

    def _stand_ins(self, line: int, empty_rows: int) -> Iterator[tuple[int, list[float]]]:
        """Missing samples for empty rows, where no time column tells how long they last."""
        is_gap = empty_rows >= _EMPTY_ROWS_OF_A_GAP
        below_heading = line - empty_rows == self._layout.lines_above + 1
        if self._layout.time or (below_heading and not is_gap):
            return
        warning = (
            "Long runs of empty rows are read as missing samples."
            if is_gap
            else "Empty rows between samples are skipped. Write NaN for a missing sample."
        )
        if warning not in self.warnings:
            self.warnings.append(warning)
        if is_gap:
            yield from (
                (n, [math.nan] * len(self._columns)) for n in range(line - empty_rows, line)
            )


def _quickest_parser(column: Column) -> Callable[[str], float]:
    """Reads the ordinary cells of the column, and raises ValueError for all others."""
    if column.kind == "number" and column.decimal_mark == ".":
        return float

    def parse_filled(cell: str) -> float:
        if column.kind == "number" and "." not in cell:
            return float(cell.replace(",", "."))
        if math.isnan(value := column.parse(cell)):
            raise ValueError("an empty cell")
        return value

    return parse_filled
