"""Read the rows of a table as numbers, a block at a time."""

import csv
import math
from collections.abc import Callable, Iterator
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


class Rows:
    def __init__(self, layout: Layout, columns: list[Column]) -> None:
        self._layout = layout
        self._columns = columns
        self.faults: dict[Column, str] = {}
        """The first bad cell of each column. It matters only if the column is analysed."""
        self.warnings: list[str] = []

    def blocks(self, file: TextIO) -> Iterator[tuple[list[int], NDArray[np.float64]]]:
        """Line numbers, and a row of values for each."""
        rows = self._read(file)
        while block := list(islice(rows, _BLOCK_ROWS)):
            yield [line for line, _ in block], np.array([values for _, values in block])

    def _read(self, file: TextIO) -> Iterator[tuple[int, list[float]]]:
        layout = self._layout
        parsers = [(column.index, _quickest_parser(column)) for column in self._columns]
        line, empty_rows, remark = layout.lines_above, 0, None
        rows = split_rows(islice(file, layout.lines_above, None), layout.delimiter)
        try:
            for line, row in enumerate(rows, layout.lines_above + 1):
                if len(row) > layout.width and "".join(row[layout.width :]).strip():
                    values = None
                else:
                    try:
                        values = [parse(row[index]) for index, parse in parsers]
                    except (ValueError, IndexError):
                        values = None
                if values is None:
                    # A lone "" is how a missing sample is written in a single column.
                    if not bare("".join(row)) and (row != [""] or layout.time):
                        empty_rows += 1
                        continue
                    if (row[0].startswith("#") and row[0] != "#N/A") or self._is_heading(row):
                        continue
                    try:
                        values = self._read_untidy(line, row)
                    except WardbeatError as error:
                        remark = remark or (line, error)
                        continue
                if remark:
                    raise remark[1]
                if empty_rows:
                    yield from self._stand_ins(line, empty_rows)
                    empty_rows = 0
                yield line, values
        except csv.Error:
            raise WardbeatError(f"A quote in line {line + 1} never closes. Remove it.") from None
        if remark and line - remark[0] > _EMPTY_ROWS_OF_A_GAP:
            raise remark[1]
        if remark:
            self.warnings.append(f"The text from line {remark[0]} on is no sample, and is skipped.")

    def _is_heading(self, row: list[str]) -> bool:
        heading = self._layout.heading
        return bool(heading) and row[: len(heading)] == heading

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
        if self._layout.time:
            return
        is_gap = empty_rows >= _EMPTY_ROWS_OF_A_GAP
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
