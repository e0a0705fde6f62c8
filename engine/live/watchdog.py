"""Timing detectors, and ending those that hang."""

import mmap
import signal
import struct
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from types import FrameType

from ..detector import Detector
from ..guard import DetectorFault, Guard, T

PULSE_BYTES = 256
SUSPENSION_S = 300
_TICK_S = 0.1


class Pulse:
    """Memory shared with the supervisor: a counter, and the name of the detector that is running.

    If native code hangs or crashes, nothing in this process can act. The supervisor then reads
    here whom to blame.
    """

    def __init__(self, descriptor: int) -> None:
        self._memory = mmap.mmap(descriptor, PULSE_BYTES)

    def beat(self) -> None:
        self._memory[0] = self._memory[0] % 255 + 1

    @property
    def count(self) -> int:
        """Zero until the first beat."""
        return self._memory[0]

    @property
    def running(self) -> str:
        return self._memory[2 : 2 + self._memory[1]].decode(errors="replace")

    def enter(self, name: str) -> None:
        self._memory[1:PULSE_BYTES] = _with_length(name)

    def leave(self) -> None:
        self._memory[1] = 0


@cache
def _with_length(name: str) -> bytes:
    return struct.pack(f"{PULSE_BYTES - 1}p", name.encode())


class Watchdog(Guard):
    """Must live in the main thread, the only one that a signal can interrupt."""

    def __init__(self, timeout_s: float, pulse: Pulse, suspended: Iterable[str]) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._timeout_s, self._pulse = timeout_s, pulse
        self._ticks = round(timeout_s / _TICK_S)
        # Ticks, not the clock, so that a paused process blames nobody when it wakes.
        self._ticks_left: int | None = None
        self._hung: dict[tuple[str, str], list[float]] = {}
        self._crashed = dict.fromkeys(suspended, time.monotonic())
        signal.signal(signal.SIGALRM, self._tick)
        signal.setitimer(signal.ITIMER_REAL, _TICK_S, _TICK_S)

    def call(self, detector: Detector, method: Callable[[T], None], work: T) -> None:
        name = detector.name
        if self._hung or self._crashed:
            self._refuse_suspended(detector)
        started = time.perf_counter()
        self._pulse.enter(name)
        try:
            # The first call loads the model.
            self._ticks_left = self._ticks if name in self.seconds else 3 * self._ticks
            method(work)
        except DetectorFault:
            self._ticks_left = None
            self._hung.setdefault(_trial(detector), []).append(time.monotonic())
            raise
        finally:
            self._ticks_left = None
            self._pulse.leave()
            self.seconds[name] += time.perf_counter() - started

    def _refuse_suspended(self, detector: Detector) -> None:
        """A hang costs every bed its time, so one that repeats is not tried on bed after bed."""
        since = time.monotonic() - SUSPENSION_S
        if self._crashed.get(detector.name, since) > since:
            raise DetectorFault("it froze or crashed the analysis, and is suspended for a while")
        hangs = self._hung.get(_trial(detector), [])
        hangs[:] = [at for at in hangs if at > since]
        if len(hangs) >= 2 and not detector.life_critical:
            raise DetectorFault("it hung twice, and is suspended for a while")

    def _tick(self, number: int, frame: FrameType | None) -> None:
        if self._ticks_left is not None:
            self._ticks_left -= 1
            if self._ticks_left < 0:
                raise DetectorFault(f"it hung: one step took over {self._timeout_s:g} s")
        self._pulse.beat()


def _trial(detector: Detector) -> tuple[str, str]:
    """Settings count, so that a hang on one ward or in shadow spares the others."""
    return detector.name, repr(detector.settings)
