"""Whether a sink's backlog keeps growing, as it does behind a receiver that is only too slow."""

from collections import defaultdict, deque

from sqlmodel import Session, col, func, select

from ..store.tables import OutboxRow

_EVERY_S = 10
_SAMPLES = 12
"""Two minutes. Measurements come in a burst each minute, so only the low points tell a trend."""
_LONG_WAIT_S = 30
"""A busy sink always has a few findings on their way, but none of them for this long."""

_PENDING = (
    select(OutboxRow.sink, func.count(), func.min(OutboxRow.id))
    .where(col(OutboxRow.dead).is_(False))
    .group_by(col(OutboxRow.sink))
)


class BacklogTrend:
    def __init__(self) -> None:
        self.growing: set[str] = set()
        self._depths: dict[str, deque[int]] = defaultdict(lambda: deque(maxlen=2 * _SAMPLES))
        self._sampled_s = 0.0

    def sample(self, session: Session, now_s: float) -> None:
        """Call it often. It counts only every ten seconds."""
        if abs(now_s - self._sampled_s) < _EVERY_S:
            return
        self._sampled_s, growing = now_s, set()
        pending = session.exec(_PENDING).all()
        for emptied in self._depths.keys() - {sink for sink, _, _ in pending}:
            del self._depths[emptied]
        for sink, count, oldest_id in pending:
            self._depths[sink].append(count)
            waited_s = now_s - session.get_one(OutboxRow, oldest_id).queued_s
            if waited_s > _LONG_WAIT_S and _is_rising(list(self._depths[sink])):
                growing.add(sink)
        self.growing = growing


def _is_rising(depths: list[int]) -> bool:
    return len(depths) == 2 * _SAMPLES and min(depths[_SAMPLES:]) > min(depths[:_SAMPLES])
