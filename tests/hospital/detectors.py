"""Cheap stand-ins for the lethal detectors, and a third party's faulty ones.

The stand-ins read the rhythm from the mark that `signals` leaves in every sample. They are right
whenever the engine hands them the right signal, so they test all but the detectors themselves.
"""

import numpy as np

from wardbeat.engine import BEATS, QUALITY, Beats, Detector, EpisodeKind, Quality, hookimpl
from wardbeat.plugins.common import kinds

from .signals import RHYTHMS

_RECOVERY_S = 15
_LEAD_OFF_S = 30


def _rhythm(step):
    """None where too little of the second is there, or it is a mixture."""
    if _rhythm not in step.cache:
        ecg_mv = step.ecg()
        marks = np.rint(ecg_mv[np.isfinite(ecg_mv)] * 1000).astype(int) % len(RHYTHMS)
        counts = np.bincount(marks, minlength=1)
        is_clear = len(marks) >= 50 and counts.max() > 0.6 * len(marks)
        step.cache[_rhythm] = RHYTHMS[counts.argmax()] if is_clear else None
    return step.cache[_rhythm]


class _Rhythms(Detector):
    life_critical = True
    rules = ()
    """A rhythm, its kind of episode, and the seconds that it must last."""

    def __init__(self, settings):
        super().__init__(settings)
        self._run = (None, 0.0, 0)
        self._last_seen_s = {}

    def process(self, step):
        if rhythm := _rhythm(step):
            same = rhythm == self._run[0]
            self._run = (
                (rhythm, self._run[1], self._run[2] + 1) if same else (rhythm, step.start_s, 1)
            )
        for name, kind, least_s in self.rules:
            if rhythm == name and (self._run[2] >= least_s or name in self._last_seen_s):
                step.begin(kind, self._run[1])
                self._last_seen_s[name] = step.end_s
            last_s = self._last_seen_s.get(name)
            if last_s and (step.final or step.end_s - last_s > _RECOVERY_S):
                step.end(kind, self._last_seen_s.pop(name))
                self._run = (None, 0.0, 0) if self._run[0] == name else self._run


class VfVt(_Rhythms):
    name = "vf_vt"
    kinds = (kinds.VENTRICULAR_FIBRILLATION, kinds.SUSTAINED_VENTRICULAR_TACHYCARDIA)
    rules = (("vf", kinds[0], 5), ("vt", kinds[1], 8))
    uses = (QUALITY,)


class Bradycardia(_Rhythms):
    name = "bradycardia"
    kinds = (kinds.ASYSTOLE,)
    rules = (("asystole", kinds[0], 5),)
    needs = (BEATS, QUALITY)


class NoiseQuality(Detector):
    name = "noise_quality"
    kinds = (kinds.LEAD_OFF,)
    provides = (QUALITY,)
    _seen_s = None

    def process(self, step):
        connected = tuple(np.isfinite(step.ecg()).any(axis=1).tolist())
        step[QUALITY] = Quality(connected, connected)
        if self._seen_s is None or any(connected):
            if self._seen_s and step.start_s - self._seen_s >= _LEAD_OFF_S:
                step.end(kinds.LEAD_OFF, step.start_s)
            self._seen_s = step.end_s
        elif step.end_s - self._seen_s >= _LEAD_OFF_S:
            step.begin(kinds.LEAD_OFF, self._seen_s)


class Beat(Detector):
    name = "beat"
    kinds = (kinds.HEART_RATE, kinds.TACHYCARDIA)
    needs = (QUALITY,)
    provides = (BEATS,)

    def process(self, step):
        step[BEATS] = Beats((), step.end_s)
        if step.measurements_due:
            step.measure(kinds.HEART_RATE, 70)


class Raises(Detector):
    name = "raises"

    def process(self, step):
        raise RuntimeError("a fault of the plugin's")


class Unsaveable(Detector):
    name = "unsaveable"

    def process(self, step):
        self.state = (second for second in range(3))


class BadCode(Detector):
    name = "bad_code"
    kinds = (EpisodeKind("bad_code", "Bad code", "low", snomed=12345),)

    def process(self, step):
        step.begin(self.kinds[0], step.start_s)


STAND_INS = (NoiseQuality, VfVt, Beat, Bradycardia)
FAULTY = (Raises, Unsaveable, BadCode)


@hookimpl
def wardbeat_detectors():
    return FAULTY
