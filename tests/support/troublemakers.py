"""Detectors that fail in the ways which only a real process shows."""

import os
import re
import signal

from wardbeat.engine import Detector, EpisodeKind, hookimpl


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


class Poisoned(Detector):
    """Crashes on a steady 9 mV, and otherwise shows that it runs."""

    name = "poisoned"
    life_critical = True
    kinds = (EpisodeKind("watched", "Watched", "low"),)

    def process(self, step):
        if step.ecg()[0, 100] > 8:
            os._exit(139)
        step.begin(self.kinds[0], 0)


class Miscoded(Crashes):
    name = "miscoded"
    kinds = (EpisodeKind("miscoded", "Miscoded", "low", snomed=12345),)


@hookimpl
def wardbeat_detectors():
    return [Hangs, Freezes, Crashes, Poisoned, Miscoded]
