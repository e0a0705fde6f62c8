"""The shipped predictor: each feature adds to the log odds through a curve of its own."""

import math
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

import numpy as np
from pydantic import BaseModel, TypeAdapter

from wardbeat.engine import weights_fingerprint

from . import Event
from .features import Feature

T = TypeVar("T")

MODEL = Path(__file__).with_name("curves.json")
FINGERPRINT = weights_fingerprint(MODEL)

_MOST_PATTERNS = 3
_SUREST = 0.99
"""A risk of 1 is kept for an event that is under way."""


class Risk(NamedTuple):
    probability: float
    patterns: str
    """What moved it most."""

    @classmethod
    def of(cls, log_odds: float, patterns: Iterable[str]) -> Self:
        return cls(min((1 + math.tanh(log_odds / 2)) / 2, _SUREST), "; ".join(patterns))


def greatest(shares: dict[T, float]) -> list[T]:
    """The few that move a score most, up or down."""
    return sorted(shares, key=lambda pattern: -abs(shares[pattern]))[:_MOST_PATTERNS]


class Curves(BaseModel, defer_build=True):
    usual_log_odds: float
    points: dict[str, tuple[list[float], list[float]]]
    """By feature: some of its values, and what each adds to the log odds."""

    def risk(self, found: dict[str, Feature]) -> Risk:
        added = {
            name: float(np.interp(found[name].value, *curve)) for name, curve in self.points.items()
        }
        patterns = (
            f"{name} {found[name].value:.1f}{found[name].unit} (odds x{math.exp(added[name]):.2f})"
            for name in greatest(added)
        )
        return Risk.of(self.usual_log_odds + sum(added.values()), patterns)


FILE_FORMAT = TypeAdapter(dict[Event, Curves], config={"defer_build": True})


@cache
def shipped() -> dict[Event, Curves]:
    return FILE_FORMAT.validate_json(MODEL.read_bytes())
