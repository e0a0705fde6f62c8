"""The troubles by name."""

from collections.abc import Callable
from typing import NamedTuple


class Entry(NamedTuple):
    group: str
    apply: Callable
    options: dict[str, tuple]
    """The values that each may take, with the simplest first."""
    from_start: bool
    """It is how the ward is set up, and has no time of its own."""


CATALOGUE: dict[str, Entry] = {}


def trouble(*, from_start=False, **options):
    def register(function):
        group = function.__module__.rpartition(".")[2]
        CATALOGUE[function.__name__] = Entry(group, function, options, from_start)
        return function

    return register
