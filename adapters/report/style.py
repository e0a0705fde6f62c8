"""The page, its colours, and the paragraphs and tables that all sections are made of."""

from collections.abc import Collection, Sequence
from functools import cache
from html import escape
from typing import Any, TypeAlias

from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.platypus import CondPageBreak, LongTable, Paragraph

from wardbeat.engine import Priority

from .fonts import BOLD, REGULAR, printable, shortened

Block: TypeAlias = Any
"""One of reportlab's flowables, which have no type information."""
Rows: TypeAlias = Sequence[Sequence[str]]

WIDTH = 185 * mm
MARGIN = (A4[0] - WIDTH) / 2

INK, MUTED, RULE = HexColor("#16202a"), HexColor("#55616d"), HexColor("#ccd4db")
ACCENT, TINT, SHADE = HexColor("#17496e"), HexColor("#bcd3e6"), HexColor("#f1f4f7")
DANGER, DANGER_TINT = HexColor("#b3141c"), HexColor("#fdecec")
PRIORITY_COLOURS: dict[Priority, Any] = {
    "high": DANGER,
    "medium": HexColor("#a85a00"),
    "low": HexColor("#0b6b8a"),
    "none": MUTED,
}
# Shape and word tell them apart in black and white too.
PRIORITY_NAMES: dict[Priority, str] = {
    "high": "▲ High",
    "medium": "◆ Medium",
    "low": "● Low",
    "none": "",
}

_CELL_PT = 7.5
_MOST_LINES = 6
_PADDING = 1.4 * mm


def paragraph(
    text: str, size: float = 8, colour: Any = INK, *, bold: bool = False, width: float = WIDTH
) -> Block:
    """The text is never read as markup, and is cut after a few lines of this width."""
    return _set(printable(text), _style(size, colour, bold), width)


def note(text: str) -> Block:
    block = paragraph(text, 7, MUTED)
    block.spaceBefore = 1.2 * mm
    return block


def section(title: str, room: float = 30 * mm) -> list[Block]:
    """A heading with a bookmark, on a new page unless there is this much room for what follows."""
    heading = paragraph(title, 11, ACCENT, bold=True)
    heading.spaceBefore, heading.spaceAfter, heading.bookmark = 5 * mm, 1.5 * mm, title
    return [CondPageBreak(room), heading]


def table(
    header: Rows,
    rows: Rows,
    commands: Sequence[tuple[Any, ...]] = (),
    *,
    left: Collection[int] = (0,),
    widths: Sequence[float] = (),
) -> Block:
    """As wide as the page, with the header on each page. Columns not in `left` align right."""
    header, rows = ([list(map(printable, row)) for row in part] for part in (header, rows))
    widths = widths or _fitted(natural_widths(header[-1:], rows))
    above = len(header)
    cells = [
        [_cell(text, width, number < above) for text, width in zip(row, widths, strict=True)]
        for number, row in enumerate([*header[-1:], *rows], above - 1)
    ]
    style = [
        ("FONT", (0, 0), (-1, -1), REGULAR, _CELL_PT, 1.25 * _CELL_PT),
        ("FONTNAME", (0, 0), (-1, above - 1), BOLD),
        ("TEXTCOLOR", (0, 0), (-1, -1), INK),
        ("ALIGN", (0, 0), (-1, -1), "RIGHT"),
        *(("ALIGN", (column, 0), (column, -1), "LEFT") for column in left),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        *((f"{side}PADDING", (0, 0), (-1, -1), _PADDING) for side in ("LEFT", "RIGHT")),
        *((f"{side}PADDING", (0, 0), (-1, -1), 1.3) for side in ("TOP", "BOTTOM")),
        ("ROWBACKGROUNDS", (0, above), (-1, -1), [None, SHADE]),
        ("LINEBELOW", (0, above - 1), (-1, above - 1), 0.6, ACCENT),
        *commands,
    ]
    return LongTable([*header[:-1], *cells], widths, style=style, repeatRows=above, hAlign="LEFT")


def natural_widths(header: Rows, rows: Rows) -> list[float]:
    """What each column needs if none of its cells is to wrap."""
    widths = [
        [_text_width(text, font) for text in row]
        for font, part in ((BOLD, header), (REGULAR, rows))
        for row in part
    ]
    return [max(column) + 2 * _PADDING + 0.1 for column in zip(*widths, strict=True)]


def _fitted(widths: list[float]) -> list[float]:
    """Spare room is shared evenly, and missing room is taken from the widest columns."""
    if (spare := WIDTH - sum(widths)) >= 0:
        return [width + spare / len(widths) for width in widths]
    ordered = sorted(widths)
    most = max((WIDTH - sum(ordered[:kept])) / (len(widths) - kept) for kept in range(len(widths)))
    return [min(width, most) for width in widths]


def _cell(text: str, width: float, bold: bool) -> Block:
    """Paragraphs are slow to set, so only a cell that must wrap becomes one."""
    if _text_width(text, BOLD if bold else REGULAR) + 2 * _PADDING <= width:
        return text
    return _set(text, _style(_CELL_PT, INK, bold), width - 2 * _PADDING)


def _set(line: str, style: Any, width: float) -> Block:
    line = shortened(line, _MOST_LINES * width, style.fontSize, style.fontName)
    return Paragraph(escape(line, quote=False), style)


def _text_width(text: str, font: str) -> float:
    return float(stringWidth(text, font, _CELL_PT))


@cache
def _style(size: float, colour: Any, bold: bool) -> Any:
    font = BOLD if bold else REGULAR
    return ParagraphStyle("", fontName=font, fontSize=size, leading=1.25 * size, textColor=colour)
