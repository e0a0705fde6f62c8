"""A stream: ECG on one continuous clock, ordered, marked for gaps and cut into steps."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .lane import Lane
from .messages import Channel, Samples
from .motion import MotionBuffer
from .resampling import REDONE
from .step import ECG_RATE_HZ, HISTORY_S, Step

REORDER_WINDOW_S = 3
"""A hole becomes a gap once signal has arrived that starts more than this after its end."""

LONGEST_GAP_S = 300
"""Signal further ahead than this is on another clock, and starts a stream of its own."""

_LEAD_GONE_S = 10
_DRIFT_S = 0.01
_HISTORY = HISTORY_S * ECG_RATE_HZ


class Stream:
    def __init__(self, anchor_epoch_s: float, measurement_interval_s: int = 60) -> None:
        self.anchor_epoch_s = anchor_epoch_s
        """The time of the first sample. It follows a device's drift, so that drift makes no gap."""
        self.analysed_s = 0
        self._measurement_interval_s = measurement_interval_s
        self._lanes: dict[str, Lane] = {}
        self._leads: tuple[str, ...] = ()
        self._history: Samples = np.empty((0, _HISTORY), np.float32)
        self._cut_until_s = self._motion_read_s = 0.0

    @property
    def end_s(self) -> float:
        """The end of all that has arrived."""
        ends = [self._cut_until_s]
        for lane in self._lanes.values():
            ends.append(lane.heard_until_s)
            ends.extend(at + len(samples) / lane.rate_hz for at, samples in lane.waiting)
        return max(ends)

    def latest(self, seconds: int) -> dict[str, Samples]:
        """The end of what has been analysed, by lead."""
        rows = self._history[:, _HISTORY - seconds * ECG_RATE_HZ :]
        return dict(zip(self._leads, rows, strict=True))

    def distance_s(self, channel: Channel) -> float | None:
        """How far a piece is from continuing this stream; None if it cannot belong to it."""
        start_s = self._start_s(channel)
        lane = self._lanes.get(channel.name)
        if lane and lane.continues(start_s, len(channel.samples)):
            return 0.0
        reached_s = lane.end_s if lane else self.analysed_s
        if start_s + channel.duration_s <= reached_s + 1e-3:
            # A lead that is new here may trail the others a little. Anything else is backfill.
            if lane is None and reached_s - start_s <= REORDER_WINDOW_S + channel.duration_s:
                return reached_s - start_s
            return 0.0 if lane and lane.holds(start_s, channel.samples) else None
        distance_s = min(abs(start_s - reached_s), abs(start_s - self.end_s))
        return distance_s if distance_s <= LONGEST_GAP_S else None

    def add(self, ecg: Sequence[Channel]) -> None:
        self._follow_drift(ecg[0])
        for channel in ecg:
            start_s = self._start_s(channel)
            lane = self._lanes.get(channel.name)
            if lane is None or not lane.runs_at(channel.rate_hz):
                lane = self._lanes[channel.name] = Lane(channel.rate_hz, start_s)
            samples = np.array(channel.samples, np.float32)
            samples[np.isinf(samples)] = np.nan
            lane.add(start_s, samples)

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
        lane = self._lanes.get(channel.name)
        if lane and lane.continues(start_s, len(channel.samples)):
            offset_s = start_s - lane.end_s
            if abs(offset_s) > _DRIFT_S:
                self.anchor_epoch_s += offset_s / 4

    def _next_step_is_due(self) -> bool:
        end_s = self.analysed_s + 1
        silent, newest_start_s = [], -math.inf
        for lane in self._lanes.values():
            if lane.covers(end_s):
                newest_start_s = max(newest_start_s, lane.newest_start_s)
            elif not lane.waiting:
                silent.append(lane)
            elif lane.waiting[-1][0] - lane.waiting[0][0] > REORDER_WINDOW_S:
                newest_start_s = max(newest_start_s, lane.waiting[0][0])
            else:
                return False
        if newest_start_s == -math.inf:
            return False
        return newest_start_s - end_s >= REORDER_WINDOW_S or all(lane.stalled for lane in silent)

    def _cut(self, motion: MotionBuffer, end_s: float, final: bool) -> Step:
        start_s = self.analysed_s
        for name, lane in list(self._lanes.items()):
            if not lane.covers(start_s + 1):
                lane.give_up_until(start_s + 1)
            # The last lead stays, as missing samples, so that its loss is a finding.
            gone = lane.stalled and start_s - lane.heard_until_s >= _LEAD_GONE_S
            if gone and len(self._lanes) > 1:
                del self._lanes[name]
        self._extend_history(start_s)
        self.analysed_s, self._cut_until_s = start_s + 1, float(end_s)

        self._motion_read_s = max(self._motion_read_s, end_s - HISTORY_S)
        moved = motion.read(self.anchor_epoch_s, self._motion_read_s, end_s)
        if moved:
            self._motion_read_s += moved.samples.shape[1] / moved.rate_hz

        # A strip that is shorter than one interval is measured at its end.
        interval_s = self._measurement_interval_s
        due = start_s < interval_s if final else self.analysed_s % interval_s == 0
        return Step(float(start_s), float(end_s), self._leads, moved, final, due, self._history)

    def _extend_history(self, start_s: int) -> None:
        """Make a new array each step, so that a detector may keep a view of the old one."""
        before = dict(zip(self._leads, self._history, strict=True))
        history = np.empty((len(self._lanes), _HISTORY), np.float32)
        for row, (name, lane) in zip(history, self._lanes.items(), strict=True):
            row[:-ECG_RATE_HZ] = before[name][ECG_RATE_HZ:] if name in before else np.nan
            row[-ECG_RATE_HZ - REDONE :] = lane.resampled(start_s)
        history.flags.writeable = False
        self._leads, self._history = tuple(self._lanes), history
