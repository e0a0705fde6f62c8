"""Writing an alert as an IHE PCD-04 alarm (ORU^R40), with hl7apy."""

import re
import time
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any, Literal

from hl7apy.core import Message

from wardbeat.engine import Alert, Finding, Settings

from .message import components
from .times import write_time

_PRIORITIES = {"none": "PN", "low": "PL", "medium": "PM", "high": "PH"}
_ALARM = "196616^MDC_EVT_ALARM^MDC"
_ECG_SUBSYSTEM = "69798^MDC_DEV_ECG_VMD^MDC"
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class AlarmSettings(Settings):
    sending_application: str = "WARDBEAT"
    sending_facility: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""
    processing_id: Literal["P", "T", "D"] = "P"
    structure: Literal["ORU_R01", "ORU_R40"] = "ORU_R01"
    """The name in MSH-9.3: HL7's, which general parsers know, or IHE's. The layout is the same."""


def encode_alarm(finding: Finding, alert: Alert, settings: AlarmSettings) -> bytes:
    # A resend keeps its control id, so that the receiver can tell.
    # One revision can be sent as an update, and then as the start that was a dead letter.
    version = f"{finding.id}/{finding.revision}" + "/update" * (alert.phase == "update")
    control_id = sha256(version.encode()).hexdigest()[:20]
    message = Message("ORU_R01", version="2.6")
    _fill(
        message.msh,
        msh_3=_field(settings.sending_application),
        msh_4=_field(settings.sending_facility),
        msh_5=_field(settings.receiving_application),
        msh_6=_field(settings.receiving_facility),
        msh_7=write_time(datetime.fromtimestamp(time.time(), UTC)),
        msh_9=f"ORU^R40^{settings.structure}",
        msh_10=control_id,
        msh_11=settings.processing_id,
        msh_15="AL",
        msh_16="NE",
        msh_18="UNICODE UTF-8",
        msh_21="IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO",
    )
    result = message.add_group("ORU_R01_PATIENT_RESULT")
    _add_subject(result.add_group("ORU_R01_PATIENT"), finding)
    order = result.add_group("ORU_R01_ORDER_OBSERVATION")
    happened = write_time(event_time(finding, alert))
    _fill(
        order.add_segment("OBR"),
        obr_1="1",
        obr_3=_field(alert.id if alert.phase == "start" else control_id, "WARDBEAT"),
        obr_4=_ALARM,
        obr_7=happened,
        obr_29=f"^{_field(alert.id)}&WARDBEAT",
    )
    for facet, (value_type, code, value) in enumerate(_facets(finding, alert), 1):
        _fill(
            order.add_group("ORU_R01_OBSERVATION").add_segment("OBX"),
            obx_1=str(facet),
            obx_2=value_type,
            obx_3=code,
            obx_4=f"1.1.1.1.{facet}",
            obx_5=value,
            obx_11="F",
            obx_14=happened if facet == 1 else "",
        )
    text: str = message.to_er7()
    return f"{text}\r".encode(errors="replace")


def event_time(finding: Finding, alert: Alert) -> datetime:
    """On the signal's clock. An escalation happens when the graver episode is detected."""
    return alert.ended or max(alert.raised, finding.detected)


def _add_subject(group: Any, finding: Finding) -> None:
    patient, location = finding.patient, finding.location
    # Both fields are required: an unknown patient is HL7's null, and the name is "unspecified".
    identifier = _field(patient.id, None, None, patient.authority, "MR") if patient else '""'
    _fill(group.add_segment("PID"), pid_3=identifier, pid_5="^^^^^^U")
    _fill(
        group.add_group("ORU_R01_VISIT").add_segment("PV1"),
        pv1_2="I",
        pv1_3=_field(location.ward, location.room, location.bed, location.facility),
    )


def _facets(finding: Finding, alert: Alert) -> list[tuple[str, str, str]]:
    event = _field(*finding.mdc, "MDC") if finding.mdc else _ALARM
    # Any verdict says that someone has seen the alert. Only its detector ends it.
    seen = "acknowledged" if finding.review and alert.phase == "update" else None
    # A pager shows OBX-5. The code in OBX-3 is for routing, and some findings have none in MDC.
    return [
        ("ST", event, _field(finding.title + (" (delayed)" if finding.late else ""))),
        ("CWE", "68480^MDC_ATTR_ALERT_SOURCE^MDC", _ECG_SUBSYSTEM),
        ("ST", "68481^MDC_ATTR_EVENT_PHASE^MDC", "end" if alert.ended else seen or alert.phase),
        ("ST", "68482^MDC_ATTR_ALARM_STATE^MDC", "inactive" if alert.ended else "active"),
        ("ST", "68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC", seen or "enabled"),
        ("ST", "68484^MDC_ATTR_ALARM_PRIORITY^MDC", _PRIORITIES[alert.priority]),
        ("ST", "68485^MDC_ATTR_ALERT_TYPE^MDC", "ST" if finding.technical else "SP"),
    ]


def _field(*values: str | None) -> str:
    # hl7apy would escape a hexadecimal escape again.
    return components(*(_CONTROL_CHARACTERS.sub(" ", value or "") for value in values))


def _fill(segment: Any, **fields: str) -> None:
    for name, value in fields.items():
        if value:
            setattr(segment, name, value)
