"""Which stream each of a bed's messages belongs to, and where in it.

A message that follows on from a feed, or repeats samples that are here, is placed at once. Any
other is held for the reorder window, since only what comes next shows what it is:

| Meanwhile                     | The held messages                 | They are                  |
|-------------------------------|-----------------------------------|---------------------------|
| Either                        | Overlap each other, near the feed | Imprecisely stamped       |
| The feed has stopped          | Lie ahead, and came when due      | The signal after a gap    |
| The feed has stopped          | Came too early, or overwrite it   | The feed, its clock moved |
| The feed has gone on          | Run on beside it                  | A second feed             |
| Either                        | Lie behind it                     | Backfill                  |
"""

import logging
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from .backfill import Backfill
from .feed import (
    IMPRECISE_S,
    PUNCTUAL_S,
    Arrival,
    Feed,
    Placement,
    Sender,
    simultaneous,
    split_by_turn,
)
from .lead_buffer import KEPT_S
from .live_stream import LiveStream
from .messages import Channel, Waveform
from .stream import DRIFT_S, LONGEST_GAP_S, REORDER_WINDOW_S

log = logging.getLogger(__name__)

ADJOINING_S = 15
"""Backfill that shows a condition this close to a live alert for it shows the same one."""

_LOSSY_WINDOW_S, _LOSSY_FOR_S = 1, 30
"""A feed that has lately lost messages is not waited for as long, or its alerts would be late."""
_LONGEST_WAIT_S = 15
_MOST_HELD = 2000
_MOST_FEEDS = 12
_COMPARED = 16
"""Held messages that are enough to tell what they are."""
_FAILOVER_S = 5
_INTERLEAVED = 4
"""Two feeds run side by side once they have shared this many of the bed's arrivals."""


class Sequencer:
    """Each placement must be put in its stream before the next is asked for."""

    def __init__(self, measurement_interval_s: int) -> None:
        self.measurement_interval_s = measurement_interval_s
        self.feeds: list[Feed] = []
        self.backfill = Backfill()
        self._held: list[Arrival] = []
        self._count = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def receive(self, source: str, waveform: Waveform, received_s: float) -> Iterator[Placement]:
        for arrival in self._arrivals(source, waveform, received_s):
            if placement := self._place(arrival):
                yield placement
                yield from self._release_following()
            else:
                self._held.append(arrival)
        yield from self.release(received_s, everything=waveform.last)

    def release(self, now_s: float, everything: bool = False) -> Iterator[Placement]:
        """Settle the messages that have been held long enough."""
        while self._held and (everything or self._has_waited(now_s)):
            yield from self._settle()
            yield from self._release_following()

    def backfill_is_ready(self, now_s: float) -> bool:
        """Once it has all come, and the live signal after it has shown whether its end goes on."""
        if not self.backfill:
            return False
        end_s = self.backfill.end_stamp_s
        streams = (feed.stream for feed in self.feeds if feed.stream.pace.live_lag_s is not None)
        ahead_s = min((each.anchor_epoch_s + each.end_s - end_s for each in streams), default=None)
        if ahead_s is not None and abs(ahead_s) < ADJOINING_S:
            # If it keeps up with the live signal it is no backfill, and must not wait for ever.
            return self.backfill.is_keeping_up(now_s, ADJOINING_S)
        more_is_held = any(each.stamp_s < end_s + REORDER_WINDOW_S for each in self._held)
        return self.backfill.has_ended(now_s) and not more_is_held

    def start(self, arrival: Arrival, *, backfill: bool = False) -> Placement:
        """Begin a stream with it."""
        return self.resume(arrival, arrival.stamp_s, backfill=backfill)

    def resume(
        self, arrival: Arrival, anchor_epoch_s: float, *, backfill: bool = False
    ) -> Placement:
        """Begin a stream whose seconds count from an earlier time."""
        start_s = arrival.stamp_s - anchor_epoch_s
        stream = LiveStream(anchor_epoch_s, self.measurement_interval_s, int(start_s))
        feed = self._add_feed(stream, arrival, start_s)
        feed.leads_stream, feed.is_backfill = True, backfill
        return Placement(feed, arrival, start_s)

    def drop(self, stream: LiveStream) -> None:
        self.feeds = [feed for feed in self.feeds if feed.stream is not stream]

    def clear(self) -> None:
        self._held, self.backfill = [], Backfill()

    def concurrent(self, now_s: float) -> list[Feed]:
        """The live feeds that run beside another."""
        if len(self.feeds) < 2:
            return []
        live = [
            feed
            for feed in self.feeds
            if feed.sender.continuous and not feed.is_backfill and not _has_stopped(feed, now_s)
        ]
        pairs = (pair for pair in combinations(live, 2) if _are_concurrent(*pair))
        return list(dict.fromkeys(feed for pair in pairs for feed in pair))

    def _arrivals(self, source: str, waveform: Waveform, received_s: float) -> Iterator[Arrival]:
        ecg = [each for each in waveform.channels if each.kind == "ecg" and len(each.samples)]
        sender = Sender(source, waveform.sender, waveform.continuous)
        turns = list(split_by_turn(ecg)) if ecg else []
        for turn in turns:
            stream = self.feeds[0].stream if self.feeds else None
            near_s = stream.anchor_epoch_s + stream.analysed_s if stream else received_s
            kept = simultaneous(turn, near_s, waveform.continuous)
            if len(kept) < len(turn):
                log.debug("Source %s dated a lead far from the others; it is left out.", source)
            self._count += 1
            times_s = received_s, kept[0].start.timestamp(), kept[0].duration_s
            last = waveform.last and turn is turns[-1]
            yield Arrival(self._count, sender, waveform, kept, *times_s, last)

    def _place(self, arrival: Arrival) -> Placement | None:
        """None if only later messages can tell."""
        following = self._following(arrival)
        if len(self.feeds) > 1 and len(self._own_feeds(arrival)) > 1:
            # Two feeds that nothing else tells apart may both fit by their times.
            following = self._repeated(arrival) or following
        if following and not following.feed.is_imprecise:
            return following if len(self.feeds) == 1 else self._cross_checked(following)
        if placement := self._repeated(arrival) or following:
            return placement
        feed = self._nearest(arrival)
        if feed is None:
            return self.start(arrival)
        is_own = feed.sender == arrival.sender
        if is_own and feed.is_imprecise and 0 < feed.offset_s(arrival) <= REORDER_WINDOW_S:
            return Placement(feed, arrival, feed.start_of(arrival))
        return None

    def _own_feeds(self, arrival: Arrival) -> list[Feed]:
        """A monitor may come to name another patient, unless a second monitor names that one."""
        own = [feed for feed in self.feeds if feed.sender == arrival.sender]
        if len(own) < 2:
            return own
        return [feed for feed in own if feed.patient == arrival.waveform.patient] or own

    def _following(self, arrival: Arrival) -> Placement | None:
        found = [
            Placement(feed, arrival, start_s)
            for feed in self._own_feeds(arrival)
            if (start_s := feed.continuation(arrival)) is not None
        ]
        return min(found, key=_misfit) if len(found) > 1 else next(iter(found), None)

    def _release_following(self) -> Iterator[Placement]:
        while placement := next(filter(None, map(self._following, self._held)), None):
            self._held.remove(placement.arrival)
            yield placement

    def _repeated(self, arrival: Arrival) -> Placement | None:
        """As a resend, or as another gateway's copy of the same signal."""
        own = self._own_feeds(arrival)
        for feed in own:
            start_s = feed.stream.holds(arrival.lead, feed.start_of(arrival))
            if start_s is not None and not (feed.is_imprecise or _names_another(feed, arrival)):
                return Placement(feed, arrival, start_s)
        for stream in self._streams(arrival):
            if (start_s := stream.find(arrival.lead)) is None:
                continue
            for feed in own:
                slack_s = IMPRECISE_S if feed.is_imprecise else arrival.slack_s
                fits = feed.stream is stream and abs(feed.start_of(arrival) - start_s) <= slack_s
                if fits and not _names_another(feed, arrival):
                    return Placement(feed, arrival, start_s)
            return Placement(self._add_feed(stream, arrival, start_s), arrival, start_s)
        return None

    def _cross_checked(self, placement: Placement) -> Placement:
        """Part feeds that no longer carry the same signal, and join those that turn out to."""
        feed, arrival, start_s = placement
        own = feed.stream
        if own.covers(arrival.lead, start_s) and own.holds(arrival.lead, start_s) is None:
            if (found_s := own.find(arrival.lead)) is not None:
                feed.move_to(own, found_s - start_s)
                return Placement(feed, arrival, found_s)
            self.feeds.remove(feed)
            fresh = self.start(arrival)
            fresh.feed.first_number = feed.first_number
            return fresh
        streams = self._streams(arrival)
        for other in streams if own in streams else ():
            if other is not own and (found_s := other.find(arrival.lead)) is not None:
                # The older stream goes on, as it may have open alerts.
                older, younger = sorted((own, other), key=streams.index)
                shift_s = start_s - found_s if older is own else found_s - start_s
                for each in [each for each in self.feeds if each.stream is younger]:
                    each.move_to(older, shift_s)
                return placement if older is own else Placement(feed, arrival, found_s)
        self._elect_leader(feed, arrival.received_s)
        return placement

    def _elect_leader(self, feed: Feed, now_s: float) -> None:
        """Fail over once the feed that set the stream's clock has stopped."""
        others = [each for each in self.feeds if each.stream is feed.stream and each is not feed]
        leaders = [each for each in others if each.leads_stream]
        if not (feed.leads_stream or any(not _has_stopped(each, now_s) for each in leaders)):
            for each in leaders:
                each.leads_stream = False
            feed.leads_stream = True
            if abs(feed.zero_stamp_s - feed.stream.anchor_epoch_s) > KEPT_S:
                feed.stream.anchor_epoch_s = feed.zero_stamp_s
        for each in others:
            if not each.leads_stream and now_s - each.received_s > KEPT_S + _patience_s(each):
                self.feeds.remove(each)

    def _streams(self, arrival: Arrival) -> list[LiveStream]:
        """The live ones, oldest first. A strip may well repeat them, and is analysed apart."""
        live = (f.stream for f in self.feeds if f.sender.continuous and not f.is_backfill)
        return list(dict.fromkeys(live)) if arrival.sender.continuous else []

    def _nearest(self, arrival: Arrival) -> Feed | None:
        """The feed that it could continue: its sender's if there is one, else any live one."""
        feeds = [feed for feed in self.feeds if not _names_another(feed, arrival)]
        own = [feed for feed in feeds if feed.sender == arrival.sender]
        if not own and arrival.sender.continuous:
            own = [feed for feed in feeds if feed.sender.continuous and not feed.is_backfill]
        return min(own, key=lambda feed: abs(feed.offset_s(arrival)), default=None)

    def _run_of(self, first: Arrival) -> list[Arrival]:
        """The held messages that could be one feed's."""
        return [
            each
            for each in self._held
            if (each.sender, each.lead.name) == (first.sender, first.lead.name)
            and each.waveform.patient == first.waveform.patient
        ]

    def _has_waited(self, now_s: float) -> bool:
        first = self._held[0]
        feed = self._nearest(first)
        if feed is None or len(self._held) > _MOST_HELD:
            return True
        waited_s, pace = abs(now_s - first.received_s) + first.slack_s, feed.stream.pace
        if pace.live_lag_s is None:
            # A replay is measured in signal, so that its findings do not depend on its speed.
            later_s = sum(each.duration_s for each in self._run_of(first)[1:])
            return max(waited_s, later_s + DRIFT_S) >= REORDER_WINDOW_S
        if feed.sender == first.sender and feed.expects(first):
            is_lossy = now_s < feed.lossy_until_s and feed.offset_s(first) > 0
            return waited_s >= (_LOSSY_WINDOW_S if is_lossy else REORDER_WINDOW_S)
        # Long enough for the feed's next batch, if it is going on.
        return waited_s >= min(max(1.5 * pace.interval_s, REORDER_WINDOW_S), _LONGEST_WAIT_S)

    def _settle(self) -> Iterator[Placement]:
        """Decide what the oldest held message is, by the table above."""
        first = self._held[0]
        run = self._run_of(first)
        for each in run[:_COMPARED]:
            if placement := self._place(each):
                self._held.remove(each)
                yield placement
                return
        feed = self._nearest(first)
        assert feed is not None
        if len(self._own_feeds(first)) == 1 and _is_imprecise(feed, run[:_COMPARED]):
            feed.distrust_stamps()
            return
        ahead = [each for each in run if feed.offset_s(each) > -each.slack_s]
        earliest = min(ahead, key=lambda each: each.stamp_s, default=None)
        if first not in ahead and _is_unbroken(run):
            placement = self._settle_behind(feed, run)
        elif earliest and (first in ahead or feed.expects(earliest)):
            placement = self._settle_ahead(feed, earliest, ahead)
        else:
            run = [each for each in run if each not in ahead] if ahead else run
            placement = self._settle_behind(feed, run)
        if placement:
            self._held.remove(placement.arrival)
            yield placement

    def _settle_ahead(self, feed: Feed, first: Arrival, run: list[Arrival]) -> Placement | None:
        pace, is_own = feed.stream.pace, feed.sender == first.sender
        # A feed that is catching up gives way to the live signal, and its rest becomes backfill.
        overtaken = is_own and (
            feed.expects(first)
            or (pace.live_lag_s is None and pace.gained_s > REORDER_WINDOW_S and _is_paced(run))
        )
        if self._has_gone_on(feed, run) and not overtaken:
            if _runs_on(run):
                return self.start(first)
            self._set_aside([first])
            return None
        late_s = feed.lateness_s(first)
        if late_s is not None and (late_s < -PUNCTUAL_S or not (is_own or feed.expects(first))):
            return self._move_clock(feed, first, run)
        if feed.offset_s(first) > LONGEST_GAP_S:
            return self.start(first)
        start_s = feed.start_of(first)
        if not is_own:
            feed = self._add_feed(feed.stream, first, start_s)
        feed.lossy_until_s = first.received_s + _LOSSY_FOR_S
        return Placement(feed, first, start_s)

    def _settle_behind(self, feed: Feed, run: list[Arrival]) -> Placement | None:
        first, stream = run[0], feed.stream
        if not first.sender.continuous:
            return self.start(first)
        is_own, is_live = feed.sender == first.sender, stream.pace.live_lag_s is not None
        start_s = feed.start_of(first)
        overwrites = stream.covers(first.lead, start_s)
        runs_on, in_step = _runs_on(run), _is_paced(run) or not is_live
        if self._has_gone_on(feed, run):
            # Backfill fills a gap, or lies further back than a second gateway's clock would.
            just_before = start_s < stream.first_step_s and feed.offset_s(first) >= -KEPT_S
            if runs_on and (overwrites or (in_step and (just_before or not is_own))):
                return self.start(first)
            if runs_on and in_step:
                return self.start(first, backfill=True)
        elif overwrites or (runs_on and is_live and _is_paced(run)):
            return self._move_clock(feed, first, run) if is_own or is_live else self.start(first)
        elif runs_on and (not is_live or _has_stopped(feed, run[-1].received_s)):
            return self.start(first)
        feed.lossy_until_s = 0.0  # They may be the very messages that were given up for lost.
        self._set_aside(run)
        return None

    def _move_clock(self, feed: Feed, first: Arrival, run: list[Arrival]) -> Placement:
        """Go on where the stream ends, after a gap if the times of arrival show one."""
        stream = feed.stream
        start_s = max(stream.end_of(first.lead.name), stream.analysed_s)
        if (lag_s := stream.pace.live_lag_s) is not None:
            due_s = min(
                each.received_s - lag_s - each.duration_s - (each.stamp_s - first.stamp_s)
                for each in run
                if abs(each.stamp_s - first.stamp_s) <= KEPT_S
            )
            if due_s - start_s > min(first.duration_s / 2, PUNCTUAL_S):
                start_s = min(due_s, start_s + LONGEST_GAP_S)
        if feed.sender != first.sender:
            return Placement(self._add_feed(stream, first, start_s), first, start_s)
        feed.move_clock(feed.start_of(first) - start_s)
        return Placement(feed, first, start_s)

    def _has_gone_on(self, feed: Feed, run: list[Arrival]) -> bool:
        """Whether the stream got this lead during the later half of the run."""
        middle, lead = run[(len(run) - 1) // 2].number, run[0].lead.name
        return any(
            each.numbers.get(lead, each.last_number) > middle
            for each in self.feeds
            if each.stream is feed.stream
        )

    def _set_aside(self, run: list[Arrival]) -> None:
        gone = set(run)
        self._held = [each for each in self._held if each not in gone]
        for arrival in run:
            self.backfill.add(arrival)

    def _add_feed(self, stream: LiveStream, arrival: Arrival, start_s: float) -> Feed:
        spare = [feed for feed in self.feeds if not feed.leads_stream]
        if len(self.feeds) >= _MOST_FEEDS and spare:
            self.feeds.remove(min(spare, key=lambda feed: feed.last_number))
        self.feeds.append(Feed(stream, arrival, start_s))
        return self.feeds[-1]


def _names_another(feed: Feed, arrival: Arrival) -> bool:
    stated = arrival.waveform.patient
    return bool(feed.patient and stated and not stated.matches(feed.patient))


def _patience_s(feed: Feed) -> float:
    return _FAILOVER_S + 1.5 * feed.stream.pace.interval_s


def _has_stopped(feed: Feed, now_s: float) -> bool:
    return now_s - feed.received_s > _patience_s(feed)


def _are_concurrent(one: Feed, other: Feed) -> bool:
    shared = min(one.last_number, other.last_number) - max(one.first_number, other.first_number)
    if shared < _INTERLEAVED:
        return False
    ends_s = [each.stream.anchor_epoch_s + each.stream.end_s for each in (one, other)]
    both_live = None not in (one.stream.pace.live_lag_s, other.stream.pace.live_lag_s)
    return both_live or abs(ends_s[0] - ends_s[1]) <= KEPT_S


def _misfit(placement: Placement) -> tuple[bool, int, float]:
    """Between two feeds whose times both fit, the samples decide."""
    feed, arrival, start_s = placement
    error_s = abs(feed.start_of(arrival) - start_s)
    return feed.is_backfill, round(error_s / DRIFT_S), _jump_mv(feed.stream, arrival.lead, start_s)


def _jump_mv(stream: LiveStream, channel: Channel, start_s: float) -> float:
    """How far its first sample is from where the stream's last two were heading."""
    before = stream.samples_before(channel.name, start_s, 2)
    jump_mv = abs(channel.samples[0] - (2 * before[1] - before[0]))
    return float(np.nan_to_num(jump_mv, nan=np.inf))


def _runs_on(run: list[Arrival]) -> bool:
    """Whether they are mostly in order, and more than a stray message or two."""
    steps_s = [b.stamp_s - a.stamp_s for a, b in pairwise(run[:_COMPARED])]
    forward = sum(-IMPRECISE_S / 2 < step_s < KEPT_S + run[0].duration_s for step_s in steps_s)
    span_s = run[-1].stamp_s + run[-1].duration_s - run[0].stamp_s
    return 3 * forward >= 2 * len(steps_s) and span_s > REORDER_WINDOW_S - 0.5


def _is_unbroken(run: list[Arrival]) -> bool:
    """Whether each follows on from the one before, but for a few lost in between."""
    return all(
        -b.slack_s <= b.stamp_s - a.stamp_s - a.duration_s <= IMPRECISE_S for a, b in pairwise(run)
    )


def _is_paced(run: list[Arrival]) -> bool:
    """Whether they took about as long to arrive as they last."""
    signal_s = run[-1].stamp_s - run[0].stamp_s
    return abs(run[-1].received_s - run[0].received_s - signal_s) <= 0.25 * signal_s + 0.5


def _is_imprecise(feed: Feed, run: list[Arrival]) -> bool:
    """Whether they overlap each other where the feed ends, yet hold no more than one signal."""
    first = run[0]
    is_near = abs(feed.offset_s(first)) <= REORDER_WINDOW_S
    if feed.is_imprecise or feed.sender != first.sender or not is_near:
        return False
    stamps_s = sorted(each.stamp_s for each in run)
    overlap = any(b - a < first.duration_s - first.slack_s for a, b in pairwise(stamps_s))
    span_s = stamps_s[-1] - stamps_s[0] + first.duration_s
    return overlap and sum(each.duration_s for each in run) < 1.6 * span_s
