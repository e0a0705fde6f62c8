"""The feeds of one bed: which one a message follows on from, and which carry the same signal."""

from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from ..core.messages import Channel
from .arrival import Arrival
from .feed import IMPRECISE_S, Feed, Placement
from .lead_buffer import KEPT_S
from .live_stream import LiveStream
from .stream import DRIFT_S, REORDER_WINDOW_S

_MOST_FEEDS = 12
_FAILOVER_S = 5
_PARTED_S = 2
"""Copies of one signal differ for a moment where either has lost or misplaced a message."""
_INTERLEAVED = 4
"""Two feeds run side by side once they have shared this many of the bed's arrivals."""


class FeedSet:
    def __init__(self, measurement_interval_s: int) -> None:
        self._measurement_interval_s = measurement_interval_s
        self._feeds: list[Feed] = []

    def __len__(self) -> int:
        return len(self._feeds)

    def __iter__(self) -> Iterator[Feed]:
        return iter(self._feeds)

    def start(self, arrival: Arrival, *, backfill: bool = False) -> Placement:
        """Begin a stream with it."""
        return self.resume(arrival, arrival.stamp_s, backfill=backfill)

    def resume(
        self, arrival: Arrival, anchor_epoch_s: float, *, backfill: bool = False
    ) -> Placement:
        """Begin a stream whose seconds count from an earlier time."""
        start_s = arrival.stamp_s - anchor_epoch_s
        stream = LiveStream(anchor_epoch_s, self._measurement_interval_s, int(start_s))
        feed = self.add(stream, arrival, start_s)
        feed.leads_stream, feed.is_backfill = True, backfill
        return Placement(feed, arrival, start_s)

    def drop(self, stream: LiveStream) -> None:
        self._feeds = [feed for feed in self._feeds if feed.stream is not stream]

    def concurrent(self, now_s: float) -> list[Feed]:
        """The live feeds that run beside another."""
        if len(self._feeds) < 2:
            return []
        live = [
            feed
            for feed in self._feeds
            if feed.sender.continuous and not feed.is_backfill and not _has_stopped(feed, now_s)
        ]
        pairs = (pair for pair in combinations(live, 2) if _are_concurrent(*pair))
        return list(dict.fromkeys(feed for pair in pairs for feed in pair))

    def place(self, arrival: Arrival) -> Placement | None:
        """None if only later messages can tell."""
        following = self.following(arrival)
        if following and len(self._feeds) > 1:
            # It may fit another feed's end by chance.
            has_jumped = abs(following.feed.offset_s(arrival)) > arrival.slack_s
            if has_jumped or len(self.own(arrival)) > 1:
                following = self.repeated(arrival, following.feed.stream) or following
        if following and not following.feed.is_imprecise:
            return following if len(self._feeds) == 1 else self._cross_checked(following)
        if placement := self.repeated(arrival) or following:
            return placement
        feed = self.nearest(arrival)
        if feed is None:
            return self.start(arrival)
        is_own = feed.sender == arrival.sender
        if is_own and feed.is_imprecise and 0 < feed.offset_s(arrival) <= REORDER_WINDOW_S:
            return Placement(feed, arrival, feed.start_of(arrival))
        return None

    def own(self, arrival: Arrival) -> list[Feed]:
        """A monitor may come to name another patient, unless a second monitor names that one."""
        own = [feed for feed in self._feeds if feed.sender == arrival.sender]
        if len(own) < 2:
            return own
        own = [feed for feed in own if feed.patient == arrival.waveform.patient] or own
        connection = arrival.connection
        connected = [feed for feed in own if connection and feed.connection == connection]
        return (
            [feed for feed in own if not feed.connection or feed in connected] if connected else own
        )

    def is_from_elsewhere(self, arrival: Arrival) -> bool:
        """Whether it came on a new connection, while its sender's live feeds keep to others."""
        for feed in self.own(arrival):
            is_same = feed.connection in (None, arrival.connection)
            if is_same or feed.stream.pace.live_lag_s is None:
                return False
            if _has_stopped(feed, arrival.received_s):
                return False
        return any(feed.sender == arrival.sender for feed in self._feeds)

    def following(self, arrival: Arrival) -> Placement | None:
        if len(self._feeds) == 1 and (feed := self._feeds[0]).sender == arrival.sender:
            start_s = feed.continuation(arrival)
            return None if start_s is None else Placement(feed, arrival, start_s)
        found = [
            Placement(feed, arrival, start_s)
            for feed in self.own(arrival)
            if (start_s := feed.continuation(arrival, shared=self._is_shared(feed))) is not None
        ]
        return min(found, key=_misfit) if len(found) > 1 else next(iter(found), None)

    def repeated(self, arrival: Arrival, within: LiveStream | None = None) -> Placement | None:
        """As a resend, or as another gateway's copy of the same signal."""
        own = [feed for feed in self.own(arrival) if within in (None, feed.stream)]
        for feed in own:
            start_s = feed.stream.holds(arrival.lead, feed.start_of(arrival))
            if start_s is not None and not (feed.is_imprecise or _names_another(feed, arrival)):
                return Placement(feed, arrival, start_s)
        if len(self._feeds) == 1 and own and own[0].has_lost_another(arrival):
            return None  # The search would double the cost of a lossy feed.
        return self.copied(arrival, own, within)

    def copied(
        self, arrival: Arrival, own: Iterable[Feed] = (), within: LiveStream | None = None
    ) -> Placement | None:
        """Where its samples are, whatever its time. Unless it fits one of `own`, it adds a feed."""
        for stream in [within] if within else self._streams(arrival):
            if (start_s := stream.find(arrival.lead)) is None:
                continue
            for feed in own:
                slack_s = IMPRECISE_S if feed.is_imprecise else arrival.slack_s
                is_on_its_connection = arrival.connection and feed.route == arrival.route
                fits = is_on_its_connection or abs(feed.start_of(arrival) - start_s) <= slack_s
                if fits and feed.stream is stream and not _names_another(feed, arrival):
                    return Placement(feed, arrival, start_s)
            return Placement(self.add(stream, arrival, start_s), arrival, start_s)
        return None

    def have_samples_of(self, arrival: Arrival) -> bool:
        return any(stream.find(arrival.lead) is not None for stream in self._streams(arrival))

    def _is_shared(self, feed: Feed) -> bool:
        return any(each.stream is feed.stream and each is not feed for each in self)

    def _cross_checked(self, placement: Placement) -> Placement:
        """Part feeds that no longer carry the same signal, and join those that turn out to."""
        feed, arrival, start_s = placement
        own = feed.stream
        if own.covers(arrival.lead, start_s):
            found_s = own.holds(arrival.lead, start_s)
            if (found_s := own.find(arrival.lead) if found_s is None else found_s) is not None:
                feed.shift(found_s - start_s)
                feed.differs_s, start_s = 0.0, found_s
                placement = Placement(feed, arrival, start_s)
            elif feed.differs_s < _PARTED_S:
                feed.differs_s += arrival.duration_s
            else:
                self._feeds.remove(feed)
                fresh = self.start(arrival)
                fresh.feed.first_number = feed.first_number
                return fresh
        fed = {each.stream for each in self._feeds if not _has_stopped(each, arrival.received_s)}
        streams = [stream for stream in self._streams(arrival) if stream is own or stream in fed]
        for other in streams if own in streams else ():
            if other is not own and (found_s := other.find(arrival.lead)) is not None:
                # The older stream goes on, as it may have open alerts.
                older, younger = sorted((own, other), key=streams.index)
                shift_s = start_s - found_s if older is own else found_s - start_s
                for each in [each for each in self._feeds if each.stream is younger]:
                    each.move_to(older, shift_s)
                return placement if older is own else Placement(feed, arrival, found_s)
        self._elect_leader(feed, arrival.received_s)
        return placement

    def _elect_leader(self, feed: Feed, now_s: float) -> None:
        """Fail over once the feed that set the stream's clock has stopped."""
        others = [each for each in self._feeds if each.stream is feed.stream and each is not feed]
        leaders = [each for each in others if each.leads_stream]
        if not (feed.leads_stream or any(not _has_stopped(each, now_s) for each in leaders)):
            for each in leaders:
                each.leads_stream = False
            feed.leads_stream = True
            if abs(feed.zero_stamp_s - feed.stream.anchor_epoch_s) > KEPT_S:
                feed.stream.anchor_epoch_s = feed.zero_stamp_s
        for each in others:
            if not each.leads_stream and now_s - each.received_s > KEPT_S + _patience_s(each):
                self._feeds.remove(each)

    def _streams(self, arrival: Arrival) -> list[LiveStream]:
        """The live ones, oldest first. A strip may well repeat them, and is analysed apart."""
        live = (f.stream for f in self._feeds if f.sender.continuous and not f.is_backfill)
        return list(dict.fromkeys(live)) if arrival.sender.continuous else []

    def nearest(self, arrival: Arrival) -> Feed | None:
        """The feed that it could continue: its sender's if there is one, else any live one."""
        feeds = [feed for feed in self._feeds if not _names_another(feed, arrival)]
        own = [feed for feed in self.own(arrival) if feed in feeds]
        if not own and arrival.sender.continuous:
            own = [feed for feed in feeds if feed.sender.continuous and not feed.is_backfill]
        return min(own, key=lambda feed: abs(feed.offset_s(arrival)), default=None)

    def add(self, stream: LiveStream, arrival: Arrival, start_s: float) -> Feed:
        spare = [feed for feed in self._feeds if not feed.leads_stream]
        if len(self._feeds) >= _MOST_FEEDS and spare:
            self._feeds.remove(min(spare, key=lambda feed: feed.last_number))
        feed = Feed(stream, arrival, start_s)
        if any(each.is_imprecise for each in self.own(arrival)):
            feed.distrust_stamps()
        if self.is_from_elsewhere(arrival):
            feed.keep_to_connection()
        self._feeds.append(feed)
        return feed


def _names_another(feed: Feed, arrival: Arrival) -> bool:
    stated = arrival.waveform.patient
    return bool(feed.patient and stated and not stated.matches(feed.patient))


def _patience_s(feed: Feed) -> float:
    return _FAILOVER_S + 1.5 * feed.stream.pace.interval_s


def _has_stopped(feed: Feed, now_s: float) -> bool:
    return now_s - feed.received_s > _patience_s(feed)


def _are_concurrent(one: Feed, other: Feed) -> bool:
    shared = min(one.last_number, other.last_number) - max(one.first_number, other.first_number)
    if one.sender != other.sender and _overlap_s(one.stream, other.stream) > REORDER_WINDOW_S:
        return True  # As when one catches up in a burst, beside the other.
    if shared < _INTERLEAVED:
        return False
    ends_s = [each.stream.anchor_epoch_s + each.stream.end_s for each in (one, other)]
    replayed = [pace for pace in (one.stream.pace, other.stream.pace) if pace.live_lag_s is None]
    if (
        replayed
        and one.last_connection
        and one.route == other.route
        and one.patient == other.patient
    ):
        return False  # A backlog, or what was sent before the clock stepped.
    if len(replayed) == 1 and replayed[0].gained_s > KEPT_S / 2:
        return False  # It is catching up, beside the live signal.
    return not replayed or abs(ends_s[0] - ends_s[1]) <= KEPT_S


def _overlap_s(one: LiveStream, other: LiveStream) -> float:
    """Of two streams' times. One stream's feeds may have followed each other."""
    starts_s = [each.anchor_epoch_s + each.first_step_s for each in (one, other)]
    ends_s = [each.anchor_epoch_s + each.end_s for each in (one, other)]
    return 0.0 if one is other else min(ends_s) - max(starts_s)


def _misfit(placement: Placement) -> tuple[bool, bool, bool, int, float]:
    """Between two feeds whose times both fit, the connection decides, or else the samples."""
    feed, arrival, start_s = placement
    error_s = abs(feed.start_of(arrival) - start_s)
    moved = feed.last_connection != arrival.connection
    jump_mv = _jump_mv(feed.stream, arrival.lead, start_s)
    is_stale = arrival.received_s - feed.received_s > arrival.duration_s + REORDER_WINDOW_S
    return moved, feed.is_backfill, is_stale, round(error_s / DRIFT_S), jump_mv


def _jump_mv(stream: LiveStream, channel: Channel, start_s: float) -> float:
    """How far its first sample is from where the stream's last two were heading."""
    before = stream.samples_before(channel.name, start_s, 2)
    jump_mv = abs(channel.samples[0] - (2 * before[1] - before[0]))
    return float(np.nan_to_num(jump_mv, nan=np.inf))
