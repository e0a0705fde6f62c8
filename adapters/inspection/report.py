"""A decoded message as JSON, and as text for a person."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from wardbeat.adapters.common.decoded import Decoded, DecodedChannel
from wardbeat.adapters.common.text import aligned
from wardbeat.engine import (
    VISIT_AUTHORITY,
    Location,
    Patient,
    PatientEvent,
    WardbeatError,
    Waveform,
)

_OF_VISIT = ("visit", "account", "class")
_HEADINGS = ("Kind", "Name", "Rate", "Samples", "Missing", "Range", "Start")


def refusals(decoded: Decoded) -> list[str]:
    """Why `serve` would refuse this, if it would."""
    try:
        decoded.contents()
    except WardbeatError as error:
        return decoded.problems() or [str(error)]
    return []


def is_readable(decoded: Decoded) -> bool:
    """Whether the signal itself has one sensible reading, whoever's it is and whenever taken."""
    has_scale = all(each.rate_hz and each.unit in ("mV", "g") for each in decoded.analysable)
    if decoded.refusal or not has_scale:
        return False
    return bool(decoded.problems()) or not refusals(decoded)


def as_json_line(decoded: Decoded) -> str:
    refused = refusals(decoded)
    return json.dumps(
        {
            **_subject(decoded.patient, decoded.location),
            "sender": decoded.sender,
            "continuous": decoded.continuous,
            "channels": [_channel(channel) for channel in decoded.channels],
            "events": [_event(event) for event in decoded.events],
            "accepted": not refused,
            "warnings": [*dict.fromkeys(decoded.warnings + refused)],
        }
    )


def as_text(decoded: Decoded) -> str:
    place = ", ".join(f"{part} {name}" for part, name in asdict(decoded.location).items() if name)
    lines = [f"Patient   {_named(decoded.patient)}", f"Location  {place or 'not stated'}"]
    for event in decoded.events:
        merged = f", replacing {_named(event.merged)}" if event.merged else ""
        lines.append(f"Event     {event.action} at {event.time.isoformat()}{merged}")
        stated = [f"{key} {value}" for key in _OF_VISIT if (value := _event(event)[key])]
        lines += [f"          {', '.join(stated)}"] if stated else []
    if decoded.channels:
        lines += ["", *aligned([_HEADINGS, *map(_row, decoded.channels)])]
    refused = refusals(decoded)
    lines += ["", *(f"Warning: {w}" for w in dict.fromkeys(decoded.warnings) if w not in refused)]
    if refused:
        lines.append("A running engine would refuse this message.")
        lines += refused if is_readable(decoded) else []
    else:
        lines.append(f"A running engine would accept this message, and {_use(decoded)}.")
    # The message's text must not be able to drive the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _use(decoded: Decoded) -> str:
    waveforms = (each for each in decoded.contents() if isinstance(each, Waveform))
    names = dict.fromkeys(channel.name for each in waveforms for channel in each.channels)
    if names:
        return f"analyse {', '.join(names)}"
    return "update its census" if decoded.events else "find nothing in it to analyse"


def _subject(patient: Patient | None, location: Location) -> dict[str, str | None]:
    identifier, authority = (patient.id, patient.authority) if patient else (None, None)
    return {"patient": identifier, "authority": authority, **asdict(location)}


def _channel(channel: DecodedChannel) -> dict[str, Any]:
    return {
        "kind": channel.kind,
        "name": channel.name,
        "rate_hz": channel.rate_hz,
        "unit": channel.unit,
        "start": channel.start.isoformat() if channel.start else None,
        # Seven digits are all that the samples hold.
        "samples": [
            float(f"{value:.7g}") if math.isfinite(value) else None
            for value in channel.samples.tolist()
        ],
    }


def _event(event: PatientEvent) -> dict[str, str | None]:
    return {
        "action": event.action,
        "time": event.time.isoformat(),
        **_subject(event.patient, event.location),
        "merged": event.merged.id if event.merged else None,
        "visit": event.visit.number if event.visit else None,
        "account": event.visit.account if event.visit else None,
        "class": event.visit.patient_class if event.visit else None,
    }


def _named(patient: Patient | None) -> str:
    if patient is None:
        return "not stated"
    if patient.authority == VISIT_AUTHORITY:
        return f"whoever has visit {patient.id}"
    return f"{patient.id} ({patient.authority})" if patient.authority else patient.id


def _row(channel: DecodedChannel) -> tuple[str, ...]:
    known = channel.samples[np.isfinite(channel.samples)]
    unit = channel.unit or "(no unit)"
    return (
        channel.kind,
        channel.name or "?",
        f"{channel.rate_hz:g} Hz" if channel.rate_hz else "?",
        str(channel.samples.size),
        str(channel.samples.size - known.size),
        f"{known.min():.4g} to {known.max():.4g} {unit}" if known.size else "",
        channel.start.isoformat(timespec="milliseconds") if channel.start else "?",
    )
