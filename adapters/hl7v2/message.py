"""A thin reader and writer of HL7 v2 text, since hl7apy is too slow for waveforms."""

import codecs
import re
from contextlib import suppress
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from wardbeat.engine import WardbeatError

MAX_LINES = 20_000
_MAX_PARTS = 64
_MAX_FIELD_LENGTH = 1024
_RECURRING_LENGTH = 160
_WRAPPING = "\x0b\x1c\x1a\x00\ufeff \t\r\n"
_BATCH_SEGMENTS = ("FHS", "BHS", "BTS", "FTS")
_SEGMENT_START = re.compile(r"[A-Z][A-Z0-9]{2}[^\w\s]?")
_HEADER = re.compile(r"MSH([^\w\s])([^\w\s]{4})")
# By their letters and digits alone, since senders write "8859/2" and "ISO-8859-2" alike.
_CHARSETS = {
    "88591": "cp1252",  # The superset that senders who say Latin-1 really use.
    **{f"8859{part}": f"iso8859-{part}" for part in (*range(2, 10), 15)},
    **{f"WINDOWS{page}": f"cp{page}" for page in range(1250, 1259)},
    **dict.fromkeys(("GB180302000", "GB18030", "GB2312", "GBK"), "gb18030"),
    "KSX1001": "euc-kr",
    "BIG5": "big5",
    "ISOIR87": "iso2022-jp",
}


class ErrorCondition(Enum):
    """The error conditions of HL7 table 0357 that wardbeat reports."""

    SEGMENT_SEQUENCE_ERROR = 100
    DATA_TYPE_ERROR = 102
    UNSUPPORTED_MESSAGE_TYPE = 200
    UNSUPPORTED_EVENT_CODE = 201
    UNSUPPORTED_PROCESSING_ID = 202
    UNSUPPORTED_VERSION_ID = 203
    APPLICATION_INTERNAL_ERROR = 207


class MessageRejected(WardbeatError):
    """An error for which an acknowledgement has a more exact code than that of bad data."""

    def __init__(self, reason: str, condition: ErrorCondition) -> None:
        super().__init__(reason)
        self.condition = condition


class Delimiters(NamedTuple):
    field: str = "|"
    component: str = "^"
    repetition: str = "~"
    escape: str = "\\"
    subcomponent: str = "&"

    def plain(self, text: str) -> str:
        """The value that some text stands for: trimmed, unescaped, and empty for HL7's null."""
        text = text.strip()
        if self.escape in text:
            mark = re.escape(self.escape)
            return re.sub(f"{mark}([FSRETHN]|X(?:[0-9A-Fa-f]{{2}})+){mark}", self._unescape, text)
        return "" if text == '""' else text

    def _unescape(self, sequence: re.Match[str]) -> str:
        name = sequence[1]
        if name.startswith("X"):
            return _decode(bytes.fromhex(name[1:]), "utf-8", "cp1252")
        return dict(zip("FSRET", self, strict=True)).get(name, "")


_ESCAPES = str.maketrans(
    {chr(code): f"\\X{code:02X}\\" for code in range(32)}
    | {mark: f"\\{name}\\" for mark, name in zip(Delimiters(), "FSRET", strict=True)}
)


class Segment:
    """One line of a message. Positions count from 1, as in the standard."""

    __slots__ = ("_values", "delimiters", "fields", "name")

    def __init__(self, line: str, delimiters: Delimiters) -> None:
        self.delimiters = delimiters
        self.fields = line.split(delimiters.field, _MAX_PARTS)
        self.name = self.fields[0]
        self._values: dict[int, tuple[str, ...]] = {}
        if self.name == "MSH":
            self.fields.insert(1, delimiters.field)

    def raw(self, field: int) -> str:
        return self.fields[field] if field < len(self.fields) else ""

    def get(self, field: int, component: int = 1) -> str:
        return (self._values.get(field) or self.values(field))[component - 1]

    def values(self, field: int) -> tuple[str, ...]:
        """The first eight components of a short field, without repetitions or subcomponents."""
        if (values := self._values.get(field)) is None:
            text = self.fields[field][:_MAX_FIELD_LENGTH] if field < len(self.fields) else ""
            values = self._values[field] = _split_field(text, self.delimiters)
        return values

    def repetitions(self, field: int) -> list[str]:
        return self.raw(field).split(self.delimiters.repetition, _MAX_PARTS)

    def part(self, repetition: str, component: int, subcomponent: int = 1) -> str:
        try:
            text = repetition.split(self.delimiters.component, component)[component - 1]
            text = text.split(self.delimiters.subcomponent, subcomponent)[subcomponent - 1]
        except IndexError:
            return ""
        return self.delimiters.plain(text)


class Message(NamedTuple):
    header: Segment
    segments: list[Segment]

    def first(self, name: str) -> Segment:
        """The first segment of this name, or an empty one."""
        found = (segment for segment in self.segments if segment.name == name)
        return next(found, Segment(name, self.header.delimiters))


def parse(raw: bytes, charset: str = "cp1252") -> list[Message]:
    """Split a frame or a file into its messages, of which there is at least one."""
    messages: list[Message] = []
    delimiters = Delimiters()
    for line in _lines(_text(raw, charset)):
        name = line[:3]
        if name in _BATCH_SEGMENTS:
            continue
        if name == "MSH" or not messages:
            delimiters = _delimiters(line[:8])
            messages.append(Message(Segment(line, delimiters), []))
        else:
            read = _recurring_segment if len(line) < _RECURRING_LENGTH else Segment
            messages[-1].segments.append(read(line, delimiters))
    if not messages:
        raise MessageRejected("The message is empty.", ErrorCondition.SEGMENT_SEQUENCE_ERROR)
    return messages


def parse_header(raw: bytes, charset: str = "cp1252") -> Segment:
    """The MSH segment, or an empty one: even a broken message needs an answer."""
    start = max(raw.find(b"MSH", 0, 4096), 0)
    head = raw[start : start + 4096]
    try:
        return parse(head.splitlines()[0] if head.startswith(b"MSH") else head, charset)[0].header
    except WardbeatError:
        return Segment("MSH", Delimiters())


def write_segment(name: str, fields: dict[int, str]) -> str:
    """Write fields that are already escaped, each at its position, with the usual delimiters."""
    if name == "MSH":
        fields = {2: "^~\\&", **fields}
    positions = range(2 if name == "MSH" else 1, max(fields) + 1)
    return "|".join([name, *[fields.get(position, "") for position in positions]]) + "\r"


def components(*values: str | None) -> str:
    """Escape plain values and join them into one field."""
    return "^".join([value.translate(_ESCAPES) if value else "" for value in values]).rstrip("^")


def _lines(text: str) -> list[str]:
    """The text of each segment, mended where a line break has cut it in two."""
    lines = text.replace("\n", "\r").split("\r", MAX_LINES)
    if len(lines) > MAX_LINES:
        raise WardbeatError(f"There are over {MAX_LINES:,} lines. Send shorter messages.")
    segments: list[list[str]] = []
    for untrimmed in lines:
        line = untrimmed.strip(_WRAPPING)
        if _begins_segment(line[:4]) or (line and not segments):
            segments.append([line])
        elif line:
            segments[-1].append(line)
    return list(map("".join, segments))


# Most rows and fields are the same in every message of a feed, so each is split only once.
_begins_segment = lru_cache(maxsize=256)(_SEGMENT_START.fullmatch)
_recurring_segment = lru_cache(maxsize=8192)(Segment)


@lru_cache(maxsize=8192)
def _split_field(text: str, delimiters: Delimiters) -> tuple[str, ...]:
    parts = text.partition(delimiters.repetition)[0].split(delimiters.component, 8)[:8]
    values = [delimiters.plain(part.partition(delimiters.subcomponent)[0]) for part in parts]
    return (*values, *[""] * (8 - len(values)))


@lru_cache(maxsize=64)
def _delimiters(start: str) -> Delimiters:
    header = _HEADER.match(start)
    if not header or len(set(header[1] + header[2])) < 5:
        raise MessageRejected(
            "This is not an HL7 v2 message: it must begin with MSH and five different delimiters, "
            "such as MSH|^~\\&.",
            ErrorCondition.SEGMENT_SEQUENCE_ERROR,
        )
    return Delimiters(header[1], *header[2])


def _text(raw: bytes, fallback: str) -> str:
    raw = raw.removeprefix(b"\x0b")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "ignore")
    if raw.startswith((b"M\0S\0H", b"\0M\0S")):
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "ignore")
    if raw.isascii() and b"\x1b" not in raw:
        return raw.decode("ascii")
    if raw.startswith(codecs.BOM_UTF8):
        return _decode(raw.removeprefix(codecs.BOM_UTF8), "utf-8", fallback)
    return _decode(raw, _declared_charset(raw), fallback)


def _declared_charset(raw: bytes) -> str:
    """MSH-18, or UTF-8, which other text is most unlikely to pass for."""
    if header := re.search(rb"MSH[^\r\n]*", raw[:4096]):
        with suppress(WardbeatError):
            line = header[0].decode("latin-1")
            for name in Segment(line, _delimiters(line[:8])).repetitions(18):
                letters = re.sub(r"[\W_]", "", name.upper())
                if charset := _CHARSETS.get(re.sub(r"^ISO(?=8859)", "", letters)):
                    return charset
    return "utf-8"


def _decode(raw: bytes, charset: str, fallback: str) -> str:
    try:
        return raw.decode(charset)
    except UnicodeError:
        return raw.decode(fallback, "replace")
