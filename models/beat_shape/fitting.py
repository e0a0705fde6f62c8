"""Finding the ten Gaussians of a real beat."""

from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples

from .gaussians import AMPLITUDE, GAUSSIANS, POSITION, WIDTH, Shape, unit_gaussians, voltage_mv

Floats: TypeAlias = NDArray[np.float64]

SPAN = np.arange(-70, 105)
"""The samples around a beat that are fitted: from 280 ms before it to 420 ms after."""
SPAN_S = SPAN / ECG_RATE_HZ

_WIDTHS_S = (0.004, 0.007, 0.012, 0.02, 0.033, 0.055, 0.09)
_LEAST = np.array([SPAN_S[0] - 0.05, 0.003, -np.inf])
_MOST = np.array([SPAN_S[-1] + 0.1, 0.2, np.inf])
_RIDGE = 1e-3
"""Against pairs of huge Gaussians that all but cancel."""
_MOST_ROUNDS = 25
_SETTLED = 0.003
"""A round that gains less than this share of the error is the last."""


class Fit(NamedTuple):
    shape: Shape
    """In order of position."""
    correlation: float
    squared_error: float
    """As a share of the beat's variance."""


def fit(beat_mv: Samples) -> Fit:
    """The shape nearest to one lead's samples at `SPAN`, whatever the level of their baseline."""
    target = _centred(beat_mv.astype(float))
    shape = _refined(_outline(target), target)
    model = _centred(voltage_mv(shape, SPAN_S))
    energy = target @ target + 1e-12
    return Fit(
        shape[shape[:, POSITION].argsort()],
        float(model @ target / np.sqrt(energy * (model @ model) + 1e-24)),
        float(np.sum((model - target) ** 2) / energy),
    )


def _outline(target: Floats) -> Shape:
    """Take in turn the Gaussian of a fixed grid that best explains what the others leave."""
    grid, waves = _grid()
    chosen: list[int] = []
    basis = np.zeros((GAUSSIANS, len(target)), np.float32)
    gains, unexplained = waves @ target.astype(np.float32), np.full(len(waves), 1.02, np.float32)
    for row in basis:
        chosen.append(int(np.argmax(gains * gains / unexplained)))
        row += waves[chosen[-1]] - basis.T @ (basis @ waves[chosen[-1]])
        row /= np.sqrt(row @ row) + 1e-9
        overlaps = waves @ row
        gains -= overlaps * np.float32(row @ target)
        unexplained -= overlaps * overlaps
    shape = grid[chosen]
    columns = _centred(unit_gaussians(shape, SPAN_S))
    normal = columns.T @ columns + _RIDGE * np.eye(GAUSSIANS)
    shape[:, AMPLITUDE] = np.linalg.solve(normal, columns.T @ target)
    return shape


@cache
def _grid() -> tuple[Shape, Samples]:
    """Gaussians of every width and position, and the samples of each as a unit vector."""
    grid = np.array(
        [
            (position_s, width_s, 1)
            for width_s in _WIDTHS_S
            for position_s in np.arange(SPAN_S[0], SPAN_S[-1], max(width_s / 2, 1 / ECG_RATE_HZ))
        ]
    )
    waves = _centred(unit_gaussians(grid, SPAN_S)).T
    return grid, np.ascontiguousarray(waves / np.linalg.norm(waves, axis=1, keepdims=True), "f4")


def _refined(shape: Shape, target: Floats) -> Shape:
    """Levenberg-Marquardt. Importing SciPy's would hold up every bed for half a second."""
    ridge = np.repeat([0, 0, _RIDGE], GAUSSIANS)
    columns, residual, error = _tried(shape, target)
    damping = 0.01
    for _ in range(_MOST_ROUNDS):
        distances = (SPAN_S[:, np.newaxis] - shape[:, POSITION]) / shape[:, WIDTH]
        by_position = columns * distances * (shape[:, AMPLITUDE] / shape[:, WIDTH])
        slopes = _centred(np.concatenate([by_position, by_position * distances, columns], axis=1))
        normal = slopes.T @ slopes
        damped = normal + np.diag(ridge + damping * normal.diagonal() + 1e-9)
        change = np.linalg.solve(damped, slopes.T @ residual - ridge * shape.T.ravel())
        moved = np.minimum(np.maximum(shape + change.reshape(3, -1).T, _LEAST), _MOST)
        trial = _tried(moved, target)
        if trial[2] >= error:
            damping *= 6
            continue
        gain = 1 - trial[2] / error
        shape, (columns, residual, error), damping = moved, trial, damping / 3
        if gain < _SETTLED:
            break
    return shape


def _tried(shape: Shape, target: Floats) -> tuple[Floats, Floats, float]:
    """The shape's Gaussians, what it leaves of the target, and the error that is minimised."""
    columns, amplitudes = unit_gaussians(shape, SPAN_S), shape[:, AMPLITUDE]
    residual = target - _centred(columns @ amplitudes)
    return columns, residual, float(residual @ residual + _RIDGE * amplitudes @ amplitudes)


def _centred(columns: Floats) -> Floats:
    return np.asarray(columns - columns.sum(axis=0) / len(columns))
