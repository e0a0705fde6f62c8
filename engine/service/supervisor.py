"""Keeping an analysis process alive.

Analysis has a process of its own so that it never delays an acknowledgement, and so that a
detector which freezes or crashes in native code can be killed and left out.
"""

import asyncio
import logging
import os
import pickle
import sys
import tempfile
import time
from contextlib import suppress

from ..config import Config
from ..live import watchdog

log = logging.getLogger(__name__)

_DRAIN_S = 30
_CHECK_S = 0.25
_FROZEN_S = 60


class Supervisor:
    def __init__(self, config: Config, engine: str, index: int) -> None:
        """It runs analysis process number `index` of the node named `engine`."""
        self._config, self._engine, self._index = config, engine, index
        self.restarts = 0
        self._suspended: dict[str, float] = {}
        self._stopping = asyncio.Event()

    def drain(self) -> None:
        """Have `run` return once the journal is analysed and every bed is saved."""
        self._stopping.set()

    async def run(self, lock_descriptors: list[int]) -> None:
        while not self._stopping.is_set():
            started_s = time.monotonic()
            with tempfile.TemporaryFile() as memory:
                memory.truncate(watchdog.PULSE_BYTES)
                pulse = watchdog.Pulse(memory.fileno())
                status = await self._run_once(memory.fileno(), lock_descriptors, pulse)
            if self._stopping.is_set():
                return
            self.restarts += 1
            culprit = f" in plugin {pulse.running}" if pulse.running else ""
            log.error("The analysis ended with status %s%s, and starts again.", status, culprit)
            if pulse.running:
                self._suspended[pulse.running] = time.monotonic()
            elif time.monotonic() - started_s < 10:
                await asyncio.sleep(2)

    async def _run_once(self, descriptor: int, locks: list[int], pulse: watchdog.Pulse) -> int:
        since = time.monotonic() - watchdog.SUSPENSION_S
        suspended = [name for name, at in self._suspended.items() if at > since]
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "wardbeat.engine.live"),
            stdin=asyncio.subprocess.PIPE,
            stdout=2,  # What a plugin prints is no result.
            # It holds a SQLite store's lock too, so no new engine starts while it lives.
            pass_fds=(descriptor, *locks),
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ},
            start_new_session=True,
        )
        assert process.stdin is not None
        try:
            orders = self._config, self._engine, self._index, descriptor, suspended
            process.stdin.write(pickle.dumps(orders))
            await self._watch(process, pulse)
            if self._stopping.is_set() and process.returncode is None:
                process.stdin.write(b"\0")
                with suppress(TimeoutError):
                    await asyncio.wait_for(process.wait(), _DRAIN_S)
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            process.stdin.close()
            status = await process.wait()
        return status

    async def _watch(self, process: asyncio.subprocess.Process, pulse: watchdog.Pulse) -> None:
        """Return when the process has ended or frozen, or can be asked to drain."""
        count, still_s = pulse.count, 0.0
        while process.returncode is None and not (self._stopping.is_set() and pulse.count):
            await asyncio.sleep(_CHECK_S)
            count, still_s = pulse.count, still_s + _CHECK_S if pulse.count == count else 0.0
            in_plugin_s = 3 * self._config.analysis.plugin_timeout_s + 2
            if still_s > (in_plugin_s if pulse.running else _FROZEN_S):
                return
