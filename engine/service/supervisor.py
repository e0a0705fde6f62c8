"""Keeping an analysis process alive.

Analysis has a process of its own so that it never delays an acknowledgement, and so that a
detector which freezes or crashes in native code can be killed and left out.
"""

import asyncio
import logging
import os
import pickle
import signal
import sys
import tempfile
import time
from collections import deque
from contextlib import suppress

from ..core.config import Config
from ..worker.watchdog import LIVENESS_BYTES, REMEMBERED_S, Fault, Liveness, Site

log = logging.getLogger(__name__)

_DRAIN_S = 30
_CHECK_S = 0.25
_FROZEN_S = 60
_PAUSED_S = 10
_KILLS_TO_BLAME = 3


class Supervisor:
    def __init__(self, config: Config, engine: str, index: int) -> None:
        """It runs analysis process number `index` of the node named `engine`."""
        self._config, self._engine, self._index = config, engine, index
        self.restarts = 0
        self._crashes: list[Fault] = []
        self._kills: deque[Site] = deque(maxlen=100)
        self._stopping = asyncio.Event()
        self._listening_since_s = self._checked_s = 0.0

    def drain(self) -> None:
        """Have `run` return once the journal is analysed and every bed is saved."""
        self._stopping.set()

    async def run(self, lock_descriptors: list[int]) -> None:
        while not self._stopping.is_set():
            started_s = time.monotonic()
            with tempfile.TemporaryFile() as memory:
                memory.truncate(LIVENESS_BYTES)
                liveness = Liveness(memory.fileno())
                status, froze = await self._run_once(memory.fileno(), lock_descriptors, liveness)
            if self._stopping.is_set():
                return
            self.restarts += 1
            site = liveness.running
            place = f" in plugin {site.plugin}{' (shadow)' * site.shadow}" if site else ""
            log.error("The analysis ended with status %s%s, and starts again.", status, place)
            if site:
                self._blame(site, killed=status == -signal.SIGKILL and not froze)
            elif time.monotonic() - started_s < 10:
                await asyncio.sleep(2)

    def _blame(self, site: Site, killed: bool) -> None:
        """A kill from outside is no plugin's fault, unless it keeps coming at the very same step.

        That is the kernel, ending a plugin that takes all the memory.
        """
        if killed:
            self._kills.append(site)
        if not killed or self._kills.count(site) >= _KILLS_TO_BLAME:
            self._crashes.append(Fault(site, time.monotonic()))

    async def _run_once(
        self, descriptor: int, locks: list[int], liveness: Liveness
    ) -> tuple[int, bool]:
        """Returns the exit status, and whether it was this that ended the process."""
        since_s = time.monotonic() - REMEMBERED_S
        self._crashes = [crash for crash in self._crashes if crash.monotonic_s > since_s]
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "wardbeat.engine.worker"),
            stdin=asyncio.subprocess.PIPE,
            stdout=2,  # What a plugin prints is no result.
            # It holds a SQLite store's lock too, so no new engine starts while it lives.
            pass_fds=(descriptor, *locks),
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ},
            start_new_session=True,
        )
        assert process.stdin is not None
        try:
            orders = self._config, self._engine, self._index, descriptor, self._crashes
            process.stdin.write(pickle.dumps(orders))
            await self._watch(process, liveness)
            froze = process.returncode is None
            if self._stopping.is_set() and process.returncode is None:
                process.stdin.write(b"\0")
                with suppress(TimeoutError):
                    await asyncio.wait_for(process.wait(), _DRAIN_S)
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            process.stdin.close()
            status = await process.wait()
        return status, froze

    async def _watch(self, process: asyncio.subprocess.Process, liveness: Liveness) -> None:
        """Return when the process has ended or frozen, or can be asked to drain."""
        count, still_s = liveness.count, 0.0
        while process.returncode is None and not (self._stopping.is_set() and liveness.count):
            await asyncio.sleep(_CHECK_S)
            self._vouch_for_intake(liveness)
            count, still_s = liveness.count, still_s + _CHECK_S if liveness.count == count else 0.0
            in_plugin_s = 3 * self._config.analysis.plugin_timeout_s + 2
            if still_s > (in_plugin_s if liveness.running else _FROZEN_S):
                return

    def _vouch_for_intake(self, liveness: Liveness) -> None:
        """So that a pause of the analysis alone does not begin the count of silence again.

        In a cluster, no one node knows whether messages were being taken.
        """
        now_s = time.time()
        if not 0 <= now_s - self._checked_s < _PAUSED_S:
            self._listening_since_s = now_s
        self._checked_s = now_s
        if not self._config.store.is_postgres:
            liveness.note_listening(self._listening_since_s)
