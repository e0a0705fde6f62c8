"""The journal's entries, and the format in which their decoded contents are kept.

Contents are one line of JSON, followed by every channel's samples as little-endian float32.
The name of the connection may follow. It is outside the digest, as a resend comes on another.
"""

import hashlib
import io
import json
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import from_json, to_json
from sqlalchemy import bindparam
from sqlmodel import Session, col, func, or_, select

from ..core.keys import bed_key
from ..core.messages import Channel, Location, Patient, PatientEvent, Waveform
from .dialects import insert_new, take_turn
from .partitions import Partition, slot_of
from .tables import MessageRow

Content: TypeAlias = Waveform | PatientEvent

PATIENT_EVENT = TypeAdapter(PatientEvent)

# Building a statement costs more than running it.
_LAST_POSITION = select(func.max(MessageRow.id))
_SLOT = col(MessageRow.slot)
_ENTRIES = select(
    MessageRow.id, MessageRow.received_s, MessageRow.source, MessageRow.contents
).order_by(col(MessageRow.id))
_READ = (
    _ENTRIES.where(
        col(MessageRow.id) > bindparam("after"), col(MessageRow.id) <= bindparam("until")
    )
    .where(or_(_SLOT.is_(None), _SLOT % bindparam("partitions") == bindparam("partition")))
    .limit(bindparam("count"))
)


class Entry(NamedTuple):
    position: int
    received_s: float
    source: str
    packed: bytes


class End(NamedTuple):
    """How far the journal can be read."""

    position: int
    time_s: float
    """Whatever arrived before this time lies at or before that position."""
    open_since_s: float = 0.0
    """Before this time the journal may have been away, so silence means nothing."""


def accepted_row(
    source: str, raw: bytes, contents: Sequence[Content], received_s: float
) -> dict[str, Any]:
    packed = pack(contents)
    # A resent waveform may carry a new sending time, so its signal is what identifies it.
    only_signal = contents and all(isinstance(content, Waveform) for content in contents)
    identity = source.encode() + b"\0" + (packed if only_signal else raw)
    first = contents[0] if contents else None
    connection = first.connection if isinstance(first, Waveform) else None
    return {
        **rejected_row(source, raw, None, received_s),
        "slot": _slot(contents),
        "status": "accepted",
        "digest": _signal_time(first) + hashlib.sha256(identity).digest()[:16],
        "place": str(first.location) if first else "",
        "patient_id": first.patient.id if first and first.patient else None,
        "contents": packed + (connection or "").encode(errors="replace"),
    }


def rejected_row(source: str, raw: bytes, reason: str | None, received_s: float) -> dict[str, Any]:
    return {
        "slot": 0,
        "received_s": received_s,
        "source": source,
        "status": "rejected",
        "reason": reason,
        "digest": None,
        "place": "",
        "patient_id": None,
        "raw": raw,
        "contents": None,
    }


def _signal_time(content: Content | None) -> bytes:
    """It leads a digest, so that a commit touches a few pages of their index, not one a row."""
    channels = content.channels if isinstance(content, Waveform) else ()
    return int(channels[0].start.timestamp()).to_bytes(5, signed=True) if channels else b""


def _slot(contents: Sequence[Content]) -> int | None:
    slots = {
        slot_of(bed_key(each.location, each.patient)) if isinstance(each, Waveform) else None
        for each in contents
    }
    return None if len(slots) > 1 else next(iter(slots), 0)


def append(session: Session, rows: list[dict[str, Any]]) -> None:
    """A message that is already in the journal is left out."""
    # Positions must commit in their order, or a reader could pass one that is yet to appear.
    take_turn(session, "journal")
    insert_new(session, MessageRow, rows)


def last_position(session: Session) -> int:
    return session.connection().scalar(_LAST_POSITION) or 0


def received_by(session: Session, position: int) -> float:
    """When the last message up to this position arrived."""
    number = col(MessageRow.id)
    last = select(MessageRow.received_s).where(number <= position).order_by(number.desc())
    return session.exec(last.limit(1)).first() or 0.0


def position_before(session: Session, received_s: float) -> int:
    """Every accepted message that arrived after this time lies after it."""
    later = select(MessageRow.id).where(
        MessageRow.status == "accepted", MessageRow.received_s > received_s
    )
    return min(filter(None, session.exec(later)), default=last_position(session) + 1) - 1


def read(
    session: Session,
    partition: Partition,
    after: int,
    until: int,
    count: int,
    most_bytes: int = 8_000_000,
) -> list[Entry]:
    """A partition's next entries. One that names several beds may hold other partitions' too."""
    entries = []
    span = {"after": after, "until": until, "count": count}
    share = {"partition": partition.number, "partitions": partition.of}
    with session.connection().execute(_READ, {**span, **share}) as rows:
        for position, received_s, source, packed in rows:
            entries.append(Entry(position or 0, received_s, source, packed or b"[]\n"))
            most_bytes -= len(entries[-1].packed)
            if most_bytes < 0:
                break
    return entries


def read_at(session: Session, positions: Collection[int]) -> list[Entry]:
    query = _ENTRIES.where(col(MessageRow.id).in_(list(positions)))
    return list(map(Entry._make, session.connection().execute(query))) if positions else []


def to_record(row: dict[str, Any]) -> bytes:
    """A row for a journal outside the store: a line of JSON, and then its binary columns."""
    blobs = {name: value for name, value in row.items() if isinstance(value, bytes)}
    plain = {name: value for name, value in row.items() if name not in blobs}
    header = json.dumps([plain, {name: len(blob) for name, blob in blobs.items()}])
    return b"".join([header.encode(), b"\n", *blobs.values()])


def from_record(record: bytes) -> dict[str, Any]:
    stream = io.BytesIO(record)
    plain, sizes = json.loads(stream.readline())
    return {**plain, **{name: stream.read(size) for name, size in sizes.items()}}


def pack(contents: Sequence[Content]) -> bytes:
    header: list[dict[str, Any]] = []
    samples = []
    for content in contents:
        if isinstance(content, PatientEvent):
            header.append({"event": PATIENT_EVENT.dump_python(content, mode="json")})
            continue
        location, patient = content.location, content.patient
        header.append(
            {
                "location": [location.ward, location.room, location.bed],
                "patient": patient and [patient.id, patient.authority],
                "continuous": content.continuous,
                "last": content.last,
                "channels": [
                    [c.kind, c.name, float(c.rate_hz), c.start.isoformat(), len(c.samples)]
                    for c in content.channels
                ],
            }
        )
        # Only where stated, so that a resend keeps the digest that an older release gave it.
        stated = {"facility": location.facility, "sender": content.sender}
        header[-1] |= {name: value for name, value in stated.items() if value}
        samples += [np.asarray(c.samples, "<f4").tobytes() for c in content.channels]
    return b"".join([to_json(header), b"\n", *samples])


def unpack(packed: bytes) -> list[Content]:
    header, _, samples = packed.partition(b"\n")
    contents: list[Content] = []
    offset = 0
    items = from_json(header)
    size = 4 * sum(channel[4] for item in items for channel in item.get("channels", ()))
    connection = samples[size:].decode() or None
    for item in items:
        if "event" in item:
            contents.append(PATIENT_EVENT.validate_python(item["event"]))
            continue
        channels = []
        for kind, name, rate_hz, start, count in item["channels"]:
            values = np.frombuffer(samples, "<f4", count, offset)
            channels.append(Channel(kind, name, rate_hz, datetime.fromisoformat(start), values))
            offset += values.nbytes
        patient = Patient(*item["patient"]) if item["patient"] else None
        location = Location(*[*item["location"], item.get("facility")])
        flags = item["continuous"], item["last"]
        contents.append(
            Waveform(tuple(channels), location, patient, *flags, item.get("sender"), connection)
        )
    return contents
