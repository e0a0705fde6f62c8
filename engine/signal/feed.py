"""A feed: one sender's messages for one bed, and how their timestamps map to a stream."""

import math
from typing import NamedTuple

from ..core.messages import Channel
from .arrival import Arrival, Route
from .lead_buffer import JITTER_S
from .live_stream import LiveStream
from .stream import DRIFT_S, REORDER_WINDOW_S

IMPRECISE_S = 1.2
"""How far out a timestamp can be that is cut to whole seconds, or jitters by half a second."""
EXACT_S = 0.02
"""How far out a timestamp is that a sample counter gave."""
PUNCTUAL_S = 1.5
"""How far a live feed's messages stray from their usual time of arrival."""

_SAME_CONNECTION = 3
_PRECISE_AFTER = 30
"""Messages in a row that fit, after which a feed's timestamps are trusted again."""
_AVERAGED_S = 8
"""Imprecise timestamps move the clock only by their mean over about this long."""


class Feed:
    """Times without `stamp` or `received` in their names are seconds of its stream."""

    def __init__(self, stream: LiveStream, first: Arrival, start_s: float) -> None:
        self.stream, self.sender = stream, first.sender
        self.patient = first.waveform.patient
        self.zero_stamp_s = first.stamp_s - start_s
        """What its clock says at the stream's time zero."""
        self.leads_stream = False
        """Of the feeds that carry one signal, this one sets the clock and names the patient."""
        self.is_backfill = False
        self.last_connection, self._connection_count = first.connection, 0
        self._connection_proof = _SAME_CONNECTION
        """Messages in a row that show it to keep to one. Each change asks for more."""
        self.is_exact = True
        """Until it shows otherwise. The less slack, the less a second sender's messages fit it."""
        self.received_s = first.received_s
        self.lossy_until_s = 0.0
        self.differs_s = 0.0
        """Of its signal, since it last agreed with what another feed had put in the stream."""
        self.first_number = self.last_number = first.number
        self.numbers: dict[str, int] = {}
        """By lead, the last arrival that took it further, and came when due."""
        self._ends_s = {channel.name: start_s for channel in first.ecg}
        self._imprecise_for = 0

    @property
    def is_imprecise(self) -> bool:
        """Its timestamps cannot order its messages, so they are taken as they arrive."""
        return self._imprecise_for > 0

    @property
    def connection(self) -> str | None:
        """None unless it keeps to one, which a sender with a pool of them does not."""
        return self.last_connection if self._connection_count >= self._connection_proof else None

    @property
    def route(self) -> Route:
        return self.sender, self.last_connection

    def keep_to_connection(self) -> None:
        self._connection_count = self._connection_proof

    def distrust_stamps(self) -> None:
        self._imprecise_for = _PRECISE_AFTER

    def start_of(self, arrival: Arrival) -> float:
        """By its timestamp."""
        return arrival.stamp_s - self.zero_stamp_s

    def offset_s(self, arrival: Arrival) -> float:
        """How far it starts after the end of what this feed has sent."""
        end_s = self._ends_s.get(arrival.lead.name)
        return self.start_of(arrival) - (max(self._ends_s.values()) if end_s is None else end_s)

    def continuation(self, arrival: Arrival, *, shared: bool = False) -> float | None:
        """Where it starts, if any of its leads follows on from this feed or from its stream.

        In a stream that is `shared` with another sender, the end may be that sender's.
        """
        start_s, slack_s = self.start_of(arrival), self._slack_s(arrival)
        if len(arrival.ecg) > 1 and self._overlaps(arrival, start_s + max(slack_s, JITTER_S)):
            return None  # A second device's own leads follow on too, but not those that it shares.
        for channel in arrival.ecg:
            after_s = _after_s(channel, arrival)
            ends_s = self._ends_s.get(channel.name), self.stream.end_of(channel.name)
            for end_s in reversed(ends_s) if self._imprecise_for and not shared else ends_s:
                if end_s is not None and abs(start_s + after_s - end_s) <= slack_s:
                    # Another feed's piece may end near this one's start by mere chance.
                    is_anothers = self.is_exact and not self._imprecise_for and end_s != ends_s[0]
                    return start_s if is_anothers else end_s - after_s
        is_new_lead = not any(channel.name in self._ends_s for channel in arrival.ecg)
        near = abs(self.offset_s(arrival)) <= REORDER_WINDOW_S + arrival.duration_s
        return start_s if is_new_lead and near else None

    def lateness_s(self, arrival: Arrival) -> float | None:
        """How much later it came than this feed's messages do; None unless the feed is live."""
        lag_s = self.stream.pace.live_lag_s
        end_s = self.start_of(arrival) + arrival.duration_s
        return None if lag_s is None else arrival.received_s - end_s - lag_s

    def expects(self, arrival: Arrival) -> bool:
        """Whether it came just when this live feed's signal of that time was due."""
        late_s, batch_s = self.lateness_s(arrival), self.stream.pace.interval_s - 1
        return late_s is not None and -PUNCTUAL_S <= late_s <= PUNCTUAL_S + max(batch_s, 0)

    def resumes_with(self, arrival: Arrival) -> bool:
        """Whether it is this live feed's own, and due, but lies beyond a hole."""
        is_own = self.route == arrival.route and not self.is_imprecise
        return is_own and self.offset_s(arrival) > 0 and self.expects(arrival)

    def has_lost_another(self, arrival: Arrival) -> bool:
        """Whether it resumes with it, having lately lost messages."""
        return arrival.received_s < self.lossy_until_s and self.resumes_with(arrival)

    def move_clock(self, by_s: float) -> None:
        self.zero_stamp_s += by_s
        if self.leads_stream:
            self.stream.anchor_epoch_s += by_s

    def move_to(self, stream: LiveStream, shift_s: float) -> None:
        """Go on in a stream that has the same signal, `shift_s` later."""
        self.stream, self.leads_stream = stream, False
        self.shift(shift_s)

    def shift(self, shift_s: float) -> None:
        """Its signal has turned out to lie this much later in the stream."""
        self.zero_stamp_s -= shift_s
        self._ends_s = {lead: end_s + shift_s for lead, end_s in self._ends_s.items()}

    def put(self, arrival: Arrival, start_s: float) -> None:
        """Write it to the stream, and follow the sender's drift."""
        stream, ends_s, slack_s = self.stream, self._ends_s, arrival.slack_s
        is_new = start_s + arrival.duration_s > stream.end_of(arrival.lead.name) + DRIFT_S
        is_repeat = (
            start_s + arrival.duration_s < ends_s.get(arrival.lead.name, -math.inf) + DRIFT_S
        )
        goes_on = not is_repeat and (stream.pace.live_lag_s is None or self.expects(arrival))
        for channel in arrival.ecg:
            at_s = start_s + _after_s(channel, arrival)
            end_s = ends_s.get(channel.name, -math.inf)
            if is_new and channel is not arrival.lead and abs(at_s - end_s) <= slack_s:
                at_s = end_s
            ends_s[channel.name] = max(stream.put(channel, at_s), end_s)
            number = arrival.number if goes_on else 0
            self.numbers[channel.name] = max(number, self.numbers.get(channel.name, 0))
        if len(ends_s) > len(arrival.ecg):
            self._forget_leads_before(start_s - REORDER_WINDOW_S - arrival.duration_s)
        if is_new:
            stream.pace.note(arrival.received_s, start_s + arrival.duration_s)
        if not is_repeat:
            self._follow_clock(arrival, self.start_of(arrival) - start_s)
        self.patient, connection = arrival.waveform.patient, arrival.connection
        if self.connection and connection != self.connection:
            self._connection_proof *= 4
        self._connection_count = (
            self._connection_count + 1 if connection == self.last_connection else 1
        )
        self.last_connection = connection
        self.received_s = max(self.received_s, arrival.received_s)
        self.last_number = max(self.last_number, arrival.number)

    def _overlaps(self, arrival: Arrival, start_s: float) -> bool:
        return any(
            start_s + _after_s(channel, arrival) < self._ends_s.get(channel.name, -math.inf)
            for channel in arrival.ecg
        )

    def _slack_s(self, arrival: Arrival) -> float:
        if self._imprecise_for:
            return IMPRECISE_S
        return min(arrival.slack_s, EXACT_S) if self.is_exact else arrival.slack_s

    def _follow_clock(self, arrival: Arrival, error_s: float) -> None:
        fits = abs(error_s) <= arrival.slack_s + DRIFT_S
        if abs(error_s) > IMPRECISE_S + DRIFT_S:  # Its samples have shown where it belongs.
            self.move_clock(error_s)
        elif self._imprecise_for or not fits:
            self._imprecise_for = self._imprecise_for - 1 if fits else _PRECISE_AFTER
            self.move_clock(error_s * min(arrival.duration_s / _AVERAGED_S, 0.25))
        elif abs(error_s) > DRIFT_S:
            self.move_clock(error_s / 4)

    def _forget_leads_before(self, time_s: float) -> None:
        """If one comes back, it is a new lead and no jump of the clock."""
        for lead in [lead for lead, end_s in self._ends_s.items() if end_s < time_s]:
            del self._ends_s[lead]
            self.numbers.pop(lead, None)


class Placement(NamedTuple):
    """Where an arrival belongs."""

    feed: Feed
    arrival: Arrival
    start_s: float


def _after_s(channel: Channel, arrival: Arrival) -> float:
    return 0.0 if channel is arrival.lead else channel.start.timestamp() - arrival.stamp_s
