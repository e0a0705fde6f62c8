"""Running the rhythm plugins on a record that has annotations but no signal."""

import math
from bisect import bisect_left

import numpy as np

from wardbeat.engine import (
    BEAT_CLASSES,
    BEATS,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Analysis,
    Beat,
    Beats,
    Detector,
    Host,
    Profile,
    Quality,
    Reference,
    Results,
    Step,
    VentricularRhythm,
)

_FROM_SIGNAL = (QUALITY, VENTRICULAR_RHYTHM, BEATS)
_READABLE, _UNREADABLE = Quality((True,), (True,)), Quality((True,), (False,))
_NO_VENTRICULAR_RHYTHM = VentricularRhythm()


def analyse_beats(reference: Reference, profile: Profile) -> Results:
    """Put the reference's beats, with their classes, in place of the plugins that read signal."""
    detectors = [_stand_in(_as_detected(reference))]
    for name, detector in Host().detectors.items():
        if set(detector.provides) & set(_FROM_SIGNAL):
            profile = profile.with_plugin(name, enabled=False)
        else:
            detectors.append(detector)
    analysis = Analysis(profile, detectors=detectors)
    analysis.advance(math.ceil(reference.beats_s[-1]))
    return analysis.finish()


def _as_detected(reference: Reference) -> list[Beat]:
    """An interval that holds a mark of noise or of a missed beat is unknown, and no pause."""
    times_s = reference.beats_s
    clean = np.diff(np.searchsorted(reference.artefacts_s, times_s), prepend=-1) == 0
    intervals_s = np.diff(times_s, prepend=0)
    columns = (times_s.tolist(), reference.labels.tolist(), intervals_s.tolist(), clean.tolist())
    return [
        Beat(time_s, label, rr_s if known else None)
        for time_s, label, rr_s, known in zip(*columns, strict=True)
    ]


def _stand_in(beats: list[Beat]) -> type[Detector]:
    times_s = [beat.time_s for beat in beats]

    class AnnotatedBeats(Detector):
        name = "annotated_beats"
        provides = (*_FROM_SIGNAL, BEAT_CLASSES)
        handed_over = 0

        def process(self, step: Step) -> None:
            first = self.handed_over
            self.handed_over = stop = bisect_left(times_s, step.end_s, first)
            unknown_next = stop < len(beats) and beats[stop].rr_s is None
            step[QUALITY] = _UNREADABLE if unknown_next else _READABLE
            step[VENTRICULAR_RHYTHM] = _NO_VENTRICULAR_RHYTHM
            step[BEATS] = step[BEAT_CLASSES] = Beats(tuple(beats[first:stop]), step.end_s)

    return AnnotatedBeats
