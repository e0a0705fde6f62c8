"""Pleth and arterial pressure on a stream's clock. Steps never wait for them."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..core.messages import PULSE_KINDS, Channel, PulseKind, Samples
from ..sdk.step import HISTORY_S, PULSE_RATE_HZ, PulseWave
from .lead_buffer import JITTER_S

_MOST_WAVES = 4
_MOST_PIECES = 900
_LARGEST_SAMPLE = 1e9
_HELD_S = 0.02
"""A message that completes a step's ECG may end this much before the step does.

So a step's last samples always repeat the one before, and the next step corrects them.
"""


class _Piece(NamedTuple):
    first: int
    samples: Samples

    @property
    def stop(self) -> int:
        return self.first + len(self.samples)


class _WaveBuffer:
    """One channel's samples at their own rate, numbered from the stream's time zero."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.pieces: list[_Piece] = []

    def put(self, start_s: float, samples: Samples) -> None:
        first, pieces = self._first(start_s, len(samples)), self.pieces
        at = bisect_right(pieces, first, key=lambda piece: piece.first)
        if at and first <= (before := pieces[at - 1]).stop:
            joined = np.concatenate([before.samples, samples[before.stop - first :]])
            pieces[at - 1] = _Piece(before.first, joined)
        else:
            pieces.insert(at, _Piece(first, samples))
            del pieces[_MOST_PIECES:]

    def differs_from(self, start_s: float, samples: Samples) -> bool:
        first = self._first(start_s, len(samples))
        return bool((np.abs(self._read(first, first + len(samples)) - samples) > 0).any())

    def forget_before(self, time_s: float) -> None:
        first = math.floor(time_s * self.rate_hz)
        self.pieces = [
            _Piece(max(each.first, first), each.samples[max(first - each.first, 0) :])
            for each in self.pieces
            if each.stop > first
        ]

    def resampled(self, start_s: int, end_s: float) -> tuple[Samples, float] | None:
        """The history up to the end of a step and until when it has arrived, if any has."""
        rate_hz, from_s = self.rate_hz, start_s + 1 - HISTORY_S
        first, stop = math.floor(from_s * rate_hz), math.ceil((end_s - _HELD_S) * rate_hz - 1e-6)
        arrived = max((each.stop for each in self.pieces if each.first < stop), default=first)
        if arrived <= first:
            return None
        raw = self._read(first, min(arrived, stop))
        if (width := round(rate_hz / PULSE_RATE_HZ)) > 1:  # Against aliasing.
            raw = np.convolve(raw, np.full(width, 1 / width, np.float32))[: len(raw)]
            raw[: width - 1] = np.nan
        until_s = end_s if arrived >= stop else arrived / rate_hz
        count = math.ceil((until_s - from_s) * PULSE_RATE_HZ - 1e-6)
        places = from_s * rate_hz - first + np.arange(count) * (rate_hz / PULSE_RATE_HZ)
        samples = np.full(HISTORY_S * PULSE_RATE_HZ, np.nan, np.float32)
        samples[:count] = np.interp(places, np.arange(len(raw)), raw)
        samples.flags.writeable = False
        return samples, until_s

    def _first(self, start_s: float, count: int) -> int:
        """A piece that starts near the end of another simply continues it."""
        first, slack = round(start_s * self.rate_hz), min(JITTER_S * self.rate_hz, count / 2)
        return next((each.stop for each in self.pieces if abs(each.stop - first) <= slack), first)

    def _read(self, first: int, stop: int) -> Samples:
        samples = np.full(stop - first, np.nan, np.float32)
        for piece in self.pieces:
            low, high = max(first, piece.first), min(stop, piece.stop)
            if low < high:
                part = piece.samples[low - piece.first : high - piece.first]
                samples[low - first : high - first] = part
        return samples


class PulseBuffer:
    """Times are seconds of its stream."""

    def __init__(self, from_s: float) -> None:
        self._waves: dict[tuple[PulseKind, str], _WaveBuffer] = {}
        self._from_s = from_s

    def __bool__(self) -> bool:
        return bool(self._waves)

    def put(self, channel: Channel, start_s: float) -> None:
        """Take a piece at this time, whatever its own."""
        key = _key(channel)
        if key not in self._waves and len(self._waves) >= _MOST_WAVES:
            return
        wave = self._wave_of(channel) or _WaveBuffer(channel.rate_hz)
        wave.put(start_s, _usable(channel.samples))
        wave.forget_before(self._from_s)
        self._waves[key] = wave

    def contradicts(self, channel: Channel, start_s: float) -> bool:
        """Whether the channel has other samples for some of this time."""
        wave = self._wave_of(channel)
        return wave is not None and wave.differs_from(start_s, _usable(channel.samples))

    def discard_until(self, time_s: float) -> None:
        """Drop all that is here, and take nothing from before this time."""
        self._waves, self._from_s = {}, max(self._from_s, time_s)

    def read(self, start_s: int, end_s: float) -> tuple[PulseWave, ...]:
        """For the next step."""
        waves = []
        for key, wave in sorted(self._waves.items()):
            wave.forget_before(start_s - HISTORY_S)
            if found := wave.resampled(start_s, end_s):
                waves.append(PulseWave(*key, *found))
            elif not wave.pieces:
                del self._waves[key]
        return tuple(waves)

    def _wave_of(self, channel: Channel) -> _WaveBuffer | None:
        wave = self._waves.get(_key(channel))
        # Rates worked out from rounded timestamps wobble a little.
        return wave if wave and math.isclose(wave.rate_hz, channel.rate_hz, rel_tol=0.005) else None


def pulse_channels(channels: Iterable[Channel]) -> list[Channel]:
    return [each for each in channels if each.kind in PULSE_KINDS and len(each.samples)]


def _key(channel: Channel) -> tuple[PulseKind, str]:
    return "pleth" if channel.kind == "pleth" else "pressure", channel.name


def _usable(samples: Samples) -> Samples:
    """A copy in which an absurd sample is a missing one."""
    return np.where(np.abs(samples) < _LARGEST_SAMPLE, samples, np.nan).astype(np.float32)
