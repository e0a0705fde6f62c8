"""What is known of an upload. It is both the API's answer and the stored record."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from wardbeat.engine import Priority


class Options(BaseModel):
    """What a file may not say for itself."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    patient: str | None = Field(None, max_length=200)
    """A name for the report. Nothing is charted."""
    fs: float | None = Field(None, ge=50, le=4000)
    """The sampling rate of a CSV file, in Hz."""
    units: Literal["V", "mV", "uV", "nV"] | None = None
    """The true unit of the ECG, overriding the file's."""
    lead: str | None = Field(None, max_length=200)
    """The one signal to analyse as the ECG."""


class Found(BaseModel, use_attribute_docstrings=True):
    kind: str
    title: str
    priority: Priority
    """The highest with which it would have alerted."""
    episodes: int


class Upload(BaseModel, use_attribute_docstrings=True):
    id: str
    ward: str
    user: str
    received: datetime
    options: Options
    state: Literal["asking", "queued", "running", "done", "failed"] = "queued"
    asks: Literal["fs", "units", "lead"] | None = None
    """The option to give, while it is asking."""
    cause: str | None = None
    """Why it is asking, or has failed."""
    progress: float = 0.0
    """From 0 to 1."""
    file: str | None = None
    patient: str | None = None
    """As given, or else as the file names them."""
    patient_id: str | None = None
    """As the file states it."""
    duration_s: float | None = None
    warnings: list[str] = []
    incomplete: bool = False
    """A plugin failed, so findings may be missing. The warnings name it."""
    findings: list[Found] = []
    """Gravest first."""

    @property
    def is_due(self) -> bool:
        """One that a stopped engine left running is due again."""
        return self.state in ("queued", "running")

    def updated(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)
