"""Python's collector of reference cycles, set for wardbeat's own processes."""

import atexit
import gc


def collect_less_often() -> None:
    """By default it takes a tenth of the time of a start or of a busy ward, and finds little."""
    gc.set_threshold(20_000, 20, 20)
    atexit.register(gc.freeze)
