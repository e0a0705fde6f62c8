"""A ward as it is now, and what is retained of one patient in one bed."""

import time
from typing import Annotated, TypeAlias

from fastapi import HTTPException, Query
from pydantic import BaseModel
from sqlmodel import Session

from ...core.kinds import MeasurementKind
from ..app_state import AppState
from ..auth import TheApp, Viewer
from ..segments import Trace
from ..stays import EpisodeSummary, StayView, stay_id
from ..tiles import Tile
from .common import make_router

router = make_router("Beds")

_Time: TypeAlias = Annotated[
    float, Query(ge=-1e10, le=1e12, description="On the signal's clock, in seconds since 1970.")
]


class LiveWard(BaseModel, use_attribute_docstrings=True):
    now_s: float
    cursor: float
    """Send it as `after` next time."""
    behind: bool
    """The analysis is behind the feeds, on this ward or another."""
    tiles: list[Tile]


class StaySummary(BaseModel, use_attribute_docstrings=True):
    id: str
    """That of its tile, while it has one."""
    room: str | None
    bed: str | None
    patient: str | None
    time_s: float
    """The signal time of the anchor."""


class Trend(BaseModel):
    title: str
    unit: str | None
    times_s: list[float] = []
    values: list[float] = []


class History(BaseModel):
    stay: StaySummary
    episodes: list[EpisodeSummary]
    trends: dict[str, Trend]


class Signal(BaseModel):
    stay: StaySummary
    trace: Trace


@router.get("/wards/{ward}/live")
def live(
    ward: str,
    state: TheApp,
    user: Viewer,
    after: Annotated[float, Query(description="The last answer's `cursor`.")] = 0,
    traces: bool = True,
) -> LiveWard:
    """The ward's beds as they are now. Ask about twice a second."""
    ward_view = state.ward_view(ward)
    tiles, cursor = ward_view.look(after if traces else float("inf"))
    state.note_views(user.name, "ward view", (tile.patient for tile in tiles))
    return LiveWard(now_s=time.time(), cursor=cursor, behind=ward_view.behind, tiles=tiles)


@router.get("/wards/{ward}/stays/{anchor}")
def stay(ward: str, anchor: str, state: TheApp, user: Viewer) -> StaySummary:
    """One patient's time in one bed. The anchor is a tile's, or the id of an alert or episode."""
    with state.store.read() as session:
        found = _find(session, state, ward, anchor)
    return _viewed(state, user.name, found)


@router.get("/wards/{ward}/stays/{anchor}/signal")
def signal(
    ward: str,
    anchor: str,
    state: TheApp,
    user: Viewer,
    start_s: _Time,
    seconds: Annotated[float, Query(gt=0, le=120)] = 10,
) -> Signal:
    """Every lead as the detectors saw it. Another patient's signal is left out as missing."""
    with state.store.read() as session:
        found = _find(session, state, ward, anchor)
        joined = found.signal(session, state.census, start_s, start_s + seconds)
    return Signal(stay=_viewed(state, user.name, found), trace=joined.trace())


@router.get("/wards/{ward}/stays/{anchor}/history")
def history(
    ward: str,
    anchor: str,
    state: TheApp,
    user: Viewer,
    start_s: _Time,
    seconds: Annotated[float, Query(gt=0, le=4 * 86400)] = 3600,
) -> History:
    """The episodes of a span, and its measurements by kind."""
    kinds = (kind for each in state.host.detectors.values() for kind in each.kinds)
    measured = [kind.name for kind in kinds if isinstance(kind, MeasurementKind)]
    episodes, trends = [], dict[str, Trend]()
    with state.store.read() as session:
        found = _find(session, state, ward, anchor)
        for finding in found.findings(session, measured, start_s, start_s + seconds):
            if finding.value is None:
                episodes.append(EpisodeSummary.of(finding))
                continue
            if finding.kind not in trends:
                trends[finding.kind] = Trend(title=finding.title, unit=finding.unit)
            trends[finding.kind].times_s.append(finding.detected.timestamp())
            trends[finding.kind].values.append(finding.value)
    return History(stay=_viewed(state, user.name, found), episodes=episodes, trends=trends)


def _find(session: Session, state: AppState, ward: str, anchor: str) -> StayView:
    if found := StayView.find(session, state.census, ward, anchor):
        return found
    raise HTTPException(404, "This ward retains no such signal. Open the bed from the ward view.")


def _viewed(state: AppState, actor: str, found: StayView) -> StaySummary:
    patient, place = found.patient.id if found.patient else None, found.location
    state.note_views(actor, "signal", [patient])
    id_ = stay_id(found.bed_key, found.patient)
    return StaySummary(id=id_, room=place.room, bed=place.bed, patient=patient, time_s=found.time_s)
