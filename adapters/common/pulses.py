"""Names, codes and units of pleth and arterial pressure, as every format spells them."""

import re
from typing import get_args

from wardbeat.engine import PulseKind

from .signals import mmhg_per

PULSE_KINDS: tuple[PulseKind, ...] = get_args(PulseKind)
MDC_PULSES: dict[str, tuple[PulseKind, str]] = {
    "150452": ("pleth", "Pleth"),
    "150032": ("pressure", "ART"),
    "150036": ("pressure", "ABP"),
}

_RATES_HZ = (20, 4000)
# These have codes of their own, which are not in `MDC_PULSES`.
_MDC_SITES = {
    "MDC_PRESS_BLD_AORT": "Aortic",
    "MDC_PRESS_BLD_ART_BRACHIAL": "Brachial",
    "MDC_PRESS_BLD_ART_FEMORAL": "Femoral",
}
_MDC_NAMES = {
    "MDC_PULS_OXIM_PLETH": MDC_PULSES["150452"],
    "MDC_PRESS_BLD_ART": MDC_PULSES["150032"],
    "MDC_PRESS_BLD_ART_ABP": MDC_PULSES["150036"],
}
_ENDING = r"(wv|wav|wave|waveform|signal)?\d?"
# Whole names only: "pulmonary arterial pressure" and "ABP mean" are something else.
_NAMES: dict[PulseKind, re.Pattern[str]] = {
    "pleth": re.compile(
        r"(spo2|finger|ear|wrist)?(pleth|ppg|(photo)?plethysmogra(m|ph|phy))"
        rf"(l|r|ir|red|green)?{_ENDING}|spo2wave(form)?"
    ),
    "pressure": re.compile(
        r"(abp|art|ao|fap|(invasive|radial|femoral|brachial)?(arterial|aortic)(blood)?"
        rf"(pressure|bp|line)){_ENDING}"
    ),
}
_OTHER_PRESSURE = re.compile(
    r"CVP|ICP|PAP|\b(PA|[LR]AP|PAW|NIBP)\b|VEN(OUS|_|TRIC)|PULMONARY|_PULM|CRAN|A(IR)?WAY|ATRIAL|"
    r"CUFF|NON.?INV|BALLOON",
    re.IGNORECASE,
)


def pulse_kind(name: str) -> PulseKind | None:
    letters = re.sub(r"[\W_]", "", name.casefold())
    return next((kind for kind, pattern in _NAMES.items() if pattern.fullmatch(letters)), None)


def names_other_pressure(text: str) -> bool:
    return bool(_OTHER_PRESSURE.search(text))


def identify_pulse(code: str, text: str, is_mdc: bool) -> tuple[PulseKind, str] | None:
    """The kind and name of a pulse channel. None for any other, or if code and name disagree."""
    if names_other_pressure(f"{code} {text}"):
        return None
    name = text or code
    if site := _MDC_SITES.get(name.upper()):
        return "pressure", site
    kind = pulse_kind(name)
    by_name = (kind, name) if kind else _MDC_NAMES.get(name.upper())
    if not (is_mdc and code.strip("0")):
        return by_name
    by_code = MDC_PULSES.get(code)
    if by_code and by_name:
        return by_name if by_name[0] == by_code[0] else None
    return None if name.upper().startswith("MDC_") else by_code


def pulse_fault(kind: str, rate_hz: float | None, unit: str | None) -> str | None:
    """Why a pulse channel cannot be used, if it cannot. That never refuses the ECG."""
    if not (rate_hz and _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]):
        return f"it has no sampling rate from {_RATES_HZ[0]} to {_RATES_HZ[1]} Hz"
    if kind == "pressure" and not mmhg_per(unit or ""):
        return "its unit is not stated as mmHg or kPa"
    return None
