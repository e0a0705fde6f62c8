"""Troubles of the EHR and the pager."""

from ..truth import EVER, SinkFault, Span
from .catalogue import trouble
from .rhythms import vf, vt_then_vf

_SINKS = ("ehr", "pager")


@trouble(sink=_SINKS, how=("fails", "answers late", "loses the answer"), for_s=(6, 20))
def sink_fails(truth, bed, at_s, sink, how, for_s):
    _fault(truth, at_s, for_s, SinkFault(sink, how, None))


@trouble(for_s=(6, 20))
def empty_response(truth, bed, at_s, for_s):
    """The EHR answers 200 with no entries, and stores nothing."""
    _fault(truth, at_s, for_s, SinkFault("ehr", "answers nothing", None))


@trouble(sink=_SINKS, how=("fails", "answers late"))
def neighbour_refused(truth, bed, at_s, sink, how):
    """The receiver cannot take the alarm of the patient in another bed."""
    other = truth.beds[truth.beds.index(bed) == 0]
    vf(truth, other, max(at_s - 4, 8), 16)
    _fault(truth, at_s - 4, 30, SinkFault(sink, how, other))


@trouble(sink=("pager", "ehr"))
def dead_letter_retried(truth, bed, at_s, sink):
    """A VT's alarm is rejected for good, and someone retries it once the VT has become VF."""
    vt_then_vf(truth, bed, at_s)
    _fault(truth, at_s, 16, SinkFault(sink, "rejects", bed))
    truth.act(at_s + 28, "retry_dead_letters")


@trouble(from_start=True, takes_s=(4, 8))
def slow_patient_search(truth, bed, takes_s):
    truth.sink_faults.append(Span(0, EVER, SinkFault("search", takes_s, None)))


def _fault(truth, at_s, for_s, fault):
    truth.sink_faults.append(Span(at_s, at_s + for_s, fault))
