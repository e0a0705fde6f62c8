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

from wardbeat.engine import Samples, Step

T = TypeVar("T")


class Cached(Generic[T]):
    """Decorates a function of many steps' signal, so that it runs once for each step."""

    def __init__(self, compute: Callable[[Sequence[Step]], Iterable[T]]) -> None:
        self._compute = compute

    def __call__(self, step: Step) -> T:
        if self not in step.cache:
            self.prepare([step])
        result: T = step.cache[self]
        return result

    def prepare(self, steps: Iterable[Step]) -> None:
        if new := [step for step in steps if self not in step.cache]:
            for step, result in zip(new, self._compute(new), strict=True):
                step.cache[self] = result


class _Sliceable(Protocol):
    def __getitem__(self, rows: slice, /) -> Any: ...


Rows = TypeVar("Rows", bound=_Sliceable)


def by_lead(compute: Callable[[Samples], Rows], signals: Sequence[Samples]) -> list[Rows]:
    """Apply a function of rows to those of all the signals, and part the results again."""
    rows = compute(np.concatenate(signals))
    return [rows[first:stop] for first, stop in pairwise([0, *accumulate(map(len, signals))])]


class InSequence(Protocol):
    """One input of something that has a memory."""

    @property
    def memory(self) -> Hashable: ...

    @property
    def lead_count(self) -> int: ...

    def follows(self, before: Self) -> bool:
        """Whether it can be taken without first knowing the outcome of the one before."""


Item = TypeVar("Item", bound=InSequence)


def in_blocks(items: Iterable[Item]) -> Iterator[list[list[Item]]]:
    """Blocks with a row for each memory, all as long and of as many leads. Take them in order."""
    runs: dict[Hashable, list[list[Item]]] = defaultdict(list)
    for item in items:
        own = runs[item.memory]
        if own and item.lead_count == own[-1][-1].lead_count and item.follows(own[-1][-1]):
            own[-1].append(item)
        else:
            own.append([item])
    blocks: dict[tuple[int, int, int], list[list[Item]]] = defaultdict(list)
    for own in runs.values():
        for turn, run in enumerate(own):
            blocks[turn, len(run), run[0].lead_count].append(run)
    return (blocks[key] for key in sorted(blocks))
