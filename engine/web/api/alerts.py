"""Alerts, and clinicians' verdicts on them."""

import time
from typing import Annotated

from fastapi import HTTPException, Query
from pydantic import BaseModel, Field
from sqlmodel import Session

from ...core.findings import Finding, Review
from ...core.keys import fold
from ...store.alerts import AlertSummary, find_alerts, summarise
from ...store.tables import FindingRow
from ...store.traces import DAY_S
from ..app_state import AppState
from ..auth import Clinician, TheApp, Viewer
from ..quality import WardQuality, ward_quality
from ..review import Delivery, Verdict, deliveries, record_review
from .common import Body, Limit, make_router

router = make_router("Alerts")


class AlertInFull(BaseModel, use_attribute_docstrings=True):
    alert: AlertSummary
    end: str | None
    """Of the episode, which can outlast its alert."""
    plugin_version: str
    shadow: bool
    review: Review | None
    deliveries: list[Delivery]


class NewReview(Body):
    verdict: Verdict
    note: str | None = Field(None, max_length=1000)
    """Needed to reject a high-priority alert that is still open."""


@router.get("/wards/{ward}/alerts")
def alerts(
    ward: str,
    state: TheApp,
    user: Viewer,
    only_open: Annotated[bool, Query(alias="open")] = False,
    unjudged: Annotated[bool, Query(description="Neither confirmed nor rejected.")] = False,
    shadow: bool = False,
    limit: Limit = 100,
) -> list[AlertSummary]:
    """Newest first."""
    with state.store.read() as session:
        found = find_alerts(
            session, ward=ward, only_open=only_open, unjudged=unjudged, shadow=shadow, limit=limit
        )
        listed = [summarise(session, finding) for finding in found]
    state.note_views(user.name, "alerts", (alert["patient"] for alert in listed))
    return listed


@router.get("/wards/{ward}/alerts/{alert}")
def show_alert(ward: str, alert: str, state: TheApp, user: Viewer) -> AlertInFull:
    """With its review and its deliveries. Its id is also an anchor for its signal."""
    with state.store.read() as session:
        shown = _in_full(session, state, _row(session, ward, alert))
    state.note_views(user.name, f"alert {alert}", [shown.alert["patient"]])
    return shown


@router.put("/wards/{ward}/alerts/{alert}/review")
def review(ward: str, alert: str, new: NewReview, state: TheApp, user: Clinician) -> AlertInFull:
    """Record a verdict, and send it to the sinks. A later one replaces it."""
    with state.store.write() as session:
        row = _row(session, ward, alert, for_update=True)
        record_review(session, state.sinks, user.name, row, new.verdict, new.note)
        return _in_full(session, state, row)


@router.get("/wards/{ward}/quality")
def quality(
    ward: str,
    state: TheApp,
    user: Viewer,
    days: Annotated[int, Query(ge=1, le=366, description="Days in UTC, with today.")] = 7,
) -> WardQuality:
    """Alerts per bed-day and the share confirmed, by plugin, live and in shadow."""
    # Coverage is kept for ever, but findings are not.
    days = min(days, max(int(state.config.retention.findings_days), 1))
    first_day = int(time.time() // DAY_S) - days + 1
    with state.store.read() as session:
        return ward_quality(session, state.host.detectors, ward, first_day)


def _row(session: Session, ward: str, alert: str, for_update: bool = False) -> FindingRow:
    row = session.get(FindingRow, alert, with_for_update=for_update)
    if row is None or row.ward_key != fold(ward) or row.alert_raised_s is None:
        raise HTTPException(404, "This ward has no such alert. Choose one from its list.")
    return row


def _in_full(session: Session, state: AppState, row: FindingRow) -> AlertInFull:
    finding = Finding.model_validate_json(row.document)
    return AlertInFull(
        alert=summarise(session, finding),
        end=finding.end.isoformat() if finding.end else None,
        plugin_version=finding.plugin_version,
        shadow=row.shadow,
        review=finding.review,
        deliveries=deliveries(session, state.sinks, row, finding),
    )
