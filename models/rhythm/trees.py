"""Boosted trees as plain arrays, so that analysis needs no scikit-learn."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import Samples

DEPTH = 6


class Trees(NamedTuple):
    """A row for each node of every tree. A leaf is its own two children."""

    feature: NDArray[np.int32]
    threshold: NDArray[np.float64]
    children: NDArray[np.int32]
    value: Samples
    roots: NDArray[np.int32]
    """A row for each round of boosting, and a column for each class."""
    prior: Samples

    @classmethod
    def of(cls, booster: Any) -> Self:
        """From a `HistGradientBoostingClassifier`, which has no public view of its trees."""
        trees = [tree.nodes for each_round in booster._predictors for tree in each_round]
        sizes = [len(tree) for tree in trees]
        nodes, roots = np.concatenate(trees), np.cumsum(sizes) - sizes
        children = np.array([nodes["left"], nodes["right"]]) + np.repeat(roots, sizes)
        return cls(
            nodes["feature_idx"].astype(np.int32),
            nodes["num_threshold"],
            np.where(nodes["is_leaf"], np.arange(len(nodes)), children).T.astype(np.int32),
            nodes["value"].astype(np.float32),
            roots.reshape(booster.n_iter_, -1).astype(np.int32),
            booster._baseline_prediction[0].astype(np.float32),
        )

    def probabilities(self, summary: Samples) -> Samples:
        nodes = self.roots
        for _ in range(DEPTH):
            right = summary[self.feature[nodes]] > self.threshold[nodes]
            nodes = self.children[nodes, right.astype(int)]
        odds = np.exp(self.prior + self.value[nodes].sum(axis=0))
        return np.asarray(odds / odds.sum())


@cache
def load(path: Path) -> Trees:
    with np.load(path) as arrays:
        return Trees(**arrays)
