"""When a sink's outbox rows may be tried. Times are those of `time.monotonic`.

A failure is taken to concern one row, which is deferred while the others go on. Only a run of
failures with no success among them slows the others, and high-priority alerts least.
"""

import random
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from ..store.outbox import Urgency

_FIRST_WAIT_S = 0.5
_LONGEST_WAIT_S = {Urgency.HIGH: 1.0, Urgency.ALERT: 6.0, Urgency.ROUTINE: 6.0}
_LONGEST_ROUTINE_DEFERRAL_S = 30.0
_LONGEST_RETRY_AFTER_S = 600.0
_MOST_DEFERRED = 2000


class Queue(NamedTuple):
    """Rows that are paced together."""

    urgency: Urgency
    is_retry: bool


QUEUES = {
    Queue(Urgency.HIGH, False): 32,
    Queue(Urgency.HIGH, True): 8,
    Queue(Urgency.ALERT, False): 8,
    Queue(Urgency.ALERT, True): 0,
    Queue(Urgency.ROUTINE, False): 2,
    Queue(Urgency.ROUTINE, True): 0,
}
"""In the order that they are served, with the failures in a row that each may have unslowed."""


@dataclass
class _Backoff:
    failures: int = 0
    until_s: float = 0.0


class RetrySchedule:
    def __init__(self) -> None:
        self.deferred: dict[int, _Backoff] = {}
        """By row."""
        self.held_until_s = 0.0
        """The receiver has asked for nothing before this time."""
        self._queues: defaultdict[Queue, _Backoff] = defaultdict(_Backoff)
        self._outage_failures = 0

    def open_queues(self, now_s: float) -> list[Queue]:
        return [queue for queue in QUEUES if self._queues[queue].until_s <= now_s]

    def is_failing(self, queue: Queue) -> bool:
        return self._queues[queue].failures > 0

    def due(self, now_s: float) -> list[int]:
        """Deferred rows whose wait is over. Those that have failed least have the best chance."""
        due = [row_id for row_id, backoff in self.deferred.items() if backoff.until_s <= now_s]
        return sorted(due, key=lambda row_id: (self.deferred[row_id].failures, -row_id))

    def note_success(self) -> None:
        self._queues.clear()
        self._outage_failures = 0

    def note_failure(self, queue: Queue, row_id: int | None, now_s: float, took_s: float) -> None:
        """Give no row where a whole batch failed."""
        longest_s, jitter = _LONGEST_WAIT_S[queue.urgency], random.uniform(0.5, 1)
        shared = self._queues[queue]
        shared.failures += 1
        wait_s = jitter * _wait_s(shared.failures - QUEUES[queue], longest_s)
        # Retries that time out would otherwise follow each other, and leave no room for the rest.
        shared.until_s = now_s + max(wait_s, min(took_s, longest_s) if queue.is_retry else 0)
        if row_id is not None:
            own = self.deferred.setdefault(row_id, _Backoff())
            own.failures += 1
            if queue.urgency is Urgency.ROUTINE:
                longest_s = _LONGEST_ROUTINE_DEFERRAL_S
            own.until_s = now_s + jitter * _wait_s(own.failures, longest_s)
            if len(self.deferred) > _MOST_DEFERRED:
                del self.deferred[next(iter(self.deferred))]

    def note_outage(self, now_s: float) -> None:
        """The receiver takes nothing, so no row is to blame and every queue waits."""
        self._outage_failures += 1
        jitter = random.uniform(0.5, 1)
        for queue in QUEUES:
            wait_s = _wait_s(self._outage_failures, _LONGEST_WAIT_S[queue.urgency])
            self._queues[queue].until_s = now_s + jitter * wait_s

    def hold(self, now_s: float, retry_after_s: float) -> None:
        wait_s = min(retry_after_s, _LONGEST_RETRY_AFTER_S)
        self.held_until_s = max(self.held_until_s, now_s + wait_s)


def _wait_s(failures: int, longest_s: float) -> float:
    return min(_FIRST_WAIT_S * 2.0 ** min(failures - 1, 10), longest_s) if failures > 0 else 0.0
