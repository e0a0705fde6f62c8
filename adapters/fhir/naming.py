"""Telling from an Observation's codes which signal each dimension carries."""

import re

from wardbeat.adapters.common.decoded import ChannelKind
from wardbeat.adapters.common.labels import MAX_LABEL_LENGTH, Label, SignalType, identify
from wardbeat.adapters.common.signals import MDC_LEADS, UNKNOWN_LEAD, lead_name

from . import systems
from .elements import Coding, Concept

ECG_STUDY = "11524-6"

_MDC_SYSTEMS = (systems.MDC, "urn:oid:2.16.840.1.113883.6.24", None)
_LEADS = {"272729005": "I", "272730000": "II", "272731001": "III", ECG_STUDY: UNKNOWN_LEAD}
_ECG = re.compile(r"\bE[CK]G\b|electrocardiogra", re.IGNORECASE)
_ACCELERATION = re.compile(r"accelerat|acceleromet", re.IGNORECASE)
_LEAD = re.compile(r"\blead (\w+)", re.IGNORECASE)
_AXIS = re.compile(r"\b[XYZ]\b", re.IGNORECASE)


def signals_in(code: Concept) -> list[SignalType]:
    """All that a concept is known to name, in order and once each."""
    found = [_by_coding(coding) for coding in code.coding]
    if code.text:
        # "I, II, III" names the dimensions of interleaved data.
        parts = [_by_text("", part.strip()) for part in re.split(r"[,;]", code.text[:1000])]
        found += parts if all(part.kind for part in parts) else [_by_text("", code.text[:1000])]
    return list(dict.fromkeys(signal for signal in found if signal.kind or signal.warning))


def kind_of(signals: list[SignalType]) -> ChannelKind | None:
    return next((signal.kind for signal in signals if signal.kind), None)


def names_of(signals: list[SignalType], kind: ChannelKind) -> list[str]:
    names = (signal.name for signal in signals if signal.kind == kind)
    return list(dict.fromkeys(name for name in names if name not in ("", UNKNOWN_LEAD)))


def label_of(code: Concept) -> str:
    return next(iter(code.labels + code.codes), "unnamed")[:MAX_LABEL_LENGTH]


def _by_coding(coding: Coding) -> SignalType:
    code, display = ((text or "")[:MAX_LABEL_LENGTH] for text in (coding.code, coding.display))
    if code in _LEADS:
        return SignalType("ecg", _LEADS[code])
    is_mdc = coding.system in _MDC_SYSTEMS or code in MDC_LEADS  # some file these under LOINC
    return _by_text(code, display, "MDC" if is_mdc else "other")


def _by_text(code: str, text: str, system: str = "") -> SignalType:
    """FHIR's display texts are freer than the names in HL7 v2."""
    signal = identify(Label(code, text[:MAX_LABEL_LENGTH], system))
    if signal.kind or signal.warning:
        return signal
    if _ECG.search(text):
        lead = _LEAD.search(text)
        return SignalType("ecg", (lead and lead_name(lead[1])) or UNKNOWN_LEAD)
    if _ACCELERATION.search(f"{code} {text}"):
        axis = _AXIS.search(text)
        return SignalType("accelerometer", axis[0].upper() if axis else "")
    return signal
