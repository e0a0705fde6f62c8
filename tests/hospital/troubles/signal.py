"""Troubles of the monitors, their gateways and the network."""

from ..truth import EVER, Feed, Span
from .catalogue import trouble

YEAR_S = 365 * 86400


@trouble()
def lead_flickers(truth, bed, at_s):
    """A second lead misses one message, returns for one, then stops."""
    feed = bed.feeds[0]
    block_s = feed.block_ms / 1000
    missed_s = at_s // block_s * block_s
    back_s = missed_s + block_s
    feed.second_lead = [Span(0, missed_s - 0.01, 0), Span(back_s - 0.01, back_s + 0.01, 0)]


@trouble(error_s=(YEAR_S, -YEAR_S, 3600))
def lead_misdated(truth, bed, at_s, error_s):
    feed = bed.feeds[0]
    feed.second_lead += [Span(0, EVER, 0), Span(at_s, at_s + feed.block_ms / 1000 - 1e-3, error_s)]


@trouble(from_start=True, block_ms=(256, 200), one_in=(8, 5, 6, 7))
def loss(truth, bed, block_ms, one_in):
    bed.feeds[0].block_ms = block_ms
    bed.feeds[0].losses = [Span(1, EVER, one_in)]
    truth.needs_real_detectors = True


@trouble(from_start=True)
def whole_second_stamps(truth, bed):
    feed = bed.feeds[0]
    feed.block_ms, feed.whole_seconds = min(feed.block_ms, 256), True


@trouble(from_start=True, jitter_s=(0.5, 0.2))
def jitter(truth, bed, jitter_s):
    bed.feeds[0].jitter_s = jitter_s


@trouble(by_s=(-5, 5, -1, 2, -30, 30, -3600, 3600))
def clock_step(truth, bed, at_s, by_s):
    bed.feeds[0].clock_steps.append(Span(at_s, at_s, by_s))


@trouble(by_s=(1.2, 2.2))
def reordering(truth, bed, at_s, by_s):
    bed.feeds[0].reorders = [Span(at_s, at_s + 20, by_s)]


@trouble(after_s=(0.5, 4, 20))
def resends(truth, bed, at_s, after_s):
    bed.feeds[0].resends.append(Span(at_s, at_s + 10, after_s))


@trouble(for_s=(6, 14, 36))
def stall(truth, bed, at_s, for_s):
    """The gateway keeps its messages, and then catches up."""
    bed.feeds[0].stalls.append(Span(at_s, at_s + for_s))
    truth.last_until(at_s + for_s + 16)


@trouble(for_s=(4, 12, 38))
def dropout(truth, bed, at_s, for_s):
    bed.unplugged.append(Span(at_s, at_s + for_s))
    truth.last_until(at_s + for_s + 16)


@trouble(age_s=(0, 480), newest_first=(True, False))
def backfill(truth, bed, at_s, age_s, newest_first):
    bed.backfills = [Span(at_s, at_s + 10, (age_s, newest_first))]
    truth.last_until(at_s + 44)


@trouble(
    offset_s=(2, 0, 0.25, -5, 20, -20),
    sender=("GW2", "GW1"),
    source=("monitors", "spare"),
    carries=("the same", "the same, and takes over", "another's"),
)
def second_gateway(truth, bed, at_s, offset_s, sender, source, carries):
    first = bed.feeds[0]
    if len(bed.feeds) > 1:
        return
    second = Feed(source, sender, at_s, offset_s=first.offset_s + offset_s)
    bed.feeds.append(second)
    if carries == "another's":
        second.stranger = truth.new_person()
        bed.unsure.append(Span(at_s, EVER))
        bed.may_raise(at_s, EVER, "patient_conflict")
        if not bed.names_patient:
            bed.disputed.append(Span(at_s + 10, EVER))
    elif carries.endswith("takes over"):
        first.end_s = at_s + 12
    # Copies that differ in nothing are resends, for all that the engine can tell.
    is_plain = second.stranger or (source, sender, offset_s) != (first.source, first.sender, 0)
    (bed.must_raise if is_plain else bed.may_raise)(at_s, first.end_s, "duplicate_feed")
    truth.last_until(at_s + 36)
