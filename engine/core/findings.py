"""What the engine hands to a sink. The outbox stores these as JSON."""

from typing import Literal, TypeAlias

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from .kinds import Priority
from .messages import Location, Patient

AlertPhase: TypeAlias = Literal["start", "escalate", "deescalate", "update", "absorbed", "end"]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Strip(_Frozen):
    """The ECG that led up to an alert."""

    start: AwareDatetime
    rate_hz: float
    leads_uv: dict[str, list[int | None]]
    """By lead, samples in microvolts, with None where one is missing."""


class Alert(_Frozen):
    """The alert of one episode.

    When a graver episode takes an alert over, the lesser one's phase is "absorbed" and the graver
    one's "escalate", under the same `id`. Handing it back is "absorbed" and "deescalate", and a
    recurrence of the same kind takes it over with "update". A pager follows `id` and skips
    "absorbed"; a chart follows the finding's id and `ended`.
    """

    id: str
    phase: AlertPhase
    priority: Priority
    raised: AwareDatetime
    ended: AwareDatetime | None = None


class Review(_Frozen):
    """A clinician's last word on an alert."""

    verdict: Literal["acknowledged", "confirmed", "rejected"]
    by: str
    time: AwareDatetime
    note: str | None = None


class Finding(_Frozen):
    """The whole present state of an episode or a measurement, so that a resend does no harm."""

    id: str
    """The same for the same source, bed, kind and signal time, across retries and restarts."""
    revision: int = 1
    """Rises with each change: an alert, an end, or a corrected patient."""
    category: Literal["episode", "measurement"]
    kind: str
    title: str
    technical: bool = False
    snomed: str | None = None
    loinc: str | None = None
    mdc: tuple[str, str] | None = None
    plugin: str
    plugin_version: str
    source: str
    location: Location
    patient: Patient | None
    """None where the patient is unknown or in doubt: chart it to the bed."""
    start: AwareDatetime
    end: AwareDatetime | None = None
    detected: AwareDatetime
    """The end of the signal that had been seen when it was found."""
    late: bool = False
    """The signal was old when it arrived."""
    clock_offset_s: float = 0.0
    """Where a live feed's clock is wrong: add this to the finding's times to get ours."""
    value: float | None = None
    unit: str | None = None
    details: dict[str, bool | int | float | str] = Field(default_factory=dict)
    alert: Alert | None = None
    strip: Strip | None = None
    review: Review | None = None
    known_until: AwareDatetime | None = None
    """Set after a restore. The receiver may hold a later state than this, which it should keep."""
