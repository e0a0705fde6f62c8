"""A picture of a message's channels, to check lead, scale and rate by eye."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wardbeat.adapters.common.decoded import Decoded, DecodedChannel
from wardbeat.engine import WardbeatError

_FORMATS = (".png", ".svg", ".pdf")
_COLOURS = {
    "ecg": "black",
    "accelerometer": "tab:blue",
    "pleth": "tab:cyan",
    "pressure": "tab:red",
    "other": "grey",
}
_MAX_ROWS = 32


def draw(results: list[Decoded], path: Path) -> None:
    """One row for each signal, with those that are analysed on top."""
    if path.suffix.lower() not in _FORMATS:
        raise WardbeatError(f"Cannot draw {path}. End its name with {', '.join(_FORMATS)}.")
    signals: dict[object, list[DecodedChannel]] = {}
    for decoded in results:
        for channel in decoded.channels:
            key = (decoded.patient, decoded.location, channel.kind, channel.name, channel.unit)
            signals.setdefault(key, []).append(channel)
    if not signals:
        raise WardbeatError("The message holds no waveform to draw. Leave --plot out.")
    rows = sorted(signals.values(), key=lambda pieces: list(_COLOURS).index(pieces[0].kind))
    figure = Figure(figsize=(11, 0.9 + 1.1 * len(rows[:_MAX_ROWS])), layout="constrained")
    if len(rows) > _MAX_ROWS:
        figure.suptitle(f"The first {_MAX_ROWS} of {len(rows)} signals")
    rows = rows[:_MAX_ROWS]
    column = figure.subplots(len(rows), squeeze=False, sharex=True)[:, 0]
    for axes, pieces in zip(column, rows, strict=True):
        _draw_signal(axes, pieces)
    timed = all(piece.rate_hz for pieces in rows for piece in pieces)
    column[-1].set_xlabel("Seconds" if timed else "Seconds, or samples where no rate is stated")
    try:
        figure.savefig(path)
    except OSError as error:
        raise WardbeatError(f"Cannot write {path}: {error.strerror}. Check the folder.") from None


def _draw_signal(axes: Axes, pieces: list[DecodedChannel]) -> None:
    first = pieces[0]
    for piece in pieces:
        offset_s = (piece.start - first.start).total_seconds() if piece.start and first.start else 0
        times_s = offset_s + np.arange(piece.samples.size) / (piece.rate_hz or 1)
        axes.plot(times_s, piece.samples, color=_COLOURS[piece.kind], linewidth=0.8)
    notes = [first.name or first.kind, f"{first.rate_hz:g} Hz" if first.rate_hz else "no rate"]
    if first.kind == "other":
        notes.append("not analysed")
    if not any(np.isfinite(piece.samples).any() for piece in pieces):
        notes.append("every sample is missing")
    # Without parse_math, dollar signs in a sender's text would be read as a formula.
    axes.set_title(", ".join(notes), loc="left", fontsize=9, pad=2, parse_math=False)
    axes.set_ylabel(first.unit or "no unit", fontsize=9, parse_math=False)
    axes.tick_params(labelsize=8)
    axes.margins(x=0)
    axes.grid(alpha=0.3)
