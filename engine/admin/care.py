"""Clinical control: overrides for one patient, and standby for one bed. Both expire."""

import json
import time
from collections.abc import Mapping
from typing import Any

from sqlmodel import Session, select
from typing_extensions import TypedDict

from ..core.errors import WardbeatError
from ..core.keys import bed_key, without_facility
from ..core.messages import Location, Patient, PatientEvent
from ..patients.census import Basis, Census
from ..pipeline.plan import installed_detector, parse_settings
from ..pipeline.profiles import PluginChoice
from ..sdk.detector import Detector
from ..store import audit
from ..store.tables import BedRow, OverrideRow, StandbyRow
from .status import timestamp
from .wards import signal_change

LONGEST_OVERRIDE_S = 90 * 86400
LONGEST_STANDBY_S = 86400
_WHICH_FACILITY = "Several facilities have a bed {}. Say which, as with --facility."


class OverrideSummary(TypedDict):
    id: int | None
    patient: str
    plugin: str
    enabled: bool | None
    settings: dict[str, Any]
    expires: str | None
    reason: str


def list_overrides(session: Session) -> list[OverrideSummary]:
    return [
        OverrideSummary(
            id=row.id,
            patient=row.patient_id,
            plugin=row.plugin,
            enabled=row.enabled,
            settings=row.settings,
            expires=timestamp(row.expires_s),
            reason=row.reason,
        )
        for row in session.exec(select(OverrideRow).where(OverrideRow.expires_s > time.time()))
    ]


def add_override(
    session: Session,
    detectors: Mapping[str, type[Detector]],
    actor: str,
    patient: Patient,
    plugin: str,
    *,
    enabled: bool | None,
    settings: dict[str, Any],
    reason: str,
    duration_s: float,
) -> OverrideRow:
    if enabled is None and not settings:
        raise WardbeatError("The override changes nothing. Give settings, --disable or --enable.")
    parse_settings(installed_detector(plugin, detectors), PluginChoice(settings=settings))
    row = OverrideRow(
        patient_id=patient.id,
        authority=patient.authority,
        plugin=plugin,
        enabled=enabled,
        settings=settings,
        reason=reason,
        expires_s=_expiry_s(duration_s, LONGEST_OVERRIDE_S, reason),
    )
    session.add(row)
    session.flush()
    detail = f"{plugin} {json.dumps({'enabled': enabled, **settings})} for {duration_s:g} s"
    audit(session, actor, "override.add", f"patient {patient.id}", detail, reason)
    signal_change(session)
    return row


def remove_override(session: Session, actor: str, number: int, reason: str | None = None) -> None:
    row = session.get(OverrideRow, number)
    if row is None:
        raise WardbeatError(f"There is no override {number}. See `wardbeat overrides list`.")
    session.delete(row)
    audit(session, actor, "override.remove", f"patient {row.patient_id}", row.plugin, reason)
    signal_change(session)


def list_standbys(session: Session) -> list[dict[str, str | None]]:
    return [
        {"bed": row.place, "expires": timestamp(row.expires_s), "reason": row.reason}
        for row in session.exec(select(StandbyRow).where(StandbyRow.expires_s > time.time()))
    ]


def start_standby(
    session: Session, actor: str, location: Location, reason: str, duration_s: float
) -> StandbyRow:
    if not location.is_bed:
        raise WardbeatError("Standby is for one bed. Name the bed as its monitor does.")
    expires_s = _expiry_s(duration_s, LONGEST_STANDBY_S, reason)
    monitored = session.exec(select(BedRow.key).where(BedRow.name == bed_key(location))).all()
    if len(monitored) > 1 and bed_key(location) not in monitored:
        raise WardbeatError(_WHICH_FACILITY.format(location))
    row = StandbyRow(
        bed_key=bed_key(location), place=_place(location), reason=reason, expires_s=expires_s
    )
    session.merge(row)
    audit(session, actor, "standby.start", f"bed {row.place}", f"for {duration_s:g} s", reason)
    signal_change(session)
    return row


def end_standby(session: Session, actor: str, location: Location) -> None:
    rows = _standbys(session, location)
    rows = [row for row in rows if row.bed_key == bed_key(location)] or rows
    if not rows:
        raise WardbeatError(f"Bed {location} is not on standby. See `wardbeat standby list`.")
    if len(rows) > 1:
        raise WardbeatError(_WHICH_FACILITY.format(location))
    _end_standby(session, actor, rows[0], None)


def end_care(session: Session, event: PatientEvent, census: Census) -> None:
    """Overrides end at discharge, and a bed's standby ends when a patient arrives in it."""
    patient = census.current(event.patient)
    if event.action in ("discharge", "cancel_admit") and not census.is_admitted(patient):
        for row in session.exec(select(OverrideRow)).all():
            if census.current(Patient(row.patient_id, row.authority)).matches(patient):
                remove_override(session, "engine", row.id or 0, "discharged")
    is_expected = event.visit is not None and event.visit.patient_class == "P"
    # An update or a cancellation can bring a patient too.
    has_come = any(
        stay.patient == patient
        and stay.start_s >= event.time.timestamp()
        and stay.basis in (Basis.ARRIVED, Basis.CLAIMED, Basis.POSSIBLE)
        for stay in census.occupancy(event.location).stays
    )
    # An admission can come after its own cancellation, or after the next transfer.
    has_come |= event.action in ("admit", "transfer") and census.is_in(patient, event.location)
    if has_come and not is_expected:
        lift_standby(session, event.location)


def lift_standby(session: Session, location: Location) -> None:
    """Where several facilities' beds fit, all are monitored again, which is the safe side."""
    for row in _standbys(session, location):
        _end_standby(session, "engine", row, "a patient arrived")


def _standbys(session: Session, location: Location) -> list[StandbyRow]:
    """Those of the beds that fit: only two stated facilities can disagree."""
    key = bed_key(location)
    name = without_facility(key)
    return [
        row
        for row in session.exec(select(StandbyRow))
        if row.bed_key in (key, name) or without_facility(row.bed_key) == key
    ]


def _end_standby(session: Session, actor: str, row: StandbyRow, reason: str | None) -> None:
    session.delete(row)
    audit(session, actor, "standby.end", f"bed {row.place}", reason=reason)
    signal_change(session)


def _place(location: Location) -> str:
    return f"{location} at {location.facility}" if location.facility else str(location)


def _expiry_s(duration_s: float, longest_s: float, reason: str) -> float:
    if not reason.strip():
        raise WardbeatError("The reason is empty. Say why, for the audit trail.")
    if not 0 < duration_s <= longest_s:
        raise WardbeatError(f"Choose a duration of up to {longest_s / 3600:g} hours.")
    return time.time() + duration_s
