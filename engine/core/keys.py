"""Keys for wards and beds, and the identifiers of findings."""

import hashlib
import json
import unicodedata
from functools import lru_cache

from .messages import Location, Patient


def fold(name: str | None) -> str:
    return unicodedata.normalize("NFC", (name or "").strip()).casefold()


@lru_cache(maxsize=16384)
def bed_key(location: Location, patient: Patient | None = None) -> str:
    """A waveform that names no bed, as from a wearable, gets a bed of its patient's own."""
    if patient and not location.is_bed:
        return json.dumps([patient.id, patient.authority])
    parts = [fold(location.ward), fold(location.room), fold(location.bed)]
    return json.dumps([*parts, fold(location.facility)] if location.facility else parts)


@lru_cache(maxsize=16384)
def without_facility(key: str) -> str:
    """What the beds of one name in every facility have in common."""
    return json.dumps(json.loads(key)[:3]) if key.startswith("[") else key


def with_facility(key: str, facility: str | None) -> str:
    return json.dumps([*json.loads(key)[:3], fold(facility)])


def location_of(key: str) -> Location:
    """In folded case. A wearable's key has none."""
    return Location() if is_wearable(key) else Location(*(part or None for part in json.loads(key)))


@lru_cache(maxsize=16384)
def is_wearable(key: str) -> bool:
    """Whether the key is a patient's, for waveforms that name no bed."""
    return key.startswith("[") and len(json.loads(key)) == 2


def describe_bed(key: str | None) -> str:
    """For the log. A wearable's key names its patient, and a recording has none."""
    if not key:
        return "a recording"
    return "a wearable" if is_wearable(key) else f"bed {location_of(key)}"


def identifier(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]
