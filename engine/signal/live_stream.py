"""A stream that live feeds write to. It can tell whether it has some samples already."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core.messages import Channel, Samples
from .lead_buffer import JITTER_S, KEPT_S
from .pace import Pace
from .stream import Stream, finite

_LONG_GAP_S = 4
_FEWEST_COMPARED = 5
_SOUGHT_S, _TRIES = 0.2, 3
"""A longer piece would seldom be whole in a stream that loses messages."""
_DISTINCTIVE_CHANGES = 12
"""A piece that changes less often, as a flat line does, could match anyone's signal."""
_SAME_WITHIN_MV, _SAME_WITHIN_SHARE = 0.005, 0.05
"""Two gateways may round one signal differently: by this, or this share of its height if less."""


class LiveStream(Stream):
    def __init__(
        self, anchor_epoch_s: float, measurement_interval_s: int, first_step_s: int = 0
    ) -> None:
        super().__init__(anchor_epoch_s, measurement_interval_s, first_step_s)
        self.pace = Pace()
        self._long_gap_s = 0.0, 0.0
        """The start and end of the last."""

    @property
    def clock_offset_s(self) -> float | None:
        """Our clock less its own, once it has proved live."""
        lag_s = self.pace.live_lag_s
        return None if lag_s is None else lag_s - self.anchor_epoch_s

    def assume_live(self, clock_offset_s: float) -> None:
        """As when its monitor has proved live before. A burst would not show the clock's error."""
        self.pace.live_lag_s = self.anchor_epoch_s + clock_offset_s

    def put(self, channel: Channel, start_s: float) -> float:
        """Take a piece at this time, whatever its own. Returns where it ends."""
        if start_s - self.end_of(channel.name) > _LONG_GAP_S and start_s - self.end_s > _LONG_GAP_S:
            self._long_gap_s = self.end_s, start_s
        return self._buffer_for(channel, start_s).put(start_s, finite(channel.samples))

    def has_passed_over(self, time_s: float) -> bool:
        """Whether it went on without the signal of this time, as after a failover."""
        return self._long_gap_s[0] < time_s < self._long_gap_s[1]

    def end_of(self, lead: str) -> float:
        buffer = self._buffers.get(lead)
        return buffer.heard_until_s if buffer else -math.inf

    def samples_before(self, lead: str, time_s: float, count: int) -> Samples:
        buffer = self._buffers.get(lead)
        if buffer is None:
            return np.full(count, np.nan, np.float32)
        return buffer.read(time_s - count / buffer.rate_hz, count)

    def covers(self, channel: Channel, start_s: float) -> bool:
        """Whether this lead has samples, the same or not, for some of the piece's time."""
        buffer = self._buffers.get(channel.name)
        if buffer is None or not buffer.runs_at(channel.rate_hz):
            return False
        known = ~np.isnan(buffer.read(start_s, len(channel.samples)) - channel.samples)
        return int(known.sum()) >= _FEWEST_COMPARED

    def holds(self, channel: Channel, start_s: float) -> float | None:
        """Where the piece starts, if it agrees with the samples that are here at about its time."""
        if not self.covers(channel, start_s):
            return None
        buffer = self._buffers[channel.name]
        head = channel.samples[: round(buffer.rate_hz)]
        reach = math.ceil(JITTER_S * buffer.rate_hz)
        around = buffer.read(start_s - reach / buffer.rate_hz, len(head) + 2 * reach)
        errors_mv = np.abs(sliding_window_view(around, len(head)) - head)
        compared = (~np.isnan(errors_mv)).sum(axis=1) >= _FEWEST_COMPARED
        shifts = np.flatnonzero(compared & ~(errors_mv > _tolerance_mv(head)).any(axis=1)) - reach
        return start_s + int(min(shifts, key=abs)) / buffer.rate_hz if len(shifts) else None

    def find(self, channel: Channel) -> float | None:
        """Where the piece starts, if its samples are in one place of the recent signal."""
        buffer = self._buffers.get(channel.name)
        if buffer is None or not buffer.runs_at(channel.rate_hz):
            return None
        from_s = buffer.end_s - KEPT_S - channel.duration_s
        recent = buffer.read(from_s, round((buffer.end_s - from_s) * buffer.rate_hz))
        count = round(_SOUGHT_S * buffer.rate_hz)
        for first in range(0, len(channel.samples), count)[:_TRIES]:
            if (index := _only_place(channel.samples[first : first + count], recent)) is not None:
                return from_s + (index - first) / buffer.rate_hz
        return None


def _only_place(piece: Samples, signal: Samples) -> int | None:
    if np.count_nonzero(np.abs(np.diff(piece)) > 0) < _DISTINCTIVE_CHANGES:
        return None
    candidates, tolerance_mv = sliding_window_view(signal, len(piece)).T, _tolerance_mv(piece)

    def agreeing(errors_mv: Samples) -> NDArray[np.intp]:
        mostly_here = 2 * np.isnan(errors_mv).sum(axis=0, dtype=np.int16) <= len(errors_mv)
        return np.flatnonzero(mostly_here & ~(np.abs(errors_mv) > tolerance_mv).any(axis=0))

    # A few samples rule out nearly every place, for a fraction of the cost of all.
    known = np.flatnonzero(~np.isnan(piece))
    few = known[:: len(known) // 4]
    places = agreeing(candidates[few] - piece[few, None])
    places = places[agreeing(candidates[known[:, None], places] - piece[known, None])]
    return int(places[0]) if len(places) == 1 else None


def _tolerance_mv(samples: Samples) -> float:
    height_mv = float(np.fmax.reduce(samples) - np.fmin.reduce(samples))
    return min(_SAME_WITHIN_MV, _SAME_WITHIN_SHARE * height_mv)
