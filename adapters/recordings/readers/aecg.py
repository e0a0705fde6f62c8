"""HL7 v3 annotated ECG: the rhythm series, without derived beats or annotations."""

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from wardbeat.adapters.common.decoded import Decoded, DecodedChannel
from wardbeat.adapters.common.signals import amplitude_warning, lead_name, millivolts_per
from wardbeat.engine import (
    Patient,
    RecordedSignal,
    RecordingContents,
    RecordingSubject,
    RecordingTruncated,
    Samples,
    SignalSegment,
    WardbeatError,
)

from ..times import LONGEST_GAP_S, zoned

_ANY_NAMESPACE = {"": "*"}
_LEAD_CODE = "MDC_ECG_LEAD_"
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_TIMESTAMP = re.compile(r"(\d{8}(?:\d\d){0,3})(\.\d+)?([+-]\d{4})?")
# The format has no way to be read in pieces, and parsing takes several times a file's size.
_LARGEST_BYTES = 64_000_000


def read_aecg(raw: bytes, *, zone: tzinfo | None = None) -> Decoded:
    """Decode a document. A time that names no zone is in `zone`, or else in this machine's."""
    return _decode(_parse(raw), zone)


def _decode(root: Element, zone: tzinfo | None) -> Decoded:
    decoded = Decoded(patient=_patient(root), continuous=False)
    for series in root.iterfind("component/series", _ANY_NAMESPACE):
        if _attribute(series, "code", "code") == "REPRESENTATIVE_BEAT":
            continue
        began = _began(series) or _began(root)
        for sequence_set in series.iterfind("component/sequenceSet", _ANY_NAMESPACE):
            decoded.channels += _channels(sequence_set, began, decoded.warnings)
    if not decoded.channels:
        raise WardbeatError("The aECG holds no rhythm waveform. Export it with its waveforms.")
    if not zone and any(c.start and not c.start.tzinfo for c in decoded.channels):
        decoded.warnings.append("The time names no time zone. It is read in this machine's.")
    for channel in decoded.channels:
        channel.start = zoned(channel.start, zone)
    return decoded


def open_aecg(path: Path, zone: tzinfo | None) -> RecordingContents:
    if path.stat().st_size > _LARGEST_BYTES:
        raise WardbeatError(
            f"XML of over {_LARGEST_BYTES // 10**6} MB is not read. Export it as EDF or WFDB."
        )
    root = _parse(path.read_bytes())
    decoded = _decode(root, zone)
    start = min((c.start for c in decoded.channels if c.start), default=None)
    pieces: dict[tuple[str, float], list[SignalSegment]] = {}
    for channel in decoded.channels:
        if channel.kind == "ecg" and channel.name and channel.rate_hz:
            offset_s = (channel.start - start).total_seconds() if channel.start and start else 0.0
            if offset_s > LONGEST_GAP_S:
                raise WardbeatError("Its series lie over a day apart. Export each by itself.")
            segment = SignalSegment.of(channel.samples, round(offset_s * channel.rate_hz))
            pieces.setdefault((channel.name, channel.rate_hz), []).append(segment)
    signals = [
        RecordedSignal(name, "mV", hz, _in_order(segments))
        for (name, hz), segments in pieces.items()
    ]
    duration_s = max((signal.length / signal.rate_hz for signal in signals), default=0.0)
    # The decoder's warnings are left behind: amplitudes are checked alike for every format.
    return RecordingContents(
        signals, duration_s, start, patient=decoded.patient, subject=_subject(root)
    )


def _in_order(segments: list[SignalSegment]) -> list[SignalSegment]:
    """A printout's layout repeats part of the rhythm lead, so drop what lies within another."""
    kept: list[SignalSegment] = []
    for segment in sorted(segments, key=lambda segment: (segment.first, -segment.length)):
        if not kept or segment.first + segment.length > kept[-1].first + kept[-1].length:
            kept.append(segment)
    return kept


def _parse(raw: bytes) -> Element:
    try:
        root: Element = fromstring(raw.lstrip(b" \t\r\n") if b"\0" not in raw[:4] else raw)
    except DefusedXmlException:
        raise WardbeatError("The XML declares entities, which are refused. Remove them.") from None
    except (ParseError, LookupError, ValueError) as error:
        ends_early = str(error).startswith(("no element found", "unclosed token"))
        raise (RecordingTruncated if ends_early else WardbeatError)(
            f"The XML cannot be read: {error}. Export it again, in UTF-8."
        ) from None
    if root.tag.rpartition("}")[2] != "AnnotatedECG":
        raise WardbeatError(
            "The XML is not an HL7 aECG, whose root is AnnotatedECG. "
            "For a FHIR message, use wardbeat inspect."
        )
    return root


def _patient(root: Element) -> Patient | None:
    # An id with a root alone is a UUID that no chart knows.
    identifier = _attribute(root, ".//trialSubject/id", "extension")
    authority = _attribute(root, ".//trialSubject/id", "root")
    return Patient(identifier, authority) if identifier else None


def _subject(root: Element) -> RecordingSubject:
    person = ".//trialSubject/subjectDemographicPerson"
    name = root.find(f"{person}/name", _ANY_NAMESPACE)
    words = [] if name is None else " ".join(name.itertext()).split()
    born = _attribute(root, f"{person}/birthTime", "value")
    return RecordingSubject(
        " ".join(words) or None,
        _attribute(root, ".//trialSubject/id", "extension"),
        born and re.sub(r"^(\d{4})(\d\d)(\d\d).*", r"\1-\2-\3", born),
    )


def _began(act: Element) -> datetime | None:
    paths = ("effectiveTime/low", "effectiveTime/center", "effectiveTime")
    stated = (_attribute(act, path, "value") for path in paths)
    return next((_timestamp(text) for text in stated if text), None)


def _channels(
    sequence_set: Element, began: datetime | None, warnings: list[str]
) -> Iterator[DecodedChannel]:
    sequences = [
        (_attribute(sequence, "code", "code") or "", sequence)
        for sequence in sequence_set.iterfind("component/sequence", _ANY_NAMESPACE)
    ]
    clocks = [(code, sequence) for code, sequence in sequences if code.startswith("TIME_")]
    if not clocks:
        raise WardbeatError("A sequence set has no time sequence. Export the aECG again.")
    start, rate_hz = _timing(*clocks[0], began)
    for code, sequence in sequences:
        if code.upper().startswith(_LEAD_CODE):
            name = lead_name(code) or code[len(_LEAD_CODE) :]
            samples_mv = _samples_mv(name, sequence)
            unit = _attribute(sequence, "value/scale", "unit") or ""
            if warning := amplitude_warning(name, samples_mv, unit):
                warnings.append(warning)
            yield DecodedChannel("ecg", name, rate_hz, "mV", start, samples_mv)
        elif not code.startswith("TIME_"):
            yield DecodedChannel("other", code, rate_hz, None, start, _digits(code, sequence))


def _timing(code: str, clock: Element, began: datetime | None) -> tuple[datetime | None, float]:
    period_s = _seconds(clock, "increment")
    if period_s <= 0:
        raise WardbeatError("The time increment is not above zero. Export the aECG again.")
    if code == "TIME_ABSOLUTE":
        head = _attribute(clock, "value/head", "value")
        start = _timestamp(head) if head else began
    elif abs(offset_s := _seconds(clock, "head")) > LONGEST_GAP_S:
        raise WardbeatError("A sequence starts over a day from its series. Export the aECG again.")
    else:
        start = began + timedelta(seconds=offset_s) if began else None
    return start, round(1 / period_s, 3)


def _samples_mv(name: str, sequence: Element) -> Samples:
    scale, scale_unit = _quantity(sequence, "scale")
    has_origin = _attribute(sequence, "value/origin", "value")
    origin, origin_unit = _quantity(sequence, "origin") if has_origin else (0.0, "")
    scale_mv, origin_mv = millivolts_per(scale_unit), millivolts_per(origin_unit or scale_unit)
    if scale_mv is None or origin_mv is None:
        raise WardbeatError(f"Lead {name} has no unit of voltage. Give its scale in uV or mV.")
    return _digits(name, sequence) * np.float32(scale * scale_mv) + np.float32(origin * origin_mv)


def _digits(name: str, sequence: Element) -> Samples:
    try:
        return np.array(sequence.findtext("value/digits", "", _ANY_NAMESPACE).split(), np.float32)
    except ValueError:
        raise WardbeatError(
            f"The digits of {name} are not numbers with spaces between. Export the aECG again."
        ) from None


def _seconds(clock: Element, part: str) -> float:
    value, unit = _quantity(clock, part)
    if unit not in _SECONDS:
        raise WardbeatError(f"The time {part} is in {unit or 'no unit'}. Give it in s, ms or us.")
    return value * _SECONDS[unit]


def _quantity(sequence: Element, part: str) -> tuple[float, str]:
    try:
        value = float(_attribute(sequence, f"value/{part}", "value") or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise WardbeatError(f"A sequence has no number for its {part}. Export the aECG again.")
    return value, _attribute(sequence, f"value/{part}", "unit") or ""


def _timestamp(text: str) -> datetime:
    if match := _TIMESTAMP.fullmatch(text):
        digits = match[1].ljust(14, "0")
        text = f"{digits[:8]}T{digits[8:]}{match[2] or ''}{match[3] or ''}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise WardbeatError(f"{text!r} is no valid time. Write YYYYMMDDHHMMSS.") from None


def _attribute(parent: Element, path: str, name: str) -> str | None:
    element = parent.find(path, _ANY_NAMESPACE)
    return None if element is None else element.get(name, "").strip() or None
