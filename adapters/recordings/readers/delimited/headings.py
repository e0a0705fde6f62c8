"""What the lines above the samples say: column headings, and a preamble such as Apple's."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

from wardbeat.adapters.common.signals import gs_per, lead_name, millivolts_per
from wardbeat.engine import RecordingSubject, WardbeatError

from .cells import timestamp

_SECONDS = {
    1.0: r"s|secs?|seconds?|sekunden",
    1e-3: r"ms|msecs?|millis|milliseconds?",
    1e-6: r"[u\N{GREEK SMALL LETTER MU}]s|usecs?|micros|microseconds?",
    1e-9: r"ns|nanos|nanoseconds?",
    60.0: r"mins?|minutes?",
}
_OTHER_UNIT = re.compile(
    r"mm ?hg|kpa|%|bpm|/min|ad[cu]|counts?|lsb|a\.?u\.?|nu|ohms?|°\w*|[hms:.]{5,}"
)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]\s*(?:in )?([^()\[\]{}]*?)\s*[)\]}](.*)")
_SUFFIXED = re.compile(r"(.*?)(?:[\s_]in)?[\s_,/.-]+([^\s_,]+)", re.I)
_TIME = re.compile(r"(^|[\W_])(date)?(time|elapsed|zeit|temps|tiempo|tempo|tijd)|^ts?$", re.I)
_COUNTER = re.compile(
    r"(samples?|row|frame)?[\W_]*(|#|n|i?dx?|index|no|nr|num|number|count|counter)|unnamed.*", re.I
)
_RATE_KEY = r"sampl\w*[ _]*(?:rate|freq)|\bfs\b|messrate|abtast|chantillon|muestreo|campionamento"
_NUMBER = r"\d+(?:[.,]\d+)?"
_RATE = re.compile(rf"(?:{_RATE_KEY})\D*({_NUMBER})\s*(k?)|({_NUMBER})\s*hertz", re.I)
_FIELD = re.compile(r"[#\s\"]*([^,;\t:=\"]+)\"?\s*[,;\t:=][\s\"]*(.*?)[\s\",;]*")
_UNIT_KEY = re.compile(r"units?|einheit|unit[éà]|unidade?|eenheid|enhe[dt]", re.I)
_LEAD_KEY = re.compile(r"lead|ableitung|d[eé]riva\w+|afleiding", re.I)
_START_KEY = re.compile(r"record|start|aufzeichnung|enregistr|registr|opname", re.I)
_SUBJECT_KEYS = {
    "name": re.compile(
        r"(patient.?)?name|patient|nom(bre|e)?|naam|na[mv]n|nimi|név|jméno|imię i nazwisko|"
        r"имя|ім.я|όνομα",
        re.I,
    ),
    "id": re.compile(r"patient.?id|mrn", re.I),
    "born": re.compile(r"dob|.*(birth|geb(urt|oorte)|naissance|nacimiento|nasc[ie]).*", re.I),
}


@dataclass
class Preamble:
    rate_hz: float | None = None
    unit: str | None = None
    lead: str | None = None
    start: datetime | None = None
    subject: RecordingSubject = field(default_factory=RecordingSubject, compare=False)
    """Not compared, since "name,ecg" is more likely a heading than a preamble."""


def read_preamble(lines: list[str]) -> Preamble:
    preamble = Preamble()
    for line in lines:
        if rate := _RATE.search(line):
            preamble.rate_hz = _hertz(rate[1] or rate[3]) * (1000 if rate[2] else 1)
        if not (match := _FIELD.fullmatch(line)):
            continue
        key, value = match[1].strip(), match[2]
        if _UNIT_KEY.fullmatch(key) and millivolts_per(value):
            preamble.unit = value
        elif _LEAD_KEY.fullmatch(key):
            preamble.lead = lead_name(_LEAD_KEY.sub("", value))
        elif _START_KEY.search(key):
            with suppress(ValueError):
                preamble.start = timestamp(value)
        elif _UNIT_KEY.fullmatch(value) and millivolts_per(key):
            raise WardbeatError(
                f'Its columns are swapped: it says "{key},{value}" for "{value},{key}". '
                "Swap them back, or export the recording again."
            )
        for part, pattern in _SUBJECT_KEYS.items():
            if value and pattern.fullmatch(key):
                preamble.subject = preamble.subject._replace(**{part: value})
    return preamble


def is_preamble(line: str) -> bool:
    """Whether the line just above the samples is a field such as "Unit,mV", and no heading."""
    return read_preamble([line]) != Preamble()


def split_heading(heading: str) -> tuple[str, str | None]:
    """The label and the unit in "II (mV)", "ecg_uV", "time/s" and the like."""
    heading = unicodedata.normalize("NFKC", heading).strip("#'\" \t\N{ZERO WIDTH NO-BREAK SPACE}")
    if (match := _BRACKETED.fullmatch(heading)) and is_unit(match[2]):
        return f"{match[1]}{match[3]}".strip(), match[2]
    # A bare V is more often the chest lead than the volt.
    if is_unit(heading) and not lead_name(heading):
        return "", heading
    if (match := _SUFFIXED.fullmatch(heading)) and is_unit(match[2]) and not _is_lead(heading):
        return match[1], match[2]
    return heading, None


def is_unit(text: str) -> bool:
    known = millivolts_per(text) or gs_per(text) or seconds_per(text)
    return bool(known or _OTHER_UNIT.fullmatch(text.casefold()))


def seconds_per(unit: str | None) -> float | None:
    spelling = (unit or "").casefold()
    return next((s for s, pattern in _SECONDS.items() if re.fullmatch(pattern, spelling)), None)


def names_time(label: str, unit: str | None) -> bool:
    return bool(_TIME.search(label) or (not label and seconds_per(unit)))


def names_counter(label: str) -> bool:
    return bool(_COUNTER.fullmatch(label))


def _is_lead(heading: str) -> bool:
    return bool(lead_name(heading)) or heading.upper() in ("E-S", "A-S")


def _hertz(rate: str) -> float:
    """512,844 hertz has decimals, and 1,000 Hz has none."""
    return float(rate.replace(",", "" if re.fullmatch(r"[1-9],\d{3}", rate) else "."))
