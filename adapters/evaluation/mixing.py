"""Noise, motion or pulse from another recording, laid over the one being scored."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

import numpy as np
import wfdb
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from wardbeat.adapters.common.pulses import PULSE_KINDS
from wardbeat.adapters.common.signals import gs_per
from wardbeat.adapters.common.spans import covered
from wardbeat.adapters.recordings import Recording
from wardbeat.engine import Channel, Samples, Span, WardbeatError

_START = datetime.fromtimestamp(0, UTC)
_PIECE_S = 60
_NOISE_TURN_S = 120
_QRS_S, _LONGEST_RR_S = 0.1, 2.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Mixed in as WFDB's nst does: for two minutes in every four, at a stated ratio."""

    samples: Samples
    """A row for each channel, of unit power."""
    rate_hz: float
    snr_db: float

    @classmethod
    def read(cls, path: Path, skip_s: float, snr_db: float) -> Self:
        record = _read(path, skip_s)
        samples, second = np.nan_to_num(record.p_signal.T), round(record.fs)
        seconds = samples[:, : samples.shape[1] // second * second].reshape(
            len(samples), -1, second
        )
        # Drift that is slower than a second does not count towards the power.
        level = np.sqrt(seconds.var(axis=2).mean(axis=1, keepdims=True))
        if not level.all():
            raise WardbeatError(f"{path} has a flat channel. Give --noise a record of noise.")
        return cls((samples - samples.mean(axis=1, keepdims=True)) / level, record.fs, snr_db)

    def spans(self, duration_s: float) -> list[Span]:
        starts_s = range(_NOISE_TURN_S, math.ceil(duration_s), 2 * _NOISE_TURN_S)
        return [Span(start_s, min(start_s + _NOISE_TURN_S, duration_s)) for start_s in starts_s]

    def add(self, channel: Channel, row: int, qrs_mv: float) -> Channel:
        """The signal's power is taken as an eighth of the square of its QRS height."""
        start_s = (channel.start - _START).total_seconds()
        times_s = start_s + np.arange(len(channel.samples)) / channel.rate_hz
        noise = self.samples[row % len(self.samples)]
        # The noise's clock stops between turns, so that all of it gets used.
        clock_s = times_s - (times_s // (2 * _NOISE_TURN_S) + 1) * _NOISE_TURN_S
        played = np.interp(clock_s * self.rate_hz % len(noise), np.arange(len(noise)), noise)
        played *= covered(times_s, self.spans(start_s + channel.duration_s))
        level_mv = qrs_mv / math.sqrt(8) / 10 ** (self.snr_db / 20)
        return replace(channel, samples=(channel.samples + level_mv * played).astype(np.float32))


@dataclass(frozen=True, eq=False)
class AddedMotion:
    """Another person's acceleration in g, played in a loop."""

    samples: Samples
    rate_hz: float

    @classmethod
    def read(cls, path: Path, skip_s: float) -> Self:
        record = _read(path, skip_s)
        scales = [gs_per(unit) for unit in record.units]
        axes = [row * scale for row, scale in zip(record.p_signal.T, scales, strict=True) if scale]
        if not 1 <= len(axes) <= 3:
            raise WardbeatError(f"{path} has no accelerometer. Give --motion a record with one.")
        return cls(np.array(axes, np.float32), record.fs)

    def channels(self, start_s: float) -> list[Channel]:
        first, stop = (math.ceil(s * self.rate_hz) for s in (start_s, start_s + _PIECE_S))
        start = _START + timedelta(seconds=first / self.rate_hz)
        rows = self.samples.take(np.arange(first, stop), axis=1, mode="wrap")
        return [
            Channel("accelerometer", axis, self.rate_hz, start, row)
            for axis, row in zip("XYZ", rows, strict=False)
        ]


def pieces(
    recording: Recording,
    noise: Noise | None = None,
    motion: AddedMotion | None = None,
    pulse: Recording | None = None,
) -> Iterator[list[Channel]]:
    """The recording a minute at a time, with the noise added, and the others for its own."""
    pulses = pulse.chunks(_PIECE_S, _START) if pulse else None
    heights_mv = _qrs_heights_mv(recording) if noise else {}
    for index, channels in enumerate(recording.chunks(_PIECE_S, _START)):
        ecg = [channel for channel in channels if channel.kind == "ecg"]
        if noise:
            ecg = [noise.add(lead, row, heights_mv[lead.name]) for row, lead in enumerate(ecg)]
        own_motion = [channel for channel in channels if channel.kind == "accelerometer"]
        own_pulse = [channel for channel in channels if channel.kind in PULSE_KINDS]
        yield [
            *ecg,
            *(motion.channels(index * _PIECE_S) if motion else own_motion),
            *(next(pulses, ()) if pulses else own_pulse),
        ]


def _qrs_heights_mv(recording: Recording) -> dict[str, float]:
    """Each lead's typical peak-to-peak QRS height in the first five minutes."""
    heights_mv = {}
    for lead in next(recording.chunks(300, _START)):
        samples, width = np.nan_to_num(lead.samples), max(round(_QRS_S * lead.rate_hz), 1)
        swings = maximum_filter1d(samples, width) - minimum_filter1d(samples, width)
        starts = np.arange(0, len(swings), round(_LONGEST_RR_S * lead.rate_hz))
        heights_mv[lead.name] = float(np.median(np.maximum.reduceat(swings, starts)))
    return heights_mv


def _read(path: Path, skip_s: float) -> Any:
    try:
        record = wfdb.rdrecord(str(path).removesuffix(".hea"))
        record.p_signal = record.p_signal[round(skip_s * record.fs) :]
    except Exception:  # The library has no error type of its own.
        raise WardbeatError(f"Cannot read {path}. Name a WFDB record with its signal.") from None
    if len(record.p_signal) < record.fs:
        raise WardbeatError(f"{path} ends before {skip_s + 1:g} s. Give a smaller --skip-s.")
    return record
