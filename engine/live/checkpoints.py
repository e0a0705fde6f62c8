"""Saving beds, so that recovery repeats only the last minute or so of the journal.

A checkpoint is a cache. One from another build of the engine is dropped, and its bed starts afresh.
"""

import hashlib
import logging
import pickle
import zlib
from dataclasses import dataclass
from pathlib import Path

from sqlmodel import Session, col, select

from ..logs import describe
from ..store.partitions import Partition
from ..store.tables import CheckpointRow
from .bed import Bed
from .watch import ENGINE_VERSION

log = logging.getLogger(__name__)

_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
_BUILD = (
    f"{ENGINE_VERSION}+{hashlib.sha256(b''.join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]}"
)
_EVERY_S = 60
_EVERY_ENTRIES = 300
_FORGOTTEN_AFTER_S = 600


@dataclass
class Tracked:
    """A bed, and how far it has moved on from its checkpoint."""

    bed: Bed
    saved_position: int = 0
    saved_revision: int = -1
    unsaved_from: int | None = None
    """The first journal entry that the checkpoint lacks."""
    due_s: float = 0.0
    unsaved_entries: int = 0
    heard_s: float = 0.0
    early_position: int = 0
    """The last entry that it took ahead of its turn."""

    def note_entry(self, position: int, received_s: float) -> None:
        if self.unsaved_from is None:
            # Beds that started together must not all be saved in the same second.
            wait_s = _EVERY_S + zlib.crc32(self.bed.key.encode()) % _EVERY_S
            self.unsaved_from, self.due_s = position, received_s + wait_s
        self.unsaved_entries += 1
        self.heard_s = received_s

    def is_forgotten(self, now_s: float) -> bool:
        """Not at once: an idle bed may hold motion whose ECG is yet to come."""
        return self.bed.is_idle and now_s - self.heard_s > _FORGOTTEN_AFTER_S

    def is_due(self, now_s: float) -> bool:
        if self.bed.revision != self.saved_revision or self.unsaved_entries >= _EVERY_ENTRIES:
            return True
        if self.early_position > self.saved_position:
            return True
        return self.unsaved_from is not None and now_s > self.due_s

    def snapshot(self, position: int) -> CheckpointRow:
        position = max(position, self.early_position, self.saved_position)
        self.saved_position, self.saved_revision = position, self.bed.revision
        self.unsaved_from, self.unsaved_entries = None, 0
        state = pickle.dumps(self.bed)
        return CheckpointRow(bed_key=self.bed.key, position=position, build=_BUILD, state=state)


def load(session: Session, partition: Partition) -> dict[str, Tracked]:
    beds = {}
    dropped = 0
    keys = list(filter(partition.holds, session.exec(select(CheckpointRow.bed_key))))
    for row in session.exec(select(CheckpointRow).where(col(CheckpointRow.bed_key).in_(keys))):
        tracked = Tracked(Bed(row.bed_key))
        try:
            if row.build == _BUILD:
                bed = pickle.loads(row.state)
                tracked = Tracked(bed, row.position, bed.revision)
        except Exception as error:
            log.warning("A checkpoint cannot be read: %s", describe(error))
        dropped += tracked.saved_position == 0
        beds[row.bed_key] = tracked
    if dropped:
        log.warning("%d beds start afresh, as their checkpoints are from another build.", dropped)
    return beds
