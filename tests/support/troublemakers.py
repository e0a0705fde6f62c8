"""Detectors that fail in the ways which only a real process shows."""

import os
import re
import signal

from wardbeat.engine import Detector, hookimpl


class Hangs(Detector):
    name = "hangs"

    def process(self, step):
        while step.start_s >= 2:
            pass


class Freezes(Detector):
    name = "freezes"

    def process(self, step):
        if step.start_s >= 2:
            # No signal handler can run while the signal is blocked, as in native code.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
            re.match(r"(a+)+$", "a" * 100 + "b")


class Crashes(Detector):
    name = "crashes"

    def process(self, step):
        if step.start_s >= 2:
            os._exit(139)


@hookimpl
def wardbeat_detectors():
    return [Hangs, Freezes, Crashes]
