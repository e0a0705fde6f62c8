"""The store's tables. A change here needs a migration. Times are seconds since the epoch."""

from typing import Any

from sqlalchemy import JSON, BigInteger, Index, Integer
from sqlmodel import Field, SQLModel

# SQLite counts by itself only in a column whose type is spelt INTEGER.
_SERIAL: Any = BigInteger().with_variant(Integer, "sqlite")


class MessageRow(SQLModel, table=True):
    """The journal: every message as it came, with what it decoded to or why it did not."""

    __tablename__ = "message"
    __table_args__ = (
        Index("ix_message_status_received", "status", "received_s"),
        {"sqlite_autoincrement": True},
    )

    id: int | None = Field(default=None, primary_key=True, sa_type=_SERIAL)
    slot: int | None = None
    """What its bed hashes to. None if it concerns every partition, as ADT does."""
    received_s: float
    source: str
    status: str
    reason: str | None = None
    digest: bytes | None = Field(default=None, unique=True)
    place: str = ""
    patient_id: str | None = None
    raw: bytes
    contents: bytes | None = None


class StateRow(SQLModel, table=True):
    """Small named documents, such as the cursors of sources."""

    __tablename__ = "state"

    name: str = Field(primary_key=True)
    value: Any = Field(sa_type=JSON)


class ProgressRow(SQLModel, table=True):
    """How far one partition's analysis has come, and after which entry a recovery must read."""

    __tablename__ = "progress"

    partition: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    position: int = Field(sa_type=BigInteger)
    replay_after: int = Field(sa_type=BigInteger)
    stamp: str = ""
    """Of the last commit, so that one whose answer was lost is not made twice."""


class NodeRow(SQLModel, table=True):
    """A running process: one `serve`, or one of its analysis processes."""

    __tablename__ = "node"

    name: str = Field(primary_key=True)
    analyses: bool
    expires_s: float
    """By PostgreSQL's clock. Its leases end with it."""
    report: Any = Field(sa_type=JSON)


class LeaseRow(SQLModel, table=True):
    """Which node serves a partition or a sink."""

    __tablename__ = "lease"

    name: str = Field(primary_key=True)
    holder: str
    token: int = Field(sa_type=BigInteger)
    """Rises with each new holder."""


class CheckpointRow(SQLModel, table=True):
    """A bed's analysis as it stood after the journal entry at `position`."""

    __tablename__ = "checkpoint"

    bed_key: str = Field(primary_key=True)
    position: int = Field(sa_type=BigInteger)
    build: str
    state: bytes


class BedRow(SQLModel, table=True):
    """What must outlast a bed's checkpoint, and how far its signal has been monitored."""

    __tablename__ = "bed"

    key: str = Field(primary_key=True)
    name: str = Field(index=True)
    """The key without its facility."""
    facility: str | None = None
    ward_key: str
    state: str
    """Live, silent (its feed is lost), standby, or idle (no signal is expected)."""
    patient_id: str | None = None
    authority: str | None = None
    changed_s: float
    """When its state or its patient last changed."""
    heard_s: float = 0.0
    """When the newest message that the analysis has read for it arrived."""
    monitored_s: float = 0.0
    """When the newest signal that VF and asystole detection have both finished arrived."""
    detection: str = "running"
    """Of VF and asystole: running, off or failed."""
    overdue_s: float | None = None
    """When its feed will count as lost, unless it is lost already or excused."""
    checkpoint_position: int = Field(default=0, sa_type=BigInteger)
    """A checkpoint at any other position is out of date."""
    document: Any = Field(sa_type=JSON)
    """Its last signal: from where, of whom and until when."""


class PatientEventRow(SQLModel, table=True):
    __tablename__ = "patient_event"

    id: int | None = Field(default=None, primary_key=True, sa_type=_SERIAL)
    position: int = Field(sa_type=BigInteger, index=True)
    """Of its message in the journal."""
    patient_id: str = Field(index=True)
    received_s: float
    document: str


class FindingRow(SQLModel, table=True):
    __tablename__ = "finding"
    __table_args__ = (
        Index("ix_finding_bed_start", "bed_key", "start_s"),
        Index("ix_finding_patient_start", "stated_patient_id", "start_s"),
    )

    id: str = Field(primary_key=True)
    kind: str
    bed_key: str
    ward_key: str
    stated_patient_id: str | None = None
    stated_authority: str | None = None
    start_s: float
    skewed_start_s: float | None = Field(default=None, index=True)
    """The start by our own clock, where the monitor's is wrong."""
    contested: bool | None = None
    """Another sender was feeding the bed, and the two could not be told apart by patient."""
    is_open: bool = Field(index=True)
    alert_raised_s: float | None = Field(default=None, index=True)
    is_alerting: bool
    shadow: bool
    verdict: str | None = None
    written_s: float = Field(index=True)
    document: str


class TraceRow(SQLModel, table=True):
    """Up to ten seconds of one stream, at the detectors' rate.

    The document holds its source, location and leads, the patient whom the monitor stated, whether
    it was late or final, a letter for the quality of each second (good, noisy, off, or ? for
    unjudged), and the beats that became known meanwhile. Their times count from the segment's
    start, and may lie before it. So may the start of any pleth or pressure, which it holds too.
    """

    __tablename__ = "trace"
    __table_args__ = (Index("ix_trace_bed_start", "bed_key", "start_s"),)

    id: str = Field(primary_key=True)
    bed_key: str
    ward_key: str
    start_s: float
    end_s: float
    written_s: float = Field(index=True)
    complete: bool
    kept: bool = False
    """It belongs to a reviewed alert, and stays as long as findings do."""
    document: Any = Field(sa_type=JSON)
    samples: bytes


class AnalysedSignalRow(SQLModel, table=True):
    """How much signal a ward had analysed on a day, counted from the epoch in UTC."""

    __tablename__ = "coverage"

    ward_key: str = Field(primary_key=True)
    day: int = Field(primary_key=True)
    signal_s: float


class ViewedWardRow(SQLModel, table=True):
    """A ward whose live traces someone is looking at."""

    __tablename__ = "viewed_ward"

    key: str = Field(primary_key=True)
    until_s: float


class OutboxRow(SQLModel, table=True):
    """One revision of a finding that one sink has yet to take."""

    __tablename__ = "outbox"
    __table_args__ = (
        Index("ix_outbox_order", "sink", "dead", "turn", "id"),
        {"sqlite_autoincrement": True},
    )

    id: int | None = Field(default=None, primary_key=True, sa_type=_SERIAL)
    sink: str
    finding_id: str = Field(index=True)
    alert_id: str | None = Field(default=None, index=True)
    turn: int
    """Lower goes first: 0 for high-priority alerts."""
    dead: bool = False
    error: str | None = None
    queued_s: float
    document: str


class WardRow(SQLModel, table=True):
    __tablename__ = "ward"

    key: str = Field(primary_key=True)
    document: str


class OverrideRow(SQLModel, table=True):
    __tablename__ = "override"

    id: int | None = Field(default=None, primary_key=True, sa_type=_SERIAL)
    patient_id: str
    authority: str | None = None
    plugin: str
    enabled: bool | None = None
    settings: Any = Field(sa_type=JSON)
    reason: str
    expires_s: float


class StandbyRow(SQLModel, table=True):
    __tablename__ = "standby"

    bed_key: str = Field(primary_key=True)
    place: str
    reason: str
    expires_s: float


class UserRow(SQLModel, table=True):
    __tablename__ = "account"

    name: str = Field(primary_key=True)
    role: str
    wards: Any = Field(sa_type=JSON)
    """Folded names, or None for every ward."""
    password_hash: str | None = None


class TokenRow(SQLModel, table=True):
    __tablename__ = "token"

    digest: str = Field(primary_key=True)
    user: str = Field(index=True)
    expires_s: float | None = None


class AuditRow(SQLModel, table=True):
    __tablename__ = "audit"

    id: int | None = Field(default=None, primary_key=True, sa_type=_SERIAL)
    time_s: float = Field(index=True)
    actor: str
    action: str
    target: str
    detail: str = ""
    reason: str | None = None
