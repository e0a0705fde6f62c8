"""Acceleration, kept until the ECG of the same moment is analysed.

It often comes from another device, earlier or later than the ECG. Steps never wait for it.
"""

import math
from bisect import insort
from typing import NamedTuple

import numpy as np

from ..core.messages import Channel, Samples
from ..sdk.step import HISTORY_S, Motion

_MOST_PIECES = 900


class _Piece(NamedTuple):
    start_epoch_s: float
    end_epoch_s: float
    rate_hz: float
    samples: Samples


class MotionBuffer:
    def __init__(self) -> None:
        self._axes: dict[str, list[_Piece]] = {}

    def add(self, channel: Channel) -> None:
        start = channel.start.timestamp()
        pieces = self._axes.setdefault(channel.name, [])
        piece = _Piece(start, start + channel.duration_s, channel.rate_hz, channel.samples)
        insort(pieces, piece, key=lambda piece: piece.start_epoch_s)
        del pieces[:-_MOST_PIECES]

    def read(self, anchor_epoch_s: float, from_s: float, to_s: float) -> Motion | None:
        """What every axis has delivered of this span of a stream, from the span's start on."""
        axes = []
        for _, pieces in sorted(self._axes.items()):
            while pieces and pieces[0].end_epoch_s < anchor_epoch_s + to_s - 2 * HISTORY_S:
                del pieces[0]
            if due := _within(pieces, anchor_epoch_s + from_s, anchor_epoch_s + to_s):
                axes.append(due)
        if not axes or len(axes) < sum(map(bool, self._axes.values())):
            return None
        rate_hz = axes[0][-1].rate_hz
        arrived_s = min(due[-1].end_epoch_s for due in axes) - anchor_epoch_s
        count = min(
            math.ceil((to_s - from_s) * rate_hz - 1e-3), round((arrived_s - from_s) * rate_hz)
        )
        if count <= 0:
            return None
        samples = np.full((len(axes), count), np.nan, np.float32)
        for row, due in zip(samples, axes, strict=True):
            for piece in due:
                if math.isclose(piece.rate_hz, rate_hz, rel_tol=0.02):
                    at = round((piece.start_epoch_s - anchor_epoch_s - from_s) * rate_hz)
                    part = piece.samples[max(-at, 0) : max(count - at, 0)]
                    row[max(at, 0) : max(at, 0) + len(part)] = part
        samples[np.isinf(samples)] = np.nan
        return Motion(samples, rate_hz)


def _within(pieces: list[_Piece], from_epoch_s: float, to_epoch_s: float) -> list[_Piece]:
    found = []
    for piece in pieces:
        if piece.start_epoch_s >= to_epoch_s:
            break
        if piece.end_epoch_s > from_epoch_s:
            found.append(piece)
    return found
