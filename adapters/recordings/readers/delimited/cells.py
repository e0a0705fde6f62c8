"""Read one cell: a number or a time, in any common spelling. What is neither raises ValueError."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime

_MISSING = {"", "-", "--", "?", ".", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "\\n"}
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"}
    | dict.fromkeys("'\"=\N{RIGHT SINGLE QUOTATION MARK}\N{ZERO WIDTH SPACE}\x1a")
)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}\s]\d{{3}})+([{other}]\d*)?")
    for mark, other in (",.", ".,")
}
_CLOCK = re.compile(r"(?<![\d:])(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)(?![\d:])\s*([ap]m)?", re.I)
_ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)(?=[T ]\d)")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|(\d\d?\.? )?[^\W\d]{3,}\.? (\d\d?,? )?\d{4}")


def bare(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip()


def is_missing(cell: str) -> bool:
    return bare(cell).casefold() in _MISSING


def number(cell: str, decimal_mark: str = ".") -> float:
    """NaN for a missing value."""
    text = bare(cell)
    if text.casefold() in _MISSING:
        return math.nan
    if "," in text and ("." in text or " " in text):
        decimal_mark = max(",.", key=text.rfind)
    grouping = "," if decimal_mark == "." else "."
    if _GROUPED[grouping].fullmatch(text):
        text = "".join(text.replace(grouping, "").split())
    return float(text.replace(",", "."))


def decimal_mark_of(cells: Sequence[str]) -> str | None:
    """The mark that a column of numbers uses, if it shows one."""
    texts = [bare(cell) for cell in cells]
    marked = [(text, max(",.", key=text.rfind)) for text in texts if re.search(r"[.,]\d", text)]
    for text, mark in marked:
        if not _GROUPED[mark].fullmatch(text):
            return mark
    if not marked:
        return None
    # All are like 1,234. Beside a 987 the mark groups thousands; otherwise they have decimals.
    grouping = any(re.fullmatch(r"[+-]?\d{3}", text) for text in texts)
    mark = marked[0][1]
    return ",.".replace(mark, "") if grouping else mark


def timestamp(cell: str) -> datetime:
    """A date with the year first, and a time."""
    text = bare(cell)
    if not (date := _ISO_DATE.match(text)):
        raise ValueError("no date")
    time = text[date.end() + 1 :].replace("UTC", "Z").replace(" ", "")
    return datetime.fromisoformat(f"{'-'.join(date.groups())}T{time}")


def timestamp_s(cell: str) -> float:
    time = timestamp(cell)
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def clock_s(cell: str) -> float:
    """Seconds in [h:]m:s. A date beside it is passed over, as 01/02/2024 has two readings."""
    match = _CLOCK.fullmatch(_DATE.sub("", bare(cell)).strip("[], T"))
    if not match:
        raise ValueError("no time")
    hours, minutes, seconds, half = match.groups()
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    return hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
