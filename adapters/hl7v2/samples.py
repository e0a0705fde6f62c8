"""Numeric arrays, read strictly and fast."""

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
    if data.count(b"^") - 1 > MAX_SAMPLES:
        raise WardbeatError(
            f"Channel {channel} has over {MAX_SAMPLES:,} samples. Send shorter messages."
        )
    if separator == "^" or "^" not in text:
        if _is_whole_numbers(data):
            return np.fromstring(data[1:-1], np.int64, sep="^").astype(np.float64)
        if (samples := _decimals(data)) is not None:
            return samples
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


def _is_whole_numbers(data: bytes) -> bool:
    """The usual case, which NumPy reads several times faster but does not check."""
    if data.translate(None, b"0123456789-^"):
        return False
    codes = np.frombuffer(data, np.uint8)
    separator, minus = codes == ord("^"), codes == ord("-")
    no_digits = (separator | minus)[:-1] & separator[1:]
    misplaced_sign = ~separator[:-1] & minus[1:]
    return not (no_digits | misplaced_sign).any()


def _decimals(data: bytes) -> NDArray[np.float64] | None:
    data = data.replace(b'^""', b"^")
    if data.translate(None, b"0123456789-+.eE ^"):
        return None
    # Twice, because neighbouring empty samples share a separator.
    data = data.replace(b"^^", b"^nan^").replace(b"^^", b"^nan^")
    try:
        samples = np.loadtxt([data[1:-1].decode()], delimiter="^", comments=None, ndmin=1)
    except ValueError:
        return None
    return None if np.isinf(samples).any() else samples
