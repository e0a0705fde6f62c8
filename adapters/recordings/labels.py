"""Tell from its label what a signal in a file is."""

import re

from wardbeat.adapters.common.signals import lead_name

_ECG_WORD = re.compile(r"ecg|ekg|electrocardio|\b(lead|ableitung|derivation|dérivation)\b")
# Holter and Frank leads: MLII, MCL1, CM5, CC5, D3, V4R, V2-V3, mod.V1, VX, and EASI's E-S.
_OTHER_LEAD = re.compile(
    r"(mod)?((ml|d|l)(i{1,3}|[1-6])|(mcl|cm|cc|mv)[1-6]?|(v[1-9]r?){1,2}|v[xyz]|es|as|ai)"
)
# Some of these are derived from an ECG and say so, as in "ECG heart rate".
_NOT_ECG = re.compile(
    r"pleth|ppg|resp|spo2|sao2|oxim|press|gyro|eeg|emg|eog|pcg|temp|flow|snor|thora(x|cic)|abdo|"
    r"pulse|marker|annot|event|status|quality|trigger|battery|imped|label|peak|"
    r"\b(a?bp|nibp|ibp|art|pap|cvp|icp|(et)?co|hr|rr|bpm|rate|mag|eda|gsr|scg|bcg|chin|off|loc|roc)\b"
)
_SCALP_ELECTRODE = re.compile(r"(fp|af|fc|cp|po|ft|tp|[fcpto])(\d{1,2}|z)(\W.*)?")
_ACCELEROMETER = re.compile(r"\b(acc(el(eration|erometer)?)?|acce?l?[xyz]|[xyz]acc(el)?|a[xyz])\b")
_AXIS = re.compile(r"\b(?:a|acce?l?)?([xyz])(?:acc(?:el)?)?\b")


def names_ecg(label: str) -> bool:
    letters = re.sub(r"[\W_]", "", label.casefold())
    named = lead_name(label) or _OTHER_LEAD.fullmatch(letters) or _ECG_WORD.search(_words(label))
    return bool(named) and not names_other_signal(label)


def names_other_signal(label: str) -> bool:
    """Whether the label rules an ECG out, even in a unit of voltage."""
    return bool(
        _NOT_ECG.search(_words(label))
        or _SCALP_ELECTRODE.fullmatch(label.casefold())
        or names_accelerometer(label)
    )


def names_accelerometer(label: str) -> bool:
    return bool(_ACCELEROMETER.search(_words(label)))


def axis_name(label: str) -> str | None:
    match = _AXIS.search(_words(label))
    return match[1].upper() if match else None


def _words(label: str) -> str:
    """Lower case, with a space at each separator, between camelCase words and around numbers."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[\W_]+", " ", label).casefold()
    return re.sub(r"(?<![a-z]o)(?<!\d)(\d+)", r" \1 ", spaced)
