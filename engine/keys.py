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


def identifier(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]
