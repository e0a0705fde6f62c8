"""A heartbeat as a sum of ten Gaussians, after McSharry et al. (2003).

A shape is an array of ten rows: position in seconds from the R peak, width (standard deviation)
in seconds, and amplitude in mV. The simulator draws beats with it, and `fitting` finds the shape
of a real one. In a synthetic shape, two Gaussians each make P, Q, R, S and T, so that a wave
can be skewed, notched or biphasic. A fitted shape puts them wherever they are needed.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Shape: TypeAlias = NDArray[np.float64]

GAUSSIANS = 10
POSITION, WIDTH, AMPLITUDE = range(3)
P_WAVE, QRS, T_WAVE = slice(0, 2), slice(2, 8), slice(8, 10)


def voltage_mv(shape: Shape, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The beat at these times from its R peak."""
    voltage: NDArray[np.float64] = unit_gaussians(shape, times_s) @ shape[:, AMPLITUDE]
    return voltage


def unit_gaussians(shape: Shape, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """A column for each Gaussian, at a height of one."""
    distances = (times_s[:, np.newaxis] - shape[:, POSITION]) / shape[:, WIDTH]
    # Far out, the exponential would underflow, which is slow.
    return np.exp(np.maximum(-0.5 * distances * distances, -50))


def at_interval(shape: Shape, rr_s: float) -> Shape:
    """A synthetic shape for 60/min, with its T wave moved as Fridericia's formula has it."""
    moved = shape.copy()
    moved[T_WAVE, :AMPLITUDE] *= rr_s ** (1 / 3)
    return moved


def without_p_wave(shape: Shape) -> Shape:
    changed = shape.copy()
    changed[P_WAVE, AMPLITUDE] = 0
    return changed
