"""Which stream each of a bed's messages belongs to, and where in it.

A message that follows on from a feed, or repeats samples that are here, is placed at once. Any
other is held for the reorder window, since only what comes next shows what it is:

| Meanwhile                     | The held messages                 | They are                  |
|-------------------------------|-----------------------------------|---------------------------|
| Either                        | Fit badly, near the feed          | Imprecisely stamped       |
| The feed has stopped          | Lie ahead, and came when due      | The signal after a gap    |
| The feed has stopped          | Came too early, or overwrite it   | The feed, its clock moved |
| The feed has gone on          | Run on beside it                  | A second feed             |
| Either                        | Lie behind it                     | Backfill                  |
"""

import logging
from collections.abc import Iterator

from ..core.messages import Channel, Waveform
from . import runs
from .arrival import Arrival, Sender, simultaneous, split_by_turn
from .backfill import Backfill
from .feed import EXACT_S, IMPRECISE_S, PUNCTUAL_S, Feed, Placement
from .feed_set import FeedSet
from .lead_buffer import KEPT_S
from .runs import Run
from .stream import DRIFT_S, LONGEST_GAP_S, REORDER_WINDOW_S

log = logging.getLogger(__name__)

ADJOINING_S = 15
"""Backfill that shows a condition this close to a live alert for it shows the same one."""

_LOSSY_WINDOW_S, _LOSSY_FOR_S = 1, 30
_LONGEST_WAIT_S = 15
_LONGEST_JOIN_S = 25
"""A longer gap would raise `lead_off`."""
_MOST_HELD = 2000


class Sequencer:
    """Each placement must be put in its stream before the next is asked for."""

    def __init__(self, measurement_interval_s: int) -> None:
        self.feeds = FeedSet(measurement_interval_s)
        self.backfill = Backfill()
        self._held: list[Arrival] = []
        self._count = self._placed_number = 0

    @property
    def held_since_s(self) -> float | None:
        return self._held[0].received_s if self._held else None

    def receive(self, source: str, waveform: Waveform, received_s: float) -> Iterator[Placement]:
        for arrival in self._arrivals(source, waveform, received_s):
            is_suspect = self._extends_held(arrival) or self.feeds.is_from_elsewhere(arrival)
            if not is_suspect and (placement := self.feeds.place(arrival)):
                self._placed_number = arrival.number
                feed, _, start_s = placement
                if feed.stream.has_passed_over(start_s + arrival.duration_s / 2):
                    self.backfill.add(arrival)
                yield placement
                yield from self._release_following() if self._held else ()
            else:
                self._held.append(arrival)
        if self._held:
            yield from self.release(received_s, everything=waveform.last)

    def release(self, now_s: float, everything: bool = False) -> Iterator[Placement]:
        """Settle the messages that have been held long enough."""
        while first := next(iter(self._held) if everything else self._due(now_s), None):
            yield from self._settle(first)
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

    def clear(self) -> None:
        self._held, self.backfill = [], Backfill()

    def _arrivals(self, source: str, waveform: Waveform, received_s: float) -> Iterator[Arrival]:
        ecg = [each for each in waveform.channels if each.kind == "ecg" and len(each.samples)]
        sender = Sender(source, waveform.sender, waveform.continuous)
        turns = list(split_by_turn(ecg)) if len(ecg) != 1 else [ecg]
        for turn in turns:
            kept = turn if len(turn) == 1 else self._simultaneous(turn, sender, received_s)
            self._count += 1
            times_s = received_s, kept[0].start.timestamp(), kept[0].duration_s
            last = waveform.last and turn is turns[-1]
            yield Arrival(self._count, sender, waveform, kept, *times_s, last)

    def _simultaneous(self, ecg: list[Channel], sender: Sender, received_s: float) -> list[Channel]:
        stream = next((feed.stream for feed in self.feeds), None)
        near_s = stream.anchor_epoch_s + stream.analysed_s if stream else received_s
        kept = simultaneous(ecg, near_s, sender.continuous)
        if len(kept) < len(ecg):
            log.debug("Source %s dated a lead far from the others; it is left out.", sender.source)
        return kept

    def _extends_held(self, arrival: Arrival) -> bool:
        """After a clock is set back, a message comes whose time fits the feed's end by chance."""
        run = self._run_of(arrival)[-2:] if self._held else []
        if len(run) < 2 or run[0].number < self._placed_number:
            return False
        return runs.is_exact([*run, arrival])

    def _release_following(self) -> Iterator[Placement]:
        def following(arrival: Arrival) -> Placement | None:
            if self.feeds.is_from_elsewhere(arrival):
                return None
            if not (placement := self.feeds.following(arrival)):
                return None
            # What came before it could have been recorded fits only by chance.
            is_early = (placement.feed.lateness_s(arrival) or 0) < -PUNCTUAL_S - IMPRECISE_S
            return None if is_early else self.feeds.place(arrival)

        while placement := next(filter(None, map(following, self._held)), None):
            self._held.remove(placement.arrival)
            yield placement

    def _run_of(self, first: Arrival) -> Run:
        """The held messages that could be one feed's."""
        run = [
            each
            for each in self._held
            if (each.sender, each.lead.name) == (first.sender, first.lead.name)
            and each.waveform.patient == first.waveform.patient
        ]
        connected = [each for each in run if each.connection == first.connection]
        if len(connected) == len(run) or not any(feed.connection for feed in self.feeds.own(first)):
            return run
        is_pooled = runs.is_unbroken(sorted(run, key=lambda each: each.stamp_s))
        return run if is_pooled else connected

    def _due(self, now_s: float) -> Iterator[Arrival]:
        """A lossy feed waits less, and behind no others, or its alerts would be late."""
        oldest = next((each for each in self._held[:1] if self._has_waited(each, now_s)), None)
        for arrival in self._held[-2 * runs.COMPARED :]:
            if abs(now_s - arrival.received_s) + arrival.slack_s < _LOSSY_WINDOW_S:
                break
            # Another sender's signal can be compared only with what is in the stream.
            is_needed = oldest and oldest.route != arrival.route
            is_due = Feed.resumes_with if is_needed else Feed.has_lost_another
            if any(is_due(feed, arrival) for feed in self.feeds):
                yield arrival
        if oldest:
            yield oldest

    def _has_waited(self, first: Arrival, now_s: float) -> bool:
        feed = self.feeds.nearest(first)
        waited_s = abs(now_s - first.received_s) + first.slack_s
        if len(self._held) > _MOST_HELD:
            return True
        if feed is None:
            return waited_s >= REORDER_WINDOW_S or not self.feeds.is_from_elsewhere(first)
        pace = feed.stream.pace
        if pace.live_lag_s is None:
            # A replay is measured in signal, so that its findings do not depend on its speed.
            later_s = runs.signal_s(self._run_of(first)[1:])
            return max(waited_s, later_s + DRIFT_S) >= REORDER_WINDOW_S
        if feed.sender == first.sender and feed.expects(first):
            return waited_s >= REORDER_WINDOW_S
        # Long enough for the feed's next batch, if it is going on.
        return waited_s >= min(max(1.5 * pace.interval_s, REORDER_WINDOW_S), _LONGEST_WAIT_S)

    def _settle(self, first: Arrival) -> Iterator[Placement]:
        """Decide what a held message is, by the table above."""
        run = self._run_of(first)
        fits_by_chance = self._is_a_rivals(run) or self._has_stepped_back(run)
        place = self.feeds.copied if fits_by_chance else self.feeds.place
        for each in run[: runs.COMPARED]:
            if placement := place(each):
                self._held.remove(each)
                yield placement
                return
        feed = self.feeds.nearest(first)
        if feed is None:  # It names another patient than every feed does.
            self._held.remove(first)
            yield self.feeds.start(first)
            return
        near = [each for each in self.feeds.own(first) if abs(each.offset_s(first)) < KEPT_S]
        if len(near) == 1 and runs.is_imprecise(feed, first, run):
            feed.distrust_stamps()
            return
        nearly_fits = feed.sender == first.sender and abs(feed.offset_s(first)) <= first.slack_s
        if nearly_fits and feed.is_exact and not self._has_gone_on(feed, run):
            feed.is_exact = False
            return
        ahead = [each for each in run if feed.offset_s(each) > -each.slack_s]
        earliest = min(ahead, key=lambda each: each.stamp_s, default=None)
        if first not in ahead and runs.is_unbroken(run):
            placement = self._settle_behind(feed, run)
        elif earliest and (first in ahead or feed.expects(earliest)):
            placement = self._settle_ahead(feed, earliest, ahead)
        else:
            run = [each for each in run if each not in ahead] if ahead else run
            placement = self._settle_behind(feed, run)
        if placement:
            self._held.remove(placement.arrival)
            yield placement

    def _settle_ahead(self, feed: Feed, first: Arrival, run: Run) -> Placement | None:
        pace, is_own = feed.stream.pace, feed.sender == first.sender
        # A feed that is catching up gives way to the live signal, and its rest becomes backfill.
        overtaken = is_own and (
            feed.expects(first)
            or (pace.live_lag_s is None and pace.gained_s > REORDER_WINDOW_S and runs.is_paced(run))
        )
        if self._has_gone_on(feed, run) and (not overtaken or self._is_a_rivals(run)):
            if runs.goes_forward(run) and runs.keeps_pace(run, feed):
                return self.feeds.start(first)
            self._set_aside([first])
            return None
        late_s = feed.lateness_s(first)
        if late_s is not None and (late_s < -PUNCTUAL_S or not (is_own or feed.expects(first))):
            return self._move_clock(feed, first, run)
        # Old signal that came before a live feed began is no part of it.
        is_of_now = abs(first.received_s - first.stamp_s - first.duration_s) < REORDER_WINDOW_S
        is_after_backfill = late_s is None and (is_of_now or (len(run) > 1 and runs.is_paced(run)))
        if feed.offset_s(first) > (_LONGEST_JOIN_S if is_after_backfill else LONGEST_GAP_S):
            return self.feeds.start(first)
        start_s = feed.start_of(first)
        if not is_own:
            feed = self.feeds.add(feed.stream, first, start_s)
        feed.lossy_until_s = first.received_s + _LOSSY_FOR_S
        return Placement(feed, first, start_s)

    def _settle_behind(self, feed: Feed, run: Run) -> Placement | None:
        first, stream = run[0], feed.stream
        run = runs.near(first, run)
        if not first.sender.continuous:
            return self.feeds.start(first)
        is_own, is_live = feed.sender == first.sender, stream.pace.live_lag_s is not None
        start_s = feed.start_of(first)
        overwrites = stream.covers(first.lead, start_s)
        runs_on = runs.goes_forward(run) and runs.keeps_pace(run, feed)
        if self._has_gone_on(feed, run):
            # Backfill fills a gap, or lies further back than a second gateway's clock would.
            just_before = start_s < stream.first_step_s and feed.offset_s(first) >= -KEPT_S
            is_second_feed = overwrites or just_before or not is_own
            # One long block does not show whether the next will be older or newer.
            if runs_on and (len(run) > 1 or overwrites or not is_own):
                return self.feeds.start(first, backfill=not is_second_feed)
        elif overwrites and runs.is_doubled(run):
            return self.feeds.start(first)
        elif (overwrites and not runs.goes_backward(run)) or (runs_on and is_live):
            return (
                self._move_clock(feed, first, run) if is_own or is_live else self.feeds.start(first)
            )
        elif runs_on:
            return self.feeds.start(first)
        feed.lossy_until_s = 0.0  # They may be the very messages that were given up for lost.
        self._set_aside(run)
        return None

    def _move_clock(self, feed: Feed, first: Arrival, run: Run) -> Placement:
        """Go on where the stream ends, after a gap if the times of arrival show one."""
        stream = feed.stream
        start_s = max(stream.end_of(first.lead.name), stream.analysed_s)
        if (lag_s := stream.pace.live_lag_s) is not None:
            due_s = min(
                each.received_s - lag_s - each.duration_s - (each.stamp_s - first.stamp_s)
                for each in runs.near(first, run)
            )
            if due_s - start_s > min(first.duration_s / 2, PUNCTUAL_S):
                start_s = min(due_s, start_s + LONGEST_GAP_S)
        if feed.sender != first.sender:
            return Placement(self.feeds.add(stream, first, start_s), first, start_s)
        feed.move_clock(feed.start_of(first) - start_s)
        return Placement(feed, first, start_s)

    def _is_a_rivals(self, run: Run) -> bool:
        """Whether it comes on a new connection while the old one goes on."""
        going_on = any(self._has_gone_on(feed, run) for feed in self.feeds.own(run[0]))
        return going_on and self.feeds.is_from_elsewhere(run[0])

    def _has_stepped_back(self, run: Run) -> bool:
        """Whether it runs from a time that has other samples, on past the feed's end."""
        first, feeds = run[0], self.feeds.own(run[0])
        if len(feeds) != 1 or not runs.is_exact(run) or feeds[0].offset_s(run[-1]) < -EXACT_S:
            return False
        stream, start_s = feeds[0].stream, feeds[0].start_of(first)
        return stream.covers(first.lead, start_s) and stream.holds(first.lead, start_s) is None

    def _has_gone_on(self, feed: Feed, run: Run) -> bool:
        """Whether the stream got this lead during the later half of the run."""
        middle, lead = run[(len(run) - 1) // 2].number, run[0].lead.name
        feeds = [each for each in self.feeds if each.stream is feed.stream]
        if any(each.numbers.get(lead, each.last_number) > middle for each in feeds):
            return True
        # Its own messages may be held too.
        routes = {each.route for each in feeds} - {each.route for each in run}
        held = [each for each in self._held if each.route in routes]
        return len(held) > 1 and held[-1].number > middle and runs.is_paced(held)

    def _set_aside(self, run: Run) -> None:
        gone = set(run)
        self._held = [each for each in self._held if each not in gone]
        for arrival in run:
            if not self.feeds.have_samples_of(arrival):
                self.backfill.add(arrival)
