"""Sharing one call of NumPy or of a network between many steps.

No result may depend on what else is in the batch, to the last bit: a recovery must find exactly
what was found before. So a matrix product's size may follow the number of leads, but never the
size of the batch.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from ..core.messages import Samples
from .step import Step

T = TypeVar("T")


class cached_per_step(Generic[T]):
    """Decorates a function from a list of steps to a result for each, from their signal alone.

    Call it with one step. It computes each step's result once, and keeps it in `step.cache`.
    """

    def __init__(self, compute: Callable[[Sequence[Step]], Iterable[T]]) -> None:
        self._compute = compute

    def __call__(self, step: Step) -> T:
        if self not in step.cache:
            self.prepare([step])
        result: T = step.cache[self]
        return result

    def prepare(self, steps: Iterable[Step]) -> None:
        """For `Detector.prepare`: compute the results of many steps in one call."""
        if new := [step for step in steps if self not in step.cache]:
            for step, result in zip(new, self._compute(new), strict=True):
                step.cache[self] = result


class _Sliceable(Protocol):
    def __getitem__(self, rows: slice, /) -> Any: ...


Rows = TypeVar("Rows", bound=_Sliceable)


def batch_leads(compute: Callable[[Samples], Rows], signals: Sequence[Samples]) -> list[Rows]:
    """Call `compute` once on the leads of all the signals, and return each signal's own rows.

    The signals are equally long. `compute` returns a row for each lead, from that lead alone.
    """
    rows = compute(np.concatenate(signals))
    return [rows[first:stop] for first, stop in pairwise([0, *accumulate(map(len, signals))])]


class SequenceItem(Protocol):
    """One input of a recurrent model."""

    @property
    def stream(self) -> Hashable: ...

    @property
    def lead_count(self) -> int: ...

    def follows(self, before: Self) -> bool:
        """Whether it can be taken without first knowing the outcome of the one before."""


Item = TypeVar("Item", bound=SequenceItem)


def batch_sequences(items: Iterable[Item]) -> Iterator[list[list[Item]]]:
    """Group a recurrent model's inputs into batches, which must be run in the order given.

    A batch has a row for each stream, all as long and of as many leads. An item has a hashable
    `stream`, such as the model's state, a `lead_count`, and `follows(before)`, which says whether
    it can be run without first knowing the outcome of the item before it.
    """
    runs: dict[Hashable, list[list[Item]]] = defaultdict(list)
    for item in items:
        own = runs[item.stream]
        if own and item.lead_count == own[-1][-1].lead_count and item.follows(own[-1][-1]):
            own[-1].append(item)
        else:
            own.append([item])
    batches: dict[tuple[int, int, int], list[list[Item]]] = defaultdict(list)
    for own in runs.values():
        for turn, run in enumerate(own):
            batches[turn, len(run), run[0].lead_count].append(run)
    return (batches[key] for key in sorted(batches))
