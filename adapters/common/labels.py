"""Telling from a channel's code and name which signal it carries."""

import re
from functools import lru_cache
from typing import NamedTuple

from .decoded import ChannelKind
from .pulses import MDC_PULSES, identify_pulse
from .signals import MDC_AXES, MDC_LEADS, UNKNOWN_LEAD, lead_name

MAX_LABEL_LENGTH = 80

_MDC_ECG_CODES = range(131072, 131584)
_PRIVATE_ECG_CODES = {("27", "CAPSULE")}
_MDC_LEAD_NAME = re.compile(r"MDC_ECG_(?:ELEC_POTL|LEAD)(?:_(\w+))?", re.IGNORECASE)
_ANY_ECG = re.compile(r"E[CK]G[ _-]?(?:WAV|WAVE|WAVEFORM|\d+)?", re.IGNORECASE)
_AXIS = re.compile(r"(?:.*[\W_])?ACC(?:EL(?:EROMETER|ERATION)?)?[\W_]?([XYZ])", re.IGNORECASE)
_OTHER_SIGNAL = re.compile(
    r"^MDC_(?!ECG_(ELEC|LEAD))|E[EMO]G|RESP|PLETH|PPG|SPO2|CO2|PRESS|IMPED|FLOW|ABP|CVP|\bART\b",
    re.IGNORECASE,
)


class Label(NamedTuple):
    """A coded name, as in OBX-3 or a FHIR Coding."""

    code: str
    text: str
    system: str = ""
    local_name: str = ""


class SignalType(NamedTuple):
    kind: ChannelKind | None
    """None where the label does not tell."""
    name: str
    warning: str | None = None


@lru_cache(maxsize=1024)
def identify(label: Label) -> SignalType:
    # Vital Recorder writes the device before the name.
    text = label.text.rpartition("/")[2]
    signal = _identify(label, text)
    if signal.kind in ("other", None) and not signal.warning:
        is_listed = label.system.upper() == "MDC" or (not label.system and label.code in MDC_PULSES)
        if pulse := identify_pulse(label.code, text, is_listed and label.code.isdigit()):
            return SignalType(pulse[0], label.local_name or pulse[1])
    return signal


def _identify(label: Label, text: str) -> SignalType:
    shown = text or label.code
    by_code, by_name = _by_code(label), _by_name(text or label.code)
    if by_code and by_name and by_code.kind != by_name.kind:
        return SignalType(None, shown, f"Code {label.code} contradicts the name {text}.")
    if by_code and by_name and UNKNOWN_LEAD not in (by_code.name, by_name.name):
        if by_code.kind != "other" and by_code.name != by_name.name:
            conflict = (
                f"A channel is {by_code.name} by its code {label.code} but {by_name.name} by its "
                "name. These conflict, so it is left unnamed."
            )
            if by_code.kind == "ecg":
                return SignalType("ecg", UNKNOWN_LEAD, conflict)
            return SignalType(None, shown, conflict)
        return by_name
    known = [signal for signal in (by_code, by_name) if signal]
    if named := [signal for signal in known if signal.name != UNKNOWN_LEAD]:
        return named[0]
    if known:
        return SignalType("ecg", label.local_name or UNKNOWN_LEAD)
    if (label.code, label.system) in _PRIVATE_ECG_CODES:
        return SignalType("ecg", UNKNOWN_LEAD, f"The private code {label.code} names no lead.")
    return SignalType(None, shown)


def names_ecg(text: str) -> bool:
    return bool(_ANY_ECG.fullmatch(text))


def _by_code(label: Label) -> SignalType | None:
    if not (label.code.isascii() and label.code.isdigit()):
        return None if not label.text else _by_name(label.code)
    if label.system.upper() not in ("MDC", ""):
        return None
    if label.code in MDC_AXES:
        return SignalType("accelerometer", MDC_AXES[label.code])
    if int(label.code) in _MDC_ECG_CODES:
        return SignalType("ecg", MDC_LEADS.get(label.code, UNKNOWN_LEAD))
    if label.system and int(label.code) >= _MDC_ECG_CODES.stop:
        return SignalType("other", label.text or label.code)
    return None


def _by_name(text: str) -> SignalType | None:
    if lead := lead_name(text):
        return SignalType("ecg", lead)
    if match := _MDC_LEAD_NAME.fullmatch(text):
        return SignalType("ecg", match[1] or UNKNOWN_LEAD)
    if names_ecg(text):
        return SignalType("ecg", UNKNOWN_LEAD)
    if match := _AXIS.fullmatch(text):
        return SignalType("accelerometer", match[1].upper())
    return SignalType("other", text) if _OTHER_SIGNAL.search(text) else None
