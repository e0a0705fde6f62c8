"""Findings as R4 resources. fhir.resources has no R4, so only what R4B shares with it is used."""

import json
import math
import re
import uuid
from datetime import datetime, timedelta

from cachetools import LRUCache
from fhir.resources.R4B.flag import Flag
from fhir.resources.R4B.location import Location
from fhir.resources.R4B.observation import Observation
from fhir.resources.R4B.resource import Resource
from pydantic import ValidationError

from wardbeat.adapters.common.signals import LEAD_CODES, UNKNOWN_LEAD
from wardbeat.engine import Alert, DeliveryRejected, Finding, Review, Strip

from . import systems
from .document import Json

_EXTENSIONS = "http://hl7.org/fhir/StructureDefinition"
_TERMINOLOGY = "http://terminology.hl7.org/CodeSystem"
_PRIORITIES = {"none": "PN", "low": "PL", "medium": "PM", "high": "PH"}
_HEART_RATE = "8867-4"
_STATUSES = {"confirmed": "final", "rejected": "entered-in-error"}
_valid_shapes: LRUCache[tuple[str, ...], bool] = LRUCache(1024)


def observation(finding: Finding, subject: Json) -> Json:
    category = "vital-signs" if finding.loinc == _HEART_RATE else "procedure"
    fields = _shared_fields(finding, systems.OBSERVATION_ID, subject) | {
        "status": _STATUSES.get(_verdict(finding), "preliminary"),
        "category": [_concept(f"{_TERMINOLOGY}/observation-category", category)],
        "effectivePeriod": _period(finding.start, finding.end),
        "issued": _time(finding.detected),
        "note": finding.review and [_note(finding.review)],
        "device": {"display": _author(finding)},
        "component": [
            *(_leads(finding.strip) if finding.strip else ()),
            *(_detail(name, value) for name, value in finding.details.items()),
        ],
    }
    if finding.value is not None:
        fields |= _value(finding.value, finding.unit)
    # Validation costs more than all else in a delivery, and a kind's measurements are all alike.
    shape = (
        (finding.kind, _author(finding), *finding.details) if finding.value is not None else None
    )
    return _build(Observation, fields, shape)


def flag(finding: Finding, alert: Alert, subject: Json, observation_reference: str) -> Json:
    priority = _concept("http://hl7.org/fhir/flag-priority-code", _PRIORITIES[alert.priority])
    category = "safety" if finding.technical else "clinical"
    status = "inactive" if alert.ended else "active"
    fields: Json = _shared_fields(finding, systems.FLAG_ID, subject) | {
        "status": "entered-in-error" if _verdict(finding) == "rejected" else status,
        "category": [_concept(f"{_TERMINOLOGY}/flag-category", category)],
        "period": _period(alert.raised, alert.ended),
        "author": {"display": _author(finding)},
    }
    fields["extension"] += [
        {"url": f"{_EXTENSIONS}/flag-priority", "valueCodeableConcept": priority},
        {
            "url": f"{_EXTENSIONS}/flag-detail",
            "valueReference": {"reference": observation_reference},
        },
        {"url": systems.ALERT_EXTENSION, "valueString": alert.id},
    ]
    return _build(Flag, fields)


def location_id(finding: Finding) -> str:
    place = finding.location
    parts = [(part or "").casefold() for part in (place.ward, place.room, place.bed)]
    if place.facility:
        parts.append(place.facility.casefold())
    # A digest, since servers differ in how they search for punctuation.
    return uuid.uuid5(uuid.NAMESPACE_URL, json.dumps(parts if any(parts) else finding.source)).hex


def location(finding: Finding) -> Json:
    """The subject of a finding without a patient."""
    place = finding.location
    fields: Json = {
        "identifier": [{"system": systems.LOCATION_ID, "value": location_id(finding)}],
        "status": "active",
        "name": " ".join(filter(None, (place.facility, str(place)))) or finding.source,
        "mode": "instance",
    }
    if place.is_bed:
        form = "bd" if place.bed else "ro"
        fields["physicalType"] = _concept(f"{_TERMINOLOGY}/location-physical-type", form)
    return _build(Location, fields)


def _build(model: type[Resource], fields: Json, shape: tuple[str, ...] | None = None) -> Json:
    """Of the resources with one `shape`, only the first is validated."""
    name = model.get_resource_type()
    fields = {"resourceType": name} | {key: value for key, value in fields.items() if value}
    if shape and _valid_shapes.get(shape):
        return fields
    try:
        model.model_validate(fields)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise DeliveryRejected(
            f"The finding makes no valid {name}.{place}. Check what its plugin reports."
        ) from None
    if shape:
        _valid_shapes[shape] = True
    return fields


def _shared_fields(finding: Finding, identifier_system: str, subject: Json) -> Json:
    codings = [{"system": systems.FINDING, "code": finding.kind, "display": finding.title}]
    if finding.loinc:
        codings.append({"system": systems.LOINC, "code": finding.loinc})
    if finding.snomed:
        codings.append({"system": systems.SNOMED, "code": finding.snomed})
    if finding.mdc:
        codings.append({"system": systems.MDC, "code": finding.mdc[0], "display": finding.mdc[1]})
    tags = ["late"] * finding.late + ["technical"] * finding.technical
    tags += filter(None, [_verdict(finding)])
    bed = str(finding.location)
    return {
        "meta": {"tag": [{"system": systems.TAG, "code": tag} for tag in tags]} if tags else None,
        "extension": [{"url": systems.BED_EXTENSION, "valueString": bed}] if bed else [],
        "identifier": [{"system": identifier_system, "value": finding.id}],
        "code": {"coding": codings, "text": finding.title},
        "subject": subject,
    }


def _verdict(finding: Finding) -> str:
    return finding.review.verdict if finding.review else ""


def _note(review: Review) -> Json:
    # The text is Markdown, and what a clinician typed must not become a link or an image.
    typed = re.sub(r"[\\`*_<\[\]]", r"\\\g<0>", review.note or "")
    text = f"{review.verdict.capitalize()}. {typed}".strip()
    return {"authorString": review.by, "time": _time(review.time), "text": text}


def _leads(strip: Strip) -> list[Json]:
    return [
        {
            "code": _concept(systems.MDC, LEAD_CODES.get(lead, LEAD_CODES[UNKNOWN_LEAD]))
            | {"text": lead},
            "valueSampledData": {
                # The Observation's own time is the episode's, and the strip starts before it.
                "extension": [
                    {"url": systems.STRIP_START_EXTENSION, "valueDateTime": _time(strip.start)}
                ],
                "origin": _quantity(0, "mV"),
                "period": 1000 / strip.rate_hz,
                "factor": 0.001,
                "dimensions": 1,
                "data": " ".join("E" if sample is None else str(sample) for sample in samples_uv),
            },
        }
        for lead, samples_uv in strip.leads_uv.items()
        if samples_uv
    ]


def _detail(name: str, value: bool | float | str) -> Json:
    return {"code": _concept(systems.DETAIL, "_".join(name.split()))} | _value(value)


def _value(value: bool | float | str, unit: str | None = None) -> Json:
    if isinstance(value, bool):
        return {"valueBoolean": value}
    if isinstance(value, str) and value.strip():
        return {"valueString": value}
    if not isinstance(value, str) and math.isfinite(value):
        return {"valueQuantity": _quantity(value, unit)}
    return {"dataAbsentReason": _concept(f"{_TERMINOLOGY}/data-absent-reason", "unknown")}


def _quantity(value: float, unit: str | None) -> Json:
    return {"value": value} | ({"unit": unit, "system": systems.UCUM, "code": unit} if unit else {})


def _concept(system: str, code: str) -> Json:
    return {"coding": [{"system": system, "code": code}]}


def _author(finding: Finding) -> str:
    return f"wardbeat {finding.plugin} {finding.plugin_version}"


def _period(start: datetime, end: datetime | None) -> Json:
    return {"start": _time(start)} | ({"end": _time(max(start, end))} if end else {})


def _time(moment: datetime) -> str:
    return (moment + timedelta(microseconds=500)).isoformat(timespec="milliseconds")
