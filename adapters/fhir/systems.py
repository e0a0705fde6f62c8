"""The URIs of code systems, identifiers and extensions."""

LOINC = "http://loinc.org"
MDC = "urn:iso:std:iso:11073:10101"
SNOMED = "http://snomed.info/sct"
UCUM = "http://unitsofmeasure.org"

FINDING = "urn:wardbeat:finding"
DETAIL = "urn:wardbeat:detail"
TAG = "urn:wardbeat:tag"
OBSERVATION_ID = "urn:wardbeat:observation"
FLAG_ID = "urn:wardbeat:flag"
LOCATION_ID = "urn:wardbeat:location"
ALERT_EXTENSION = "urn:wardbeat:alert"
BED_EXTENSION = "urn:wardbeat:bed"
STRIP_START_EXTENSION = "urn:wardbeat:strip-start"


def patient_ids(server_url: str | None) -> str:
    """The authority of a patient known only as `Patient/ID`, which means nothing elsewhere."""
    return f"{server_url}/Patient" if server_url else "urn:wardbeat:sender-patient-id"
