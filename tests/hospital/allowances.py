"""What follows from the messages as they were really sent, and how long outages may delay."""

from itertools import pairwise

from .receivers import TIMEOUT_S
from .truth import EVER, Span, meeting

STEP_S = 2
SILENCE_S = 30
SKEW_S = 60
_ALL = ("vf", "vt", "asystole")
_CATCH_UP_S = 4
_LIVE_S = 8
_RETRY_S = 7
"""The longest wait between two tries at a receiver that is down."""
_DEFERRED_S = 32
"""The same, for an alert that the receiver refuses while it takes others."""
_REFUSAL_S = 2
_HELD_S, _ADJOINING_S = 3, 15


def after_outages(truth, sink, bed, since_s, due_s, *, needs_analysis=True):
    """When something that is due at `due_s`, and was under way from `since_s`, must be there."""
    spans = truth.not_analysing if needs_analysis else truth.down
    outages = [Span(span.start_s, span.end_s + _CATCH_UP_S) for span in spans]
    for feed in bed.feeds if bed else ():
        # Signal that comes in a burst with a new, wrong date looks old until it keeps pace again.
        for wait in (*feed.stalls, *truth.down):
            steps = meeting(feed.clock_steps, wait.start_s - _LIVE_S, wait.end_s)
            if any(abs(step.what) > SKEW_S for step in steps):
                outages.append(Span(wait.start_s, wait.end_s + _LIVE_S))
        # A feed whose clock is known to be wrong resumes as live, so stamps that do not fit wait.
        if abs(feed.offset_s) > SKEW_S and (feed.whole_seconds or feed.jitter_s):
            lost = [stall for stall in feed.stalls if stall.end_s - stall.start_s > SILENCE_S]
            outages += [Span(stall.start_s, stall.end_s + _HELD_S) for stall in lost]
    delays = []
    for start_s, end_s, fault in truth.sink_faults:
        if fault.sink == "search" and sink == "ehr":
            delays.append(Span(start_s, end_s, _REFUSAL_S))
        elif fault.sink == sink:
            late_s = TIMEOUT_S * (fault.how == "answers late")
            if fault.bed is None:
                outages.append(Span(start_s, end_s + late_s + _RETRY_S))
            elif bed is None or fault.bed.room == bed.room:
                outages.append(Span(start_s, end_s + late_s + _DEFERRED_S))
            else:
                delays.append(Span(start_s, end_s + late_s, late_s or _REFUSAL_S))
    for outage in sorted(outages):
        if outage.meets(since_s, due_s):
            due_s = max(due_s, outage.end_s)
    return due_s + sum(span.what for span in meeting(delays, since_s, due_s))


def failovers(bed):
    """From the start of a stall to when another sender took the stream over in it.

    Nothing shows that such a sender carries another's signal until the first is back.
    """
    return [
        Span(stall.start_s, second.start_s, stall.end_s)
        for second in bed.feeds[1:]
        for stall in meeting(bed.feeds[0].stalls, second.start_s, second.start_s + _HELD_S)
    ]


def after_failover(bed, since_s, due_s):
    """What a failover passed over comes as backfill, and waits for the live signal after it."""
    for start_s, end_s, resumed_s in failovers(bed):
        if since_s < end_s and start_s < due_s:
            due_s = max(due_s, max(resumed_s + _HELD_S, end_s + _ADJOINING_S) + 2 * STEP_S)
    return due_s


def note_feed(truth, bed, sent):
    """Add the silences, gaps and clock errors of a bed's live messages to its truth."""
    # A resend is no new signal.
    first_arrivals = {(each.source, each.raw): each.arrives_s for _, each in reversed(sent)}
    arrivals_s = sorted(first_arrivals.values())
    # With asystole detection off, what it needs is not critical, and one crash suspends it.
    off = [span for span in bed.unwatched if span.what == ("asystole",)]
    for crash in [cause for cause in bed.causes if cause.what == "plugin_failed"]:
        if meeting(off, crash.start_s, crash.end_s):
            bed.may_raise(crash.start_s, EVER, "plugin_failed")
    for last_s, next_s in pairwise([*arrivals_s, EVER]):
        if next_s - last_s > 10 and last_s < truth.duration_s - 10:
            _note_silence(truth, bed, last_s, next_s)
            # Its latest signal stays unwatched until there is more.
            if "not_monitored" in [cause.what for cause in meeting(bed.causes, last_s, last_s)]:
                bed.may_raise(last_s, next_s, "not_monitored")
    for last_s, next_s in pairwise([*sorted({end_s for end_s, _ in sent}), EVER]):
        if next_s - last_s > 1.5:
            bed.unwatched.append(Span(last_s, next_s, _ALL))
            if next_s - last_s > SILENCE_S - 5 and next_s < EVER:
                bed.may_raise(last_s, next_s + 10, "lead_off")
    for feed in bed.feeds:
        # In a burst, nothing tells a step of the clock from a gap or from backfill.
        for wait in (*feed.stalls, *truth.down):
            for step in meeting(feed.clock_steps, wait.start_s - STEP_S, wait.end_s):
                bed.unwatched.append(Span(step.start_s, wait.end_s + _LIVE_S, _ALL))
                if step.what > SILENCE_S - 5:
                    bed.may_raise(step.start_s, wait.end_s, "lead_off")
        changes_s = [feed.start_s, *(step.start_s for step in feed.clock_steps), feed.end_s]
        for start_s, end_s in pairwise(changes_s):
            if abs(feed.offset_at(start_s)) > SKEW_S + 5 and len(bed.feeds) == 1:
                bed.must_raise(start_s, end_s, "clock_skew")
            if abs(feed.offset_at(start_s)) > SKEW_S - 15:
                bed.may_raise(start_s, end_s, "clock_skew", "patient_conflict")
        if bed.names_patient and len(bed.stays) > 1 and feed.offsets_s != {0}:
            bed.may_raise(0, EVER, "patient_conflict")


def _note_silence(truth, bed, start_s, end_s):
    """Silence counts while signal is expected and the engine is there to hear it."""
    silent_since_s = start_s
    for pause in sorted([*bed.unexpected, *truth.down, Span(end_s, EVER)], key=lambda s: s[:2]):
        until_s = min(pause.start_s, end_s)
        if until_s - start_s > SILENCE_S - 5:
            # The next patient's monitor is not expected until it has sent.
            left_s = [stay.end_s for stay in bed.stays if stay.end_s >= silent_since_s - STEP_S]
            bed.must_raise(start_s, min([until_s, *left_s]), "feed_lost")
            bed.may_raise(start_s, until_s, "feed_lost")
        # Either way of counting is fair across a restart, and ADT may lift a standby early.
        is_open_to_doubt = pause in truth.down or (
            pause.what == "standby" and meeting(truth.misinformed, pause.start_s, pause.end_s)
        )
        if is_open_to_doubt and min(end_s, truth.duration_s) - start_s > SILENCE_S - 5:
            bed.may_raise(start_s, end_s, "feed_lost")
        start_s = max(start_s, pause.end_s)
