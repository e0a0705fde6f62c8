"""A virtual clock, and an event loop that jumps over its waits and starts no thread."""

import asyncio
import selectors
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from unittest.mock import patch

EPOCH_S = datetime(2031, 3, 4, 12, tzinfo=UTC).timestamp()
"""When every scenario starts. All other times here are seconds from then."""


class Clock:
    def __init__(self):
        self.now_s = 0.0
        self.behind_s = 0.0
        """Set while a message that arrived between two steps is taken in."""

    def time(self):
        return EPOCH_S + self.now_s - self.behind_s

    def monotonic(self):
        return 10_000 + self.now_s - self.behind_s

    @contextmanager
    def installed(self):
        with patch.multiple(time, time=self.time, monotonic=self.monotonic):
            yield

    def run(self, coroutine):
        with self.installed(), asyncio.Runner(loop_factory=lambda: _Loop(self)) as runner:
            return runner.run(coroutine)


class VirtualDatetime(datetime):
    """`datetime.now` does not ask `time.time`."""

    @classmethod
    def now(cls, tz=None):
        return datetime.fromtimestamp(time.time(), tz)


class _Selector(selectors.SelectSelector):
    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for another"
        self._clock.now_s += timeout
        return []


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self, clock):
        super().__init__(_Selector(clock))
        self._clock = clock

    def time(self):
        return self._clock.now_s

    def run_in_executor(self, executor, function, *arguments):
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future
