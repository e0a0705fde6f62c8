"""Units, times and tables, as people read them."""

from collections.abc import Sequence


def unit_name(ucum: str) -> str:
    """UCUM writes "1" for no unit, and brackets that people leave out."""
    return "" if ucum == "1" else ucum.translate(str.maketrans("", "", "[]{}"))


def elapsed(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
