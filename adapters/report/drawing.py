"""What strips and charts share."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from reportlab.platypus import Flowable

from .fonts import BOLD, REGULAR
from .style import INK, WIDTH

Canvas: TypeAlias = Any

_ROUND = 1


class Figure(Flowable):  # type: ignore[misc]
    """As wide as the page. It is painted when its page is, with the origin at its lower left."""

    def __init__(self, height: float, paint: Callable[[Canvas], None]) -> None:
        super().__init__()
        self.width, self.height, self._paint = WIDTH, height, paint

    def draw(self) -> None:
        self._paint(self.canv)


def set_stroke(canvas: Canvas, colour: Any, width: float) -> None:
    canvas.setStrokeColor(colour)
    canvas.setLineWidth(width)


def set_font(canvas: Canvas, size: float, colour: Any = INK, *, bold: bool = False) -> None:
    canvas.setFont(BOLD if bold else REGULAR, size)
    canvas.setFillColor(colour)


def bars(canvas: Canvas, colour: Any, boxes: Iterable[tuple[float, float, float, float]]) -> None:
    """Each box is left, bottom, right and top."""
    canvas.setFillColor(colour)
    for left, bottom, right, top in boxes:
        canvas.rect(left, bottom, right - left, top - bottom, stroke=0, fill=1)


def curve(canvas: Canvas, xs: ArrayLike, ys: ArrayLike) -> None:
    """A line that breaks at NaN. A point between two breaks shows as a dot.

    It writes PDF's path operators itself, as reportlab takes ten times as long for each point.
    """
    operators, drawing = [], False
    for x, y in np.column_stack([xs, ys]).tolist():
        if y == y:  # Not NaN.
            point = f"{x:.2f} {y:.2f}"
            operators.append(f"{point} l" if drawing else f"{point} m {point} l")
        drawing = y == y
    if operators:
        canvas.saveState()
        canvas.setLineCap(_ROUND)
        canvas.setLineJoin(_ROUND)
        canvas.addLiteral("\n".join([*operators, "S"]))
        canvas.restoreState()
