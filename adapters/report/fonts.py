"""The report's typeface, and text made fit for it."""

import re
import unicodedata
from bisect import bisect
from functools import cache
from importlib.metadata import distribution
from itertools import accumulate

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont

REGULAR, BOLD = "DejaVuSans", "DejaVuSans-Bold"

_HEBREW_OR_ARABIC = re.compile(r"[\u05d0-\u05f4\u0621-\u064a]+(?: [\u05d0-\u05f4\u0621-\u064a]+)*")


@cache
def load_fonts() -> frozenset[str]:
    """Register both weights, and give the characters that both can show.

    DejaVu Sans has Latin, Greek, Cyrillic, Armenian and Georgian. It comes with matplotlib,
    which is too slow to import for that.
    """
    folder = distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf")
    fonts = [TTFont(name, str(folder / f"{name}.ttf")) for name in (REGULAR, BOLD)]
    for font in fonts:
        pdfmetrics.registerFont(font)
    regular, bold = (set(font.face.charToGlyph) for font in fonts)
    # Beyond 16 bits, reportlab's text cannot be copied out again.
    return frozenset(chr(code) for code in regular & bold if code <= 0xFFFF)


def printable(text: str) -> str:
    """One line, of which no letter is dropped or shown as an empty box."""
    line = " ".join(unicodedata.normalize("NFC", text).split())
    # Glyphs are set from left to right.
    return _HEBREW_OR_ARABIC.sub(lambda run: run[0][::-1], "".join(map(_shown, line)))


def shortened(line: str, room: float, size: float, font: str = REGULAR) -> str:
    """With an ellipsis, if it is wider than this."""
    if pdfmetrics.stringWidth(line, font, size) <= room:
        return line
    widths = {letter: pdfmetrics.stringWidth(letter, font, size) for letter in set(line)}
    ends = list(accumulate(widths[letter] for letter in line))
    return f"{line[: bisect(ends, room - size)]}…"


@cache
def _shown(character: str) -> str:
    if unicodedata.category(character) in ("Cc", "Cf"):
        return ""
    # The font lacks Georgian capitals, but has the small letters.
    for form in (character, unicodedata.normalize("NFKD", character), character.lower()):
        if load_fonts().issuperset(form):
            return form
    return f"[U+{ord(character):04X}]"
