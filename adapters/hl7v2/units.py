"""The resolution of a waveform: the size of one count."""

import math
import re
from typing import NamedTuple

from .message import Segment

_NUMBER = r"\d{1,12}(?:\.\d{1,20})?"
_SCALED_UNIT = re.compile(rf"(?:({_NUMBER})\s?[.*]?\s?)?(\D.{{0,40}}?)(?:/({_NUMBER}))?", re.ASCII)
_MDC_UNITS = {
    "262656": "",
    "264320": "s",
    "264338": "ms",
    "264339": "us",
    "264608": "/s",
    "264640": "Hz",
    "266016": "mm[Hg]",
    "266400": "V",
    "266418": "mV",
    "266419": "uV",
}
_MDC_UNIT_NAMES = {
    "DIMLESS": "",
    "SEC": "s",
    "MILLI_SEC": "ms",
    "MICRO_SEC": "us",
    "VOLT": "V",
    "MILLI_VOLT": "mV",
    "MICRO_VOLT": "uV",
    "NANO_VOLT": "nV",
    "G": "g",
    "MILLI_G": "mg",
    "M_PER_SEC_SQ": "m/s2",
    "MMHG": "mm[Hg]",
    "KILO_PASCAL": "kPa",
    "PERCENT": "%",
}


class Scale(NamedTuple):
    """One count is `factor` times `unit`. The unit is empty where there is none."""

    factor: float = 1.0
    unit: str = ""


def parse_scale(text: str) -> Scale:
    """Read a unit that may have a scale inside it: "uV", "2.44 uV" or "10.mV/4096"."""
    if match := _SCALED_UNIT.fullmatch(text):
        times, unit, over = float(match[1] or 1), match[2], float(match[3] or 1)
        if times and over:
            return Scale(times / over, unit)
    return Scale(1.0, "" if text == "1" else text[:40])


def row_scale(row: Segment) -> Scale:
    """The unit in OBX-6, whether coded in MDC or in UCUM."""
    code = row.get(6)
    if code in _MDC_UNITS:
        return Scale(1.0, _MDC_UNITS[code])
    text = code if code and not code.isdigit() else row.get(6, 2)
    if text.upper().startswith("MDC_DIM_"):
        name = text.upper().removeprefix("MDC_DIM_").removeprefix("X_")
        return Scale(1.0, _MDC_UNIT_NAMES.get(name, name[:40]))
    return parse_scale(text)


def parse_number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None
