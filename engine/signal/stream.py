"""A stream: ECG on one continuous clock, ordered, marked for gaps and cut into steps."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..core.messages import Channel, Samples
from ..sdk.step import ECG_RATE_HZ, HISTORY_S, Step
from .lead_buffer import LeadBuffer
from .motion import MotionBuffer
from .pulse import PulseBuffer
from .resampling import REDONE

REORDER_WINDOW_S = 3
"""A hole becomes a gap once signal has arrived that starts more than this after its end."""

LONGEST_GAP_S = 300
"""Signal further ahead than this is on another clock, and starts a stream of its own."""

DRIFT_S = 0.01
"""A smaller error in a timestamp is only rounding."""

_LEAD_GONE_S = 10
_HISTORY = HISTORY_S * ECG_RATE_HZ


class Stream:
    def __init__(
        self, anchor_epoch_s: float, measurement_interval_s: int = 60, first_step_s: int = 0
    ) -> None:
        self.anchor_epoch_s = anchor_epoch_s
        """The time of the first sample. It follows a device's drift, so that drift makes no gap."""
        self.first_step_s = self.analysed_s = first_step_s
        self.pulses = PulseBuffer(first_step_s)
        self._measurement_interval_s = measurement_interval_s
        self._buffers: dict[str, LeadBuffer] = {}
        self._leads: tuple[str, ...] = ()
        self._history: Samples = np.empty((0, _HISTORY), np.float32)
        self._cut_until_s = self._motion_read_s = float(first_step_s)

    @property
    def end_s(self) -> float:
        """The end of all that has arrived."""
        end_s = self._cut_until_s
        for buffer in self._buffers.values():
            end_s = max(end_s, buffer.heard_until_s)
            for at_s, samples in buffer.waiting:
                end_s = max(end_s, at_s + len(samples) / buffer.rate_hz)
        return end_s

    def latest(self, seconds: int) -> dict[str, Samples]:
        """The end of what has been analysed, by lead."""
        rows = self._history[:, _HISTORY - seconds * ECG_RATE_HZ :]
        return dict(zip(self._leads, rows, strict=True))

    def add(self, ecg: Sequence[Channel]) -> None:
        """Take pieces by their own times, in any order within the reorder window."""
        self._follow_drift(ecg[0])
        for channel in ecg:
            start_s = self._start_s(channel)
            self._buffer_for(channel, start_s).add(start_s, finite(channel.samples))

    def steps(self, motion: MotionBuffer, until_s: float = 0.0) -> Iterator[Step]:
        """The steps that are complete, and those before `until_s` whatever they lack."""
        while self.analysed_s + 1 <= until_s or self._next_step_is_due():
            yield self._cut(motion, self.analysed_s + 1, final=False)

    def last_steps(self, motion: MotionBuffer) -> Iterator[Step]:
        end_s = self.end_s
        yield from self.steps(motion, end_s + 1e-6)
        yield self._cut(motion, max(end_s, self.analysed_s), final=True)

    def _start_s(self, channel: Channel) -> float:
        return channel.start.timestamp() - self.anchor_epoch_s

    def _follow_drift(self, channel: Channel) -> None:
        start_s = self._start_s(channel)
        buffer = self._buffers.get(channel.name)
        if buffer and buffer.continues(start_s, len(channel.samples)):
            offset_s = start_s - buffer.end_s
            if abs(offset_s) > DRIFT_S:
                self.anchor_epoch_s += offset_s / 4

    def _buffer_for(self, channel: Channel, start_s: float) -> LeadBuffer:
        buffer = self._buffers.get(channel.name)
        if buffer is None or not buffer.runs_at(channel.rate_hz):
            buffer = self._buffers[channel.name] = LeadBuffer(channel.rate_hz, start_s)
        return buffer

    def _next_step_is_due(self) -> bool:
        """A lead that lacks the step is waited for until any lead is a reorder window further."""
        end_s = self.analysed_s + 1
        lacking = [buffer for buffer in self._buffers.values() if not buffer.covers(end_s)]
        if not lacking:
            return bool(self._buffers)
        if len(lacking) == len(self._buffers) and not any(each.waiting for each in lacking):
            return False
        newest_s = max(
            buffer.waiting[-1][0] if buffer.waiting else buffer.newest_start_s
            for buffer in self._buffers.values()
        )
        return all(
            newest_s - buffer.waiting[0][0] > REORDER_WINDOW_S
            if buffer.waiting
            else buffer.stalled or newest_s - end_s >= REORDER_WINDOW_S
            for buffer in lacking
        )

    def _cut(self, motion: MotionBuffer, end_s: float, final: bool) -> Step:
        start_s = self.analysed_s
        for name, buffer in list(self._buffers.items()):
            if not buffer.covers(start_s + 1):
                buffer.give_up_until(start_s + 1)
            # The last lead stays, as missing samples, so that its loss is a finding.
            gone = buffer.stalled and start_s - buffer.heard_until_s >= _LEAD_GONE_S
            if gone and len(self._buffers) > 1:
                del self._buffers[name]
        self._extend_history(start_s)
        self.analysed_s, self._cut_until_s = start_s + 1, float(end_s)

        self._motion_read_s = max(self._motion_read_s, end_s - HISTORY_S)
        moved = motion.read(self.anchor_epoch_s, self._motion_read_s, end_s)
        if moved:
            self._motion_read_s += moved.samples.shape[1] / moved.rate_hz

        # A strip that is shorter than one interval is measured at its end.
        interval_s = self._measurement_interval_s
        due = start_s < interval_s if final else self.analysed_s % interval_s == 0
        step = Step(float(start_s), float(end_s), self._leads, moved, final, due, self._history)
        if self.pulses:
            step._pulse_waves = self.pulses.read(start_s, float(end_s))
        return step

    def _extend_history(self, start_s: int) -> None:
        """Make a new array each step, so that a detector may keep a view of the old one."""
        before = dict(zip(self._leads, self._history, strict=True))
        history = np.empty((len(self._buffers), _HISTORY), np.float32)
        for row, (name, buffer) in zip(history, self._buffers.items(), strict=True):
            row[:-ECG_RATE_HZ] = before[name][ECG_RATE_HZ:] if name in before else np.nan
            row[-ECG_RATE_HZ - REDONE :] = buffer.resampled(start_s)
        history.flags.writeable = False
        self._leads, self._history = tuple(self._buffers), history


def finite(samples: Samples) -> Samples:
    """A copy in which an infinite sample is a missing one."""
    copy = np.array(samples, np.float32)
    copy[np.isinf(copy)] = np.nan
    return copy
