"""Saving beds, so that recovery repeats only the last minute or so of the journal.

A checkpoint is a pickle, and only a cache. It is loaded only if this build wrote it with this key.
Otherwise the bed is rebuilt from its row in the `bed` table and the end of the journal.
"""

import hashlib
import hmac
import logging
import os
import pickle
import secrets
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ..core.config import Config
from ..core.keys import fold, without_facility
from ..core.logs import describe
from ..core.messages import PatientEvent
from ..store import store_path
from ..store.tables import BedRow, CheckpointRow
from .bed import Bed, patience_s
from .context import WorkerContext
from .last_signal import LastSignal
from .pending import ENGINE_VERSION

log = logging.getLogger(__name__)

_EVERY_S = 60
_EVERY_ENTRIES = 300
_ROW_EVERY_S = 4
"""The coverage monitor reads the row, and alerts if it is 15 s behind."""
_FORGOTTEN_AFTER_S = 600
_REBUILT_FROM_S = 30
"""Enough signal for the detectors to know the patient's beats, and to find what is going on."""
_DIGEST_BYTES = 32


class _BedDocument(BaseModel):
    last: LastSignal | None = None
    departure: PatientEvent | None = None
    departed: LastSignal | None = None


class Signer:
    """Whoever can write to the database must not thereby run code on the analysis nodes."""

    def __init__(self, config: Config) -> None:
        secret = config.store.checkpoint_key
        self._key = secret.read().encode() if secret else _own_key(config)

    def dump(self, bed: Bed, position: int) -> CheckpointRow:
        state = pickle.dumps(bed)
        state = self._digest(bed.key, position, state) + state
        return CheckpointRow(bed_key=bed.key, position=position, build=_build(), state=state)

    def load(self, row: CheckpointRow) -> Bed | None:
        digest, state = row.state[:_DIGEST_BYTES], row.state[_DIGEST_BYTES:]
        expected = self._digest(row.bed_key, row.position, state)
        if row.build != _build() or not hmac.compare_digest(digest, expected):
            return None
        try:
            bed: Bed = pickle.loads(state)
        except Exception as error:
            log.warning("A checkpoint cannot be read: %s", describe(error))
            return None
        return bed

    def _digest(self, key: str, position: int, state: bytes) -> bytes:
        return hmac.digest(self._key, f"{_build()} {key} {position}\n".encode() + state, "sha256")


@dataclass
class BedCheckpoint:
    """A bed, and how far it has moved on from what the store has of it."""

    bed: Bed
    saved_position: int = 0
    saved_revision: int = -1
    unsaved_from: int | None = None
    """The first journal entry that the checkpoint lacks."""
    due_s: float = 0.0
    unsaved_entries: int = 0
    early_position: int = 0
    """The last entry that it took ahead of its turn."""
    rebuild_after_s: float | None = None
    """While it is rebuilt: the messages that arrived after this time are read again."""
    _taken_s: float = 0.0
    _row_s: float = 0.0
    _row_progress: tuple[float, float] = (0.0, 0.0)
    _row_summary: tuple[object, ...] = ()
    _changed_s: float = 0.0

    @classmethod
    def rebuilt(cls, bed: Bed, row: BedRow | None, newest_s: float) -> "BedCheckpoint":
        """From the row alone. `newest_s` is when the last message that was analysed arrived."""
        after_s = newest_s - _REBUILT_FROM_S
        if row:
            document = _BedDocument.model_validate(row.document)
            bed.expectation.last = document.last
            if document.departure and document.departed:
                bed.expectation.note_departure(document.departure, document.departed)
            bed.facility = row.facility
            bed.heard_s, bed.monitored_s = row.heard_s, row.monitored_s
            bed.standby = row.state == "standby"
            after_s = max(row.heard_s - _REBUILT_FROM_S * (row.state == "live"), newest_s - 120)
        return cls(bed, rebuild_after_s=after_s)

    def note_entry(self, position: int, received_s: float) -> None:
        if self.unsaved_from is None:
            # Beds that started together must not all be saved in the same second.
            wait_s = _EVERY_S + zlib.crc32(self.bed.key.encode()) % _EVERY_S
            self.unsaved_from, self.due_s = position, received_s + wait_s
        self.unsaved_entries += 1
        self._taken_s = received_s

    def is_forgotten(self, now_s: float) -> bool:
        """Not at once: an idle bed may hold motion whose ECG is yet to come."""
        return self.bed.is_empty and now_s - self._taken_s > _FORGOTTEN_AFTER_S

    def is_due(self, now_s: float) -> bool:
        if self.bed.revision != self.saved_revision or self.unsaved_entries >= _EVERY_ENTRIES:
            return True
        if self.early_position > self.saved_position:
            return True
        return self.unsaved_from is not None and now_s > self.due_s

    def is_row_due(self, now_s: float) -> bool:
        progress = self.bed.heard_s, self.bed.monitored_s
        return progress != self._row_progress and abs(now_s - self._row_s) >= _ROW_EVERY_S

    def snapshot(self, position: int, signer: Signer) -> CheckpointRow:
        position = max(position, self.early_position, self.saved_position)
        self.saved_position, self.saved_revision = position, self.bed.revision
        self.unsaved_from, self.unsaved_entries = None, 0
        return signer.dump(self.bed, position)

    def row(self, now_s: float, context: WorkerContext) -> dict[str, Any]:
        bed, last = self.bed, self.bed.last_signal
        patient = bed.sessions[0].subject.patient if bed.sessions else None
        if (summary := (bed.state, patient, bed.expectation.is_lost)) != self._row_summary:
            self._row_summary, self._changed_s = summary, now_s
        self._row_s, self._row_progress = now_s, (bed.heard_s, bed.monitored_s)
        expectation, overdue_s = bed.expectation, None
        is_excused = bed.standby or expectation.is_lost or expectation.on_leave
        if last and not is_excused:
            overdue_s = last.heard_s + patience_s(last.block_s, context)
        document = _BedDocument(
            last=last, departure=expectation.departure, departed=expectation.departed
        )
        return {
            "key": bed.key,
            "name": without_facility(bed.key),
            "facility": bed.facility,
            "ward_key": fold(last.location.ward if last else None),
            "state": bed.state,
            "patient_id": patient and patient.id,
            "authority": patient and patient.authority,
            "changed_s": self._changed_s,
            "heard_s": bed.heard_s,
            "monitored_s": bed.monitored_s,
            "detection": bed.detection,
            "overdue_s": overdue_s,
            "checkpoint_position": self.saved_position,
            "document": document.model_dump(mode="json"),
        }


def last_signal(row: BedRow) -> LastSignal | None:
    return _BedDocument.model_validate(row.document).last


@cache
def _build() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
    return f"{ENGINE_VERSION}+{digest[:12]}"


def _own_key(config: Config) -> bytes:
    """In a file for its owner alone, beside a SQLite store or else beside the configuration."""
    postgres = config.store.is_postgres
    path = config.folder / "checkpoint.key" if postgres else Path(f"{store_path(config)}.key")
    key = secrets.token_hex(32).encode()
    try:
        if not path.exists():
            # Linked into place whole, as another process may be doing the same.
            draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}")
            draft.touch(0o600, exist_ok=False)
            draft.write_bytes(key)
            with suppress(FileExistsError):
                os.link(draft, path)
            draft.unlink()
        return path.read_bytes() or key
    except OSError as error:
        log.warning(
            "Cannot keep a checkpoint key in %s (%s), so every start rebuilds the beds from the "
            "journal. Set store.checkpoint_key.",
            *(path, error.strerror),
        )
        return key
