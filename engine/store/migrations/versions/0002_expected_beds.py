"""Expected beds get a table, and findings keep the evidence for their patient.

Format 0001 knew its beds only from pickled checkpoints. Only their keys are read here, and the rest
comes from each bed's newest trace and open `feed_lost`. The analysis adds the streams that had no
trace yet when it reads the end of the journal again.
"""

import json
import time
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_NEWEST_TRACE = sa.text(
    "SELECT ward_key, end_s, written_s, document FROM trace WHERE bed_key = :key "
    "ORDER BY start_s DESC LIMIT 1"
).columns(document=sa.JSON())
_FEEDS_LOST = sa.text(
    "SELECT bed_key, ward_key, stated_patient_id, stated_authority, start_s, written_s, document "
    "FROM finding WHERE is_open AND kind = 'feed_lost'"
)


def upgrade() -> None:
    op.add_column("finding", sa.Column("skewed_start_s", sa.Float(), nullable=True))
    op.add_column("finding", sa.Column("contested", sa.Boolean(), nullable=True))
    op.create_index("ix_finding_skewed_start_s", "finding", ["skewed_start_s"])
    table = op.create_table(
        "bed",
        sa.Column("key", sa.String(), primary_key=True),
        sa.Column("name", sa.String(), nullable=False, index=True),
        sa.Column("facility", sa.String(), nullable=True),
        sa.Column("ward_key", sa.String(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("patient_id", sa.String(), nullable=True),
        sa.Column("authority", sa.String(), nullable=True),
        sa.Column("changed_s", sa.Float(), nullable=False),
        sa.Column("heard_s", sa.Float(), nullable=False),
        sa.Column("monitored_s", sa.Float(), nullable=False),
        sa.Column("detection", sa.String(), nullable=False),
        sa.Column("overdue_s", sa.Float(), nullable=True),
        sa.Column("checkpoint_position", sa.BigInteger(), nullable=False),
        sa.Column("document", sa.JSON(), nullable=False),
    )
    if rows := list(_beds(op.get_bind()).values()):
        op.bulk_insert(table, rows)


def _beds(connection: sa.Connection) -> dict[str, dict[str, Any]]:
    beds = {}
    on_standby = set(connection.scalars(sa.text("SELECT bed_key FROM standby")))
    for key in connection.scalars(sa.text("SELECT bed_key FROM checkpoint")).all():
        # A damaged trace must not stop the upgrade. The journal then shows the bed.
        with suppress(sa.exc.DatabaseError):
            if trace := connection.execute(_NEWEST_TRACE, {"key": key}).first():
                said = trace.document
                state = "standby" if key in on_standby else "idle" if said["final"] else "live"
                stated = said.get("stated")
                last = _last_signal(said["source"], said["location"], stated, trace.end_s)
                beds[key] = _row(key, trace.ward_key, state, trace.written_s, last)
    for lost in connection.execute(_FEEDS_LOST):
        finding = json.loads(lost.document)
        stated = lost.stated_patient_id and [lost.stated_patient_id, lost.stated_authority]
        place = [finding["location"][part] for part in ("ward", "room", "bed")]
        last = _last_signal(finding["source"], place, stated, lost.start_s)
        beds[lost.bed_key] = _row(lost.bed_key, lost.ward_key, "silent", lost.written_s, last)
    return beds


def _last_signal(
    source: str, place: list[str | None], stated: list[str] | None, end_s: float
) -> dict[str, Any]:
    return {
        "source": source,
        "location": dict(zip(("ward", "room", "bed"), place, strict=True)),
        "stated": stated and {"id": stated[0], "authority": stated[1]},
        "end_epoch_s": end_s,
    }


def _row(
    key: str, ward_key: str, state: str, heard_s: float, last: dict[str, Any]
) -> dict[str, Any]:
    return {
        "key": key,
        "name": key,
        "ward_key": ward_key,
        "state": state,
        "changed_s": time.time(),
        "heard_s": heard_s,
        "monitored_s": heard_s,
        "detection": "running",
        "checkpoint_position": 0,
        "document": {} if state == "idle" else {"last": {**last, "heard_s": heard_s}},
    }
