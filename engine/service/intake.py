"""Taking messages in: limits, and group commit to the journal."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..core.config import Limits
from ..core.errors import IntakeUnavailable
from ..core.keys import bed_key
from ..core.logs import describe
from ..core.messages import PULSE_KINDS, Waveform
from ..store import journal
from ..store.appending import Appender
from ..store.journal import Content
from .coverage import CoverageMonitor

log = logging.getLogger(__name__)

_KEPT_REJECTED_BYTES = 1_000_000
_BED_ACTIVE_S = 300
_AHEAD_OF_ANALYSIS_S = 240


class _Pending(NamedTuple):
    row: dict[str, Any]
    cursor: str | None
    stored: asyncio.Future[int]


@dataclass
class _BedFlow:
    heard_s: float = 0.0
    unanalysed: deque[tuple[int, float]] = field(default_factory=deque)
    """Journal position and seconds of signal, for each message."""
    unanalysed_s: float = 0.0


class JournalWriter:
    """Whatever arrives during one commit shares the next."""

    def __init__(self, appender: Appender, limits: Limits) -> None:
        self.appender, self._limits = appender, limits
        self.refusal: str | None = None
        """Why nothing may be accepted: a full disk or queue."""
        self.failure: str | None = None
        """Why the last commit failed."""
        self.failed_s = 0.0
        self.analysed_position = 0
        self._pending: list[_Pending] = []
        self._arrived = asyncio.Event()
        self._beds: dict[str, _BedFlow] = {}

    async def run(self) -> None:
        while await self._arrived.wait():
            self._arrived.clear()
            group, self._pending = self._pending, []
            rows = [pending.row for pending in group]
            cursors = {p.row["source"]: p.cursor for p in group if p.cursor is not None}
            try:
                position = await self.appender.append(rows, cursors)
                self.failure = None
            except Exception as error:
                if self.failure is None:
                    log.error("The journal cannot be written: %s", describe(error))
                self.failure = f"The journal cannot be written ({describe(error)})."
                self.failed_s = time.monotonic()
            for pending in group:
                if pending.stored.done():
                    continue
                if self.failure:
                    pending.stored.set_exception(IntakeUnavailable(self.failure))
                else:
                    pending.stored.set_result(position)

    async def append(self, row: dict[str, Any], cursor: str | None) -> int:
        if self.refusal:
            raise IntakeUnavailable(self.refusal)
        stored = asyncio.get_running_loop().create_future()
        self._pending.append(_Pending(row, cursor, stored))
        self._arrived.set()
        return await stored  # type: ignore[no-any-return]

    def admit_bed(self, key: str) -> _BedFlow:
        now_s = time.monotonic()
        if key not in self._beds and len(self._beds) >= self._limits.beds:
            self._beds = {k: f for k, f in self._beds.items() if now_s - f.heard_s < _BED_ACTIVE_S}
            if len(self._beds) >= self._limits.beds:
                raise IntakeUnavailable(f"{self._limits.beds} beds are sending. Raise limits.beds.")
        flow = self._beds.get(key) or self._beds.setdefault(key, _BedFlow())
        flow.heard_s = now_s
        return flow

    async def throttle(self, flow: _BedFlow, position: int, signal_s: float) -> None:
        """Hold back the answer to a sender that races ahead, or its backlog would delay live beds.

        The wait is a fraction of the signal's length, so a live monitor never falls behind.
        """
        flow.unanalysed.append((position, signal_s))
        flow.unanalysed_s += signal_s
        deadline = time.monotonic() + min(signal_s / 4, 2)
        while True:
            while flow.unanalysed and flow.unanalysed[0][0] <= self.analysed_position:
                flow.unanalysed_s -= flow.unanalysed.popleft()[1]
            if flow.unanalysed_s < _AHEAD_OF_ANALYSIS_S or time.monotonic() > deadline:
                return
            await asyncio.sleep(0.02)


class SourceIntake:
    """The `Intake` of one source, and what `status` says about that source."""

    def __init__(self, source: str, writer: JournalWriter, coverage: CoverageMonitor) -> None:
        self._source, self._writer, self._coverage = source, writer, coverage
        self.listening = asyncio.Event()
        self.address: str | None = None
        self.problem: str | None = None
        self.refusal: tuple[float, str] | None = None
        self.counts: Counter[str] = Counter()
        self.heard_s: float | None = None

    async def accept(
        self, raw: bytes, contents: Sequence[Content], *, cursor: str | None = None
    ) -> None:
        self.heard_s = time.time()
        waveforms = [content for content in contents if isinstance(content, Waveform)]
        try:
            flows = [self._writer.admit_bed(bed_key(w.location, w.patient)) for w in waveforms]
            row = journal.accepted_row(self._source, raw, contents, self.heard_s)
            position = await self._writer.append(row, cursor)
        except IntakeUnavailable as error:
            self._refused(error)
            raise
        self.counts["accepted"] += 1
        for waveform in waveforms:
            self._coverage.note(self._source, waveform, position, row["received_s"])
        channels = waveforms[0].channels if waveforms else ()
        # A pulse's seconds are the ECG's over again, and must not slow that down.
        if first := next((each for each in channels if each.kind not in PULSE_KINDS), None):
            await self._writer.throttle(flows[0], position, first.duration_s)

    async def reject(self, raw: bytes, reason: str, *, cursor: str | None = None) -> None:
        self.heard_s = time.time()
        if len(raw) > _KEPT_REJECTED_BYTES:
            reason += f" (Its first {_KEPT_REJECTED_BYTES:,} of {len(raw):,} bytes are kept.)"
        row = journal.rejected_row(self._source, raw[:_KEPT_REJECTED_BYTES], reason, time.time())
        try:
            await self._writer.append(row, cursor)
        except IntakeUnavailable as error:
            self._refused(error)
            raise
        self.counts["rejected"] += 1

    async def cursor(self) -> str | None:
        return await asyncio.to_thread(self._writer.appender.read_cursor, self._source)

    def ready(self, address: str) -> None:
        log.info("Source %s is ready: %s", self._source, address)
        self.address, self.problem = address, None
        self.listening.set()

    def warn(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("Source %s: %s", self._source, problem)
        self.problem = problem

    def _refused(self, error: IntakeUnavailable) -> None:
        self.counts["refused"] += 1
        self.refusal = (time.time(), str(error))
