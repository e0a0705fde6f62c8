"""Waveforms as FHIR Observations."""

import json
from xml.etree import ElementTree

import numpy as np

from wardbeat.adapters.common.signals import MDC_AXES, MDC_LEADS

MDC = "urn:iso:std:iso:11073:10101"
_CODES = {name: code for code, name in (MDC_LEADS | MDC_AXES).items()}


def to_fhir(waveform, version="R4", *, xml=False):
    """A message that decodes to this waveform, to a tenth of a microvolt."""
    resource = as_observation(waveform, version)
    return to_xml(resource) if xml else json.dumps(resource).encode()


def as_observation(waveform, version="R4"):
    """One Observation, which contains its bed. The channels must start together."""
    [start] = {channel.start for channel in waveform.channels}
    resource = {
        "resourceType": "Observation",
        "status": "final",
        "code": mdc("131328"),
        "effectiveDateTime": start.isoformat(),
        "component": [_component(channel, version) for channel in waveform.channels],
    }
    contained = _locations(waveform.location, version)
    place = {"reference": f"#{contained[-1]['id']}"} if contained else None
    if patient := waveform.patient:
        identifier = {"value": patient.id}
        if patient.authority and ":" in patient.authority:
            identifier["system"] = patient.authority
        elif patient.authority:
            identifier["assigner"] = {"display": patient.authority}
        resource["subject"] = {"type": "Patient", "identifier": identifier}
        if place:
            contained.append(encounter("stay", place, version))
            resource["encounter"] = {"reference": "#stay"}
    else:
        resource["subject"] = place
    return resource | ({"contained": contained} if contained else {})


def encounter(name, place, version="R4"):
    inpatient = {"system": "http://terminology.hl7.org/CodeSystem/v3-ActCode", "code": "IMP"}
    return {
        "resourceType": "Encounter",
        "id": name,
        "status": "in-progress",
        "class": inpatient if version == "R4" else [{"coding": [inpatient]}],
        "location": [{"location": place}],
    }


def observation(data="1 2 3 4", *, unit="mV", sampled=None, **fields):
    """Lead II at 250 Hz, with any element replaced, or left out by None."""
    values = {"origin": {"value": 0, "code": unit}, "period": 4, "dimensions": 1, "data": data}
    resource = {
        "resourceType": "Observation",
        "status": "final",
        "code": mdc("131330"),
        "subject": {"reference": "Patient/p1"},
        "effectiveDateTime": "2024-05-01T12:00:00Z",
        "valueSampledData": _without_none(values | (sampled or {})),
    }
    return _without_none(resource | fields)


def bundle(*resources, type="collection"):
    """Each is a resource, or else a whole entry."""
    entries = [{"resource": each} if "resourceType" in each else each for each in resources]
    return {"resourceType": "Bundle", "type": type, "entry": entries}


def mdc(*codes):
    return {"coding": [{"system": MDC, "code": code} for code in codes]}


def to_xml(resource):
    root = ElementTree.Element(resource["resourceType"], xmlns="http://hl7.org/fhir")
    _fill(root, resource)
    return ElementTree.tostring(root)


def _fill(element, node):
    for name, values in node.items():
        for value in values if isinstance(values, list) else [values] * (name != "resourceType"):
            child = ElementTree.SubElement(element, name)
            if not isinstance(value, dict):
                child.set("value", str(value))
            elif "resourceType" in value:
                _fill(ElementTree.SubElement(child, value["resourceType"]), value)
            else:
                _fill(child, value)


def _component(channel, version):
    unit = "mV" if channel.kind == "ecg" else "[g]"
    spacing_ms = 1000 / channel.rate_hz
    counts = np.rint(channel.samples.astype(float) * 10_000).tolist()
    sampled = {
        "origin": {"value": 0, "system": "http://unitsofmeasure.org", "code": unit},
        "factor": 0.0001,
        "dimensions": 1,
        "data": " ".join(str(int(count)) if count == count else "E" for count in counts),
    }
    if version == "R5":
        sampled |= {"interval": spacing_ms, "intervalUnit": "ms"}
    else:
        sampled["period"] = spacing_ms
    code = mdc(_CODES.get(channel.name, "131328")) | {"text": channel.name}
    return {"code": code, "valueSampledData": sampled}


def _locations(location, version):
    resources = []
    for form, name in {"wa": location.ward, "ro": location.room, "bd": location.bed}.items():
        if name:
            system = "http://terminology.hl7.org/CodeSystem/location-physical-type"
            concept = {"coding": [{"system": system, "code": form}]}
            resource = {"resourceType": "Location", "id": form, "name": name}
            resource["form" if version == "R5" else "physicalType"] = concept
            if resources:
                resource["partOf"] = {"reference": f"#{resources[-1]['id']}"}
            resources.append(resource)
    return resources


def _without_none(fields):
    return {name: value for name, value in fields.items() if value is not None}
