"""The numbers in a SampledData, and their rate."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import Samples, WardbeatError

from .elements import SampledData

MAX_CHANNELS = 32
MAX_SLOTS_PER_OFFSET = 4

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_NO_VALUE = frozenset("EULeul")
_NOT_NUMERIC = re.compile(r"[^0-9eE.+-]")
# Split a piece at a time, as a list of all the words would take twenty times the text's room.
_PIECE = re.compile(r".{1,65536}\S*", re.DOTALL)


def read_samples(sampled: SampledData, scale: float) -> tuple[Samples, float | None]:
    """One row per dimension, with NaN for what has no value, and the seconds between samples."""
    if not 1 <= sampled.dimensions <= MAX_CHANNELS:
        raise WardbeatError(f"SampledData.dimensions must be 1 to {MAX_CHANNELS}. Correct it.")
    origin = sampled.origin.value or 0
    try:
        with np.errstate(over="raise", invalid="raise"):
            values = np.concatenate(
                [
                    ((origin + sampled.factor * data) * scale).astype(np.float32)
                    for data in _numbers(sampled.data, "data", coded=bool(sampled.code_map))
                ]
            )
    except FloatingPointError:
        raise WardbeatError("A sample is absurdly large. Check origin, factor and data.") from None
    if values.size % sampled.dimensions:
        raise WardbeatError(
            f"SampledData holds {values.size} values, which {sampled.dimensions} dimensions do "
            "not divide. Send one value for each dimension at each instant, with E for none."
        )
    rows = np.ascontiguousarray(values.reshape(-1, sampled.dimensions).T)
    if sampled.offsets:
        rows, step = _on_a_grid(rows, np.concatenate([*_numbers(sampled.offsets, "offsets")]))
        return rows, _checked(step * _unit_s(sampled))
    if sampled.interval is not None:
        return rows, _checked(sampled.interval * _unit_s(sampled))
    return rows, None if sampled.period is None else _checked(sampled.period / 1000)


def _numbers(text: str, element: str, coded: bool = False) -> Iterator[NDArray[np.float64]]:
    """Values out of range are missing too, since senders disagree on what the limits are in."""
    for piece in _PIECE.finditer(text or " "):
        words = piece[0].split()
        gaps = _NO_VALUE | {word for word in words if word[0].isalpha()} if coded else _NO_VALUE
        try:
            numbers = np.array(["nan" if word in gaps else word for word in words], np.float64)
        except ValueError:
            numbers = None
        # NumPy also takes "nan" and "1_0".
        odd = _NOT_NUMERIC.search("".join([word for word in words if word not in gaps]))
        if numbers is None or odd or np.isinf(numbers).any():
            raise WardbeatError(
                f"SampledData.{element} holds something that is not a number. "
                "Send decimals, or E, U and L, with spaces between."
            )
        yield numbers


def _unit_s(sampled: SampledData) -> float:
    if sampled.interval_unit not in _SECONDS:
        raise WardbeatError(
            f"SampledData.intervalUnit is no unit of time. Send one of {', '.join(_SECONDS)}."
        )
    return _SECONDS[sampled.interval_unit]


def _checked(spacing_s: float) -> float:
    if not 1e-9 <= spacing_s <= 3600:
        raise WardbeatError(
            f"Samples cannot be {spacing_s:g} s apart. Correct the period, which is in "
            "milliseconds, or the interval."
        )
    return spacing_s


def _on_a_grid(rows: Samples, offsets: NDArray[np.float64]) -> tuple[Samples, float]:
    """Put samples at their offsets from the start, with NaN in the slots that are skipped."""
    uneven = WardbeatError(
        "SampledData.offsets must give each sample a time, rising in even steps with few gaps. "
        "Resample at the sender, and send an interval."
    )
    if offsets.size != rows.shape[1] or offsets.size < 2 or not 0 <= offsets[0] < 1e15:
        raise uneven
    steps = np.diff(offsets)
    if not (np.all(steps > 1e-12) and offsets[-1] < 1e15):
        raise uneven
    # Offsets are rounded, so the step is found from the whole span and not from a typical pair.
    usual_step = steps[steps < 1.75 * np.median(steps)].mean()
    step = (offsets[-1] - offsets[0]) / np.rint(steps / usual_step).sum()
    slots = np.rint((offsets - offsets[0]) / step) + np.rint(offsets[0] / step)
    if np.any(np.diff(slots) < 1) or slots[-1] >= MAX_SLOTS_PER_OFFSET * offsets.size:
        raise uneven
    grid = np.full((len(rows), int(slots[-1]) + 1), np.nan, np.float32)
    grid[:, slots.astype(np.intp)] = rows
    return grid, float(step)
