"""Numeric arrays, read strictly and fast."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import WardbeatError

from .units import parse_number

MAX_SAMPLES = 1_000_000


def parse_samples(text: str, separator: str, channel: str) -> NDArray[np.float64]:
    """Read separated numbers, with NaN for the empty ones."""
    if not text:
        return np.empty(0)
    data = f"^{text.replace(separator, '^')}^".encode()
    if len(data) > MAX_SAMPLES and data.count(b"^") - 1 > MAX_SAMPLES:
        raise WardbeatError(
            f"Channel {channel} has over {MAX_SAMPLES:,} samples. Send shorter messages."
        )
    if separator == "^" or "^" not in text:
        for read in (_whole_numbers, _decimals):
            with suppress(ValueError):
                return read(data)
    position = next(
        (
            number
            for number, value in enumerate(text.split(separator), 1)
            if value not in ("", '""') and (parse_number(value) is None or not value.isascii())
        ),
        1,
    )
    raise WardbeatError(
        f"Sample {position} of channel {channel} is not a number. OBX-5 must hold only numbers "
        f"separated by {separator}, with nothing in the place of a missing one."
    )


def _whole_numbers(data: bytes) -> NDArray[np.float64]:
    """The usual case, and several times faster. These are the faults that NumPy lets pass."""
    if data.translate(None, b"0123456789-^") or b"-^" in data or data.endswith(b"^^"):
        raise ValueError("not whole numbers")
    return np.fromstring(data[1:-1], np.int64, sep="^").astype(np.float64)


def _decimals(data: bytes) -> NDArray[np.float64]:
    data = data.replace(b'^""', b"^")
    if data.translate(None, b"0123456789-+.eE ^"):
        raise ValueError("not decimals")
    # Twice, because neighbouring empty samples share a separator.
    data = data.replace(b"^^", b"^nan^").replace(b"^^", b"^nan^")
    samples = np.loadtxt([data[1:-1].decode()], delimiter="^", comments=None, ndmin=1)
    if np.isinf(samples).any():
        raise ValueError("not finite")
    return samples
