"""The model's input, which the detector and its training share."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

INTERVALS = 48


def irregularity(rr_s: ArrayLike) -> NDArray[np.float32]:
    """For each row of `INTERVALS`, how much they differ from those one to four beats before.

    Bigeminy and trigeminy repeat at one of those lags, and fibrillation at none.
    """
    log_rr = np.log(rr_s)
    changes = [np.abs(log_rr[:, lag:] - log_rr[:, :-lag]) for lag in range(1, 5)]
    quartiles = [np.quantile(each, [0.25, 0.5, 0.75], axis=1).T for each in changes]
    return np.log(np.hstack(quartiles) + 0.01).astype(np.float32)
