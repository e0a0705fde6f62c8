"""Beds hash to slots, and the slots are shared among partitions, which are analysed apart."""

import zlib
from typing import NamedTuple

from sqlalchemy import bindparam
from sqlmodel import Session, col, delete, func, select, update

from ..core.keys import without_facility
from .tables import LeaseRow, ProgressRow

SLOTS = 256

_SLOWEST = select(func.min(ProgressRow.position), func.min(ProgressRow.replay_after))
_ADVANCE = update(ProgressRow).where(
    col(ProgressRow.partition) == bindparam("number"), col(ProgressRow.stamp) != bindparam("mine")
)


def slot_of(bed_key: str) -> int:
    return zlib.crc32(without_facility(bed_key).encode()) % SLOTS


class Partition(NamedTuple):
    number: int = 0
    of: int = 1

    @property
    def name(self) -> str:
        return f"partition {self.number} of {self.of}"

    @property
    def slots(self) -> range:
        return range(self.number, SLOTS, self.of)

    def holds(self, bed_key: str) -> bool:
        return self.of == 1 or slot_of(bed_key) % self.of == self.number


class Progress(NamedTuple):
    position: int
    replay_after: int


def every(session: Session) -> list[Partition]:
    count = session.exec(select(func.count()).select_from(ProgressRow)).one()
    return [Partition(number, count) for number in range(count)]


def repartition(session: Session, count: int) -> None:
    """Share the beds out anew, if all partitions stand at one position. No worker may run."""
    positions = session.exec(select(ProgressRow.position)).all()
    if len(positions) == count or len(set(positions)) > 1:
        return
    start = slowest(session)._asdict()
    session.exec(delete(ProgressRow))
    session.add_all(ProgressRow(partition=number, **start) for number in range(count))
    # A worker that is only paused must not write the old partitions.
    session.exec(update(LeaseRow).where(col(LeaseRow.name).like("partition %")).values(holder=""))


def progress(session: Session, partition: Partition) -> Progress:
    row = session.get_one(ProgressRow, partition.number)
    return Progress(row.position, row.replay_after)


def slowest(session: Session) -> Progress:
    position, replay_after = session.connection().execute(_SLOWEST).one()
    return Progress(position or 0, replay_after or 0)


def furthest_position(session: Session) -> int:
    return session.exec(select(func.max(ProgressRow.position))).one() or 0


def advance(session: Session, partition: Partition, to: Progress, stamp: str) -> bool:
    """Returns False if the commit with this stamp has been made already."""
    values = {"number": partition.number, "mine": stamp, "stamp": stamp, **to._asdict()}
    return bool(session.connection().execute(_ADVANCE, values).rowcount)
