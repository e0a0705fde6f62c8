"""Warning of the mistakes in a library user's signal that would pass for findings, or for none."""

import math
import warnings
from collections.abc import Iterable
from typing import get_args, get_type_hints

import numpy as np

from ..core.messages import Channel, Samples
from ..signal.stream import LONGEST_GAP_S

_KINDS = get_args(get_type_hints(Channel)["kind"])
_WINDOW_S = 4
_TALLEST_V = 0.02
"""No ECG is 20 mV tall, so a taller signal is not in volts."""
_SMALLEST_V = 0.0001
_QRS_STEEPNESS = 8
"""Times the median slope. The steepest of Gaussian noise is about five times it."""
_FEWEST_LEVELS = 25
"""Within `_TALLEST_V`, millivolts from a converter with steps of 1 µV have 21 levels at most."""


class InputChecks:
    def __init__(self) -> None:
        self._unit_is_settled = False
        self._held: dict[str, Samples] = {}

    def look_at(self, channels: Iterable[Channel]) -> None:
        in_volts = None
        for channel in channels:
            if channel.kind not in _KINDS:
                _warn(
                    f"Channel {channel.name} is left out, as its kind {channel.kind!r} is unknown. "
                    f"Choose from: {', '.join(_KINDS)}."
                )
            elif channel.kind == "ecg" and not self._unit_is_settled and self._is_in_volts(channel):
                in_volts = channel
        if in_volts and not self._unit_is_settled:
            self._unit_is_settled = True
            _warn(
                f"Lead {in_volts.name} looks like an ECG in volts, which reads as asystole. "
                "Give millivolts: multiply by 1000."
            )

    def _is_in_volts(self, channel: Channel) -> bool:
        """A true asystole is tiny too, but it is flat, coarsely stepped or mere noise."""
        held = np.append(self._held.get(channel.name, ()), channel.samples).astype(np.float32)
        held = self._held[channel.name] = held[np.isfinite(held)]
        if len(held) < _WINDOW_S * channel.rate_hz:
            return False
        del self._held[channel.name]
        height, slopes = np.ptp(held), np.abs(np.diff(held))
        self._unit_is_settled = bool(height > _TALLEST_V)
        return bool(
            _SMALLEST_V < height <= _TALLEST_V
            and slopes.max() > _QRS_STEEPNESS * np.median(slopes)
            and len(np.unique(held)) >= _FEWEST_LEVELS
        )


def without_stray_leads(channels: list[Channel], reached_epoch_s: float | None) -> list[Channel]:
    """Without a lead that starts long after the others end, as steps would be cut up to it."""
    if all(channel.start == channels[0].start for channel in channels[1:]):
        return channels
    ecg = sorted((each for each in channels if each.kind == "ecg"), key=lambda each: each.start)
    end_s, leads, strays = reached_epoch_s or -math.inf, set[str](), set[Channel]()
    for channel in ecg:
        start_s = channel.start.timestamp()
        if leads and channel.name not in leads and start_s - end_s > LONGEST_GAP_S:
            _warn(f"Lead {channel.name} is left out, as it is dated long after the others.")
            strays.add(channel)
        else:
            end_s = max(end_s, start_s + channel.duration_s)
            leads.add(channel.name)
    return [channel for channel in channels if channel not in strays]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
