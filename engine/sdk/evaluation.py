"""Evaluation tasks: scoring a plugin against labels of its own kind."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..core.results import Results

Score = TypeVar("Score")


class Span(NamedTuple):
    """A stretch of time, in seconds from the first sample."""

    start_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def touches(self, other: "Span") -> bool:
        return self.start_s <= other.end_s and other.start_s <= self.end_s


@dataclass(frozen=True, eq=False)
class Reference:
    """What the annotators of a record found in it."""

    beats_s: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    labels: NDArray[np.str_] = field(default_factory=lambda: np.zeros(0, "U1"))
    """The AAMI class of each beat."""
    rhythms: dict[str, list[Span]] = field(default_factory=dict)
    """By their WFDB names. Ventricular flutter and fibrillation are both VF."""
    artefacts_s: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    """Marks of noise, artefacts and missed beats. A beat may have gone unmarked around each."""
    audited: bool = True
    """False for beats from a file that by convention holds a program's uncorrected output."""


class EvaluationRecord(Protocol):
    """A WFDB record, as `evaluate` hands it to a task. Only wardbeat implements this."""

    @property
    def name(self) -> str: ...

    @property
    def row(self) -> Mapping[str, str]:
        """Its line of RECORDS.csv, if the folder has one."""

    @property
    def lead(self) -> str | None:
        """As given with `--lead`."""

    @property
    def annotator(self) -> str | None:
        """As given with `--annotator`."""

    @property
    def reference(self) -> Reference:
        """Its annotations, read on first use."""

    def file(self, extension: str) -> Path:
        """Such as `file("hea")`. It may not exist."""

    def analyse(
        self,
        settings: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        whole_minutes: bool = False,
        annotated_beats: bool = False,
    ) -> Results:
        """Run the task's plugins on it, with `settings` by plugin laid over the user's.

        `whole_minutes` fills the last minute up with missing samples, so that it is measured too.
        `annotated_beats` lets the reference's beats stand in where there is no signal file.
        """


@dataclass(frozen=True)
class EvaluationTask(Generic[Score]):
    """What `wardbeat evaluate --task NAME` runs."""

    name: str
    score: Callable[[EvaluationRecord], Score]
    """Raises `WardbeatError` for a bad record. With `--jobs`, it and its result are pickled."""
    summarise: Callable[[list[Score]], dict[str, Any]]
    """The figures of all scored records, which `--json` prints."""
    describe: Callable[[dict[str, Any]], str]
    """The same figures for people."""
    _: KW_ONLY
    plugins: tuple[str, ...] = ()
    """The plugins to enable. Default: the one that has the task's name."""
    select: Callable[[list[EvaluationRecord]], list[EvaluationRecord]] = list
    """Chooses among the folder's records, or refuses the folder with `WardbeatError`."""
