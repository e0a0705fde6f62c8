"""How a bed's new session begins, given those before it and beside it."""

from ..patients.census import Census, same_patient
from ..signal.arrival import Arrival
from ..signal.feed import Placement
from ..signal.feed_set import FeedSet
from ..signal.stream import LONGEST_GAP_S
from .last_signal import LastSignal
from .pending import Origin
from .session import MonitoringSession

_MOST_SESSIONS = 6


def open_session(
    bed_key: str,
    first: Placement,
    feeds: FeedSet,
    running: list[MonitoringSession],
    last: LastSignal | None,
    census: Census,
) -> tuple[Placement, MonitoringSession]:
    """The placement changes where the session resumes the bed's `last`."""
    feed, arrival, _ = first
    rank = -1 if feed.is_backfill else _free_rank(arrival, running)
    origin = Origin(arrival.sender.source, bed_key, arrival.waveform.patient, arrival.stamp_s, rank)
    if last and not feed.is_backfill:
        if last.was_cut_off_before(arrival):
            # Its seconds count on as before, and so do its measurements and identifiers.
            feeds.drop(feed.stream)
            first = feeds.resume(arrival, last.anchor_epoch_s or 0.0)
            origin = origin._replace(start_epoch_s=last.origin_epoch_s or 0.0)
        if last.has_same_wrong_clock(arrival):
            first.feed.stream.assume_live(last.clock_offset_s)
    session = MonitoringSession(origin, first, census)
    if feed.is_backfill and any(each.was_contested_by(arrival.stamp_s) for each in running):
        session.contested_until_s = LONGEST_GAP_S
    return first, session


def superseded(
    running: list[MonitoringSession], new: MonitoringSession, first: Arrival
) -> list[MonitoringSession]:
    """Those of an earlier patient, and one more if the bed has too many."""

    def is_over(session: MonitoringSession) -> bool:
        # A second monitor's clock may be ahead of a live one's that is going on.
        goes_on = session.is_live and first.received_s - session.heard_s <= session.block_s + 1
        has_ended = session.end_epoch_s <= first.stamp_s + 0.1 and not goes_on
        return new.continuous and has_ended and not same_patient(session.person, new.person)

    over = list(filter(is_over, running))
    left = [each for each in running if each not in over]
    if len(left) >= _MOST_SESSIONS:
        over.append(([each for each in left if not each.is_live] or left)[-1])
    return over


def _free_rank(arrival: Arrival, running: list[MonitoringSession]) -> int:
    alike = arrival.sender.source, arrival.waveform.patient
    taken = {
        each.origin.rank
        for each in running
        if each.continuous and (each.origin.source, each.origin.stated) == alike
    }
    return min(set(range(len(taken) + 1)) - taken) if arrival.sender.continuous else 0
