"""Timing detectors, ending those that hang, and suspending those that cost every bed its time."""

import mmap
import signal
import struct
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from types import FrameType
from typing import NamedTuple

from ..pipeline.guard import Call, DetectorFault, Guard, R, T
from ..sdk.declaration import LONGEST_NAME_BYTES

LIVENESS_BYTES = 512
SUSPENSION_S = 300
REMEMBERED_S = 3600
"""How long a crash counts as a first one, so that a relapse is suspended at once."""
_TICK_S = 0.1
_MOST_BEDS = 5
"""A critical detector that stalls on this many beds leaves no time to watch the others."""
_SITE = struct.Struct(f"<??Id{LONGEST_NAME_BYTES + 1}p")
_LISTENING = struct.Struct("<dd")
_LISTENING_AT = LIVENESS_BYTES - _LISTENING.size
_VOUCHED_S = 2
_BATCH = 0


class Site(NamedTuple):
    """Where the process was when it stopped. A bed's key may name a patient, so it is a digest."""

    shadow: bool
    bed: int
    step_s: float
    plugin: str


class Fault(NamedTuple):
    site: Site
    monotonic_s: float


class Liveness:
    """Memory shared with the supervisor: a counter, and the detector that is running.

    If native code hangs or crashes, nothing in this process can act. The supervisor then reads
    here whom to blame.
    """

    def __init__(self, descriptor: int) -> None:
        self._memory = mmap.mmap(descriptor, LIVENESS_BYTES)

    def tick(self) -> None:
        self._memory[0] = self._memory[0] % 255 + 1

    @property
    def count(self) -> int:
        """Zero until the first tick."""
        return self._memory[0]

    @property
    def running(self) -> Site | None:
        inside, shadow, bed, step_s, name = _SITE.unpack_from(self._memory, 1)
        return Site(shadow, bed, step_s, name.decode(errors="replace")) if inside else None

    def enter(self, call: Call) -> None:
        bed, name = _digest(call.bed_key), call.name.encode()
        _SITE.pack_into(self._memory, 1, True, call.shadow, bed, call.step_s, name)

    def leave(self) -> None:
        self._memory[1] = 0

    def note_listening(self, since_s: float) -> None:
        """From `serve`: it has taken messages without a break from then until now."""
        _LISTENING.pack_into(self._memory, _LISTENING_AT, since_s, time.time())

    @property
    def listening_since_s(self) -> float | None:
        since_s, until_s = _LISTENING.unpack_from(self._memory, _LISTENING_AT)
        return since_s if abs(time.time() - until_s) < _VOUCHED_S else None


@lru_cache(maxsize=16384)
def _digest(bed_key: str | None) -> int:
    return _BATCH if bed_key is None else zlib.crc32(bed_key.encode()) or 1


class Watchdog(Guard):
    """Must live in the main thread, the only one that a signal can interrupt."""

    def __init__(self, timeout_s: float, liveness: Liveness, crashes: Iterable[Fault]) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._timeout_s, self._liveness = timeout_s, liveness
        self._ticks = round(timeout_s / _TICK_S)
        # Ticks, not the clock, so that a paused process blames nobody when it wakes.
        self._ticks_left: int | None = None
        self._hangs: dict[str, list[tuple[str, Fault]]] = {}
        """By plugin, each with the settings under which it hung."""
        self._crashes: dict[str, list[Fault]] = {}
        self._retried: set[str] = set()
        """Run again after a crash for being critical, which a later setting does not undo."""
        for crash in crashes:
            self._crashes.setdefault(crash.site.plugin, []).append(crash)
        signal.signal(signal.SIGALRM, self._tick)
        signal.setitimer(signal.ITIMER_REAL, _TICK_S, _TICK_S)

    def allows(self, call: Call) -> bool:
        return self._suspension(call) is None

    def call(self, call: Call, method: Callable[[T], R], work: T) -> R:
        name = call.name
        if reason := self._suspension(call):
            raise DetectorFault(reason)
        started = time.perf_counter()
        self._liveness.enter(call)
        try:
            # The first call loads the model.
            self._ticks_left = self._ticks if name in self.seconds else 3 * self._ticks
            return method(work)
        except KeyboardInterrupt:
            raise DetectorFault("it raised KeyboardInterrupt") from None
        finally:
            ticks_left, self._ticks_left = self._ticks_left, None
            if ticks_left is not None and ticks_left < 0:
                hang = Fault(Site(call.shadow, _digest(call.bed_key), 0, name), time.monotonic())
                recent = [each for each in self._hangs.get(name, ()) if _is_recent(each[1])]
                self._hangs[name] = [*recent, (call.settings_key, hang)]
            self._liveness.leave()
            self.seconds[name] += time.perf_counter() - started

    def _suspension(self, call: Call) -> str | None:
        """A hang or a crash holds up every bed, so one that repeats is not tried again at once."""
        if call.name not in self._crashes and call.name not in self._hangs:
            return None
        # What happens in shadow never counts against the live instance.
        crashes = [c for c in self._crashes.get(call.name, ()) if call.shadow or not c.site.shadow]
        crashed = {crash.site.bed for crash in crashes if _is_recent(crash)}
        hung = [
            hang.site.bed
            for settings_key, hang in self._hangs.get(call.name, ())
            if (settings_key, hang.site.shadow) == (call.settings_key, call.shadow)
            and _is_recent(hang)
        ]
        if call.bed_key is None and (crashed or hung.count(_BATCH) >= 2):
            return "it stalled, so it gets one bed at a time, which shows the one at fault"
        if crashed and call.critical and not call.shadow:
            self._retried.add(call.name)
        if call.shadow or not (call.critical or (crashed and call.name in self._retried)):
            if crashed:
                return "it froze or crashed the analysis, and is suspended for a while"
            return "it hung twice, and is suspended for a while" if len(hung) >= 2 else None
        # One crash may be chance. One that the signal causes comes again in the recovery.
        if len(crashes) >= 2 and _digest(call.bed_key) in crashed:
            return "it froze or crashed the analysis on this bed, and is suspended here for a while"
        if len({*crashed, *hung} - {_BATCH}) >= _MOST_BEDS:
            return f"it stalled the analysis on {_MOST_BEDS} beds, and is suspended for a while"
        return None

    def _tick(self, number: int, frame: FrameType | None) -> None:
        if self._ticks_left is not None:
            self._ticks_left -= 1
            if self._ticks_left < 0:
                raise DetectorFault(f"it hung: one step took over {self._timeout_s:g} s")
        self._liveness.tick()


def _is_recent(fault: Fault) -> bool:
    return time.monotonic() - fault.monotonic_s < SUSPENSION_S
