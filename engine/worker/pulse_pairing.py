"""Which pleth and pressure belong with a bed's ECG, and where in its stream.

A pulse may refute an asystole, so a stranger's or a misdated one is worse than none.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..core.messages import Channel, Waveform
from ..sdk.step import HISTORY_S
from ..signal.arrival import Sender
from ..signal.feed import PUNCTUAL_S, Feed, Placement
from ..signal.pulse import pulse_channels
from ..signal.stream import REORDER_WINDOW_S
from .session import MonitoringSession

_MOST_WAITING = 256


class _Waiting(NamedTuple):
    channel: Channel
    waveform: Waveform
    sender: Sender
    received_s: float


class PulsePairing:
    def __init__(self) -> None:
        self._waiting = deque[_Waiting](maxlen=_MOST_WAITING)
        """From messages without ECG, until the ECG of their time has been placed."""

    def receive(self, source: str, waveform: Waveform, received_s: float) -> None:
        pulses = pulse_channels(waveform.channels)
        if pulses and not any(c.kind == "ecg" and len(c.samples) for c in waveform.channels):
            sender = Sender(source, waveform.sender, waveform.continuous)
            self._waiting.extend(_Waiting(each, waveform, sender, received_s) for each in pulses)

    def place_with_ecg(self, placement: Placement) -> None:
        """What shares a message with the ECG goes where that goes, whatever the clock does."""
        feed, arrival, start_s = placement
        for channel in pulse_channels(arrival.waveform.channels) if feed.leads_stream else ():
            after_s = channel.start.timestamp() - arrival.stamp_s
            apart_s = max(after_s - arrival.duration_s, -after_s - channel.duration_s)
            if apart_s <= REORDER_WINDOW_S:
                feed.stream.pulses.put(channel, start_s + after_s)

    def note_clock_step(self) -> None:
        """What waits may be dated by either clock."""
        self._waiting.clear()

    def settle(self, sessions: Sequence[MonitoringSession], feeds: Iterable[Feed]) -> None:
        """Place what waits, and withdraw what is in doubt. Call it before steps are cut."""
        for session in sessions:
            stream = session.stream
            if not (stream.pulses or self._waiting):
                continue
            if len(sessions) > 1 or session.is_patient_in_doubt:
                stream.pulses.discard_until(stream.end_s)
                self._waiting.clear()
            elif feed := next((f for f in feeds if f.stream is stream and f.leads_stream), None):
                for _ in range(len(self._waiting)):
                    self._place(self._waiting.popleft(), session, feed)

    def _place(self, piece: _Waiting, session: MonitoringSession, feed: Feed) -> None:
        channel, stream = piece.channel, feed.stream
        start_s = channel.start.timestamp() - feed.zero_stamp_s
        end_s = start_s + channel.duration_s
        if not (_is_same_patients(piece, session, feed) and _is_on_clock(piece, feed, end_s)):
            return
        if start_s >= stream.end_s:
            self._waiting.append(piece)
        elif stream.pulses.contradicts(channel, start_s):  # Two devices, or a wrong clock.
            stream.pulses.discard_until(max(end_s, stream.end_s) + HISTORY_S)
        else:
            stream.pulses.put(channel, start_s)


def _is_same_patients(piece: _Waiting, session: MonitoringSession, feed: Feed) -> bool:
    """It names the ECG's patient, or like the ECG names nobody and comes the very same way."""
    if named := piece.waveform.patient:
        return any(each and named.matches(each) for each in (session.stated, session.person))
    is_same_connection = feed.connection in (None, piece.waveform.connection)
    return feed.patient is None and piece.sender == feed.sender and is_same_connection


def _is_on_clock(piece: _Waiting, feed: Feed, end_s: float) -> bool:
    """Signal that comes before its time is misdated. Another sender's must not be late either."""
    lag_s, is_own = feed.stream.pace.live_lag_s, piece.sender == feed.sender
    if lag_s is None:
        return is_own
    late_s = piece.received_s - end_s - lag_s
    return late_s >= -PUNCTUAL_S and (is_own or late_s <= PUNCTUAL_S)
