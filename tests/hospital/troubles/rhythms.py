"""What the heart does, and how the monitor names its bed."""

from ..truth import Span, meeting
from .catalogue import trouble

RECOVERY_S = 26
"""An episode ends after 15 s of another rhythm, and the detectors look a few seconds ahead."""


@trouble(for_s=(16, 24))
def vf(truth, bed, at_s, for_s):
    _rhythms(truth, bed, Span(at_s, at_s + for_s, "vf"))


@trouble()
def vt(truth, bed, at_s):
    _rhythms(truth, bed, Span(at_s, at_s + 20, "vt"))


@trouble()
def vt_then_vf(truth, bed, at_s):
    _rhythms(truth, bed, Span(at_s, at_s + 14, "vt"), Span(at_s + 14, at_s + 34, "vf"))


@trouble()
def asystole(truth, bed, at_s):
    _rhythms(truth, bed, Span(at_s, at_s + 16, "asystole"))


@trouble(from_start=True)
def names_patient(truth, bed):
    bed.names_patient = True


@trouble(from_start=True)
def names_facility(truth, bed):
    bed.names_facility = True


def _rhythms(truth, bed, *spans):
    start_s, end_s = spans[0].start_s, spans[-1].end_s
    if not meeting(bed.rhythms, start_s - RECOVERY_S, end_s + RECOVERY_S):
        bed.rhythms += spans
        truth.last_until(end_s + RECOVERY_S)
