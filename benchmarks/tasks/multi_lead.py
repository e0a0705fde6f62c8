"""The headline figures of the `multi_lead` plugin, from the test splits, in two leads and one.

Windows come from all of `vfdb` and from the start of each `mitdb` record. For two minutes in every
four the latter has electrode motion mixed into both leads, and those windows are the noise class.
"""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from wardbeat.adapters.evaluation.folder import Record, list_records
from wardbeat.adapters.evaluation.mixing import Noise
from wardbeat.adapters.evaluation.record_evaluation import Conditions, RecordEvaluation
from wardbeat.adapters.evaluation.tasks import multi_lead
from wardbeat.adapters.evaluation.tasks.confusion import Confusion
from wardbeat.engine import Channel, Profile

MITDB_MINUTES = 14
NOISE_DB, NOISE_TEST_FROM_S = 0, 20 * 60


class Excerpt(RecordEvaluation):
    """An evaluation of a record's first leads, and of its first minutes or all."""

    def __init__(self, record: Record, conditions: Conditions, leads: int, minutes: int | None):
        self._leads, self._minutes = leads, minutes
        super().__init__(record, conditions)

    def signal(self) -> Iterator[list[Channel]]:
        return (minute[: self._leads] for minute in islice(super().signal(), self._minutes))


def compare(leads: int, minutes: int | None, noise: Noise | None, record: Record) -> Confusion:
    trial = Excerpt(
        record, Conditions(Profile.load().only("multi_lead"), noise=noise), leads, minutes
    )
    noisy = noise.spans(trial.results.duration_s) if noise else []
    return multi_lead.compare(trial.reference, trial.results, noisy)


def measure(data: Path, leads: int) -> dict[str, Any]:
    motion = Noise.read(data / "nstdb" / "em", NOISE_TEST_FROM_S, NOISE_DB)
    scores = []
    for database, minutes, noise in (("mitdb", MITDB_MINUTES, motion), ("vfdb", None, None)):
        records = list_records(data / database, "test")
        scores += [compare(leads, minutes, noise, record) for record in records]
    return multi_lead.summarise(scores)


def rows(data: Path) -> list[tuple[str, str, str]]:
    two, one = (measure(data, leads) for leads in (2, 1))

    def both(name: str) -> str:
        first, second = (each["at_papers_mix"]["f1"][name] for each in (two, one))
        return f"{first:.3f} from two leads, {second:.3f} from one"

    vt = two["classes"]["vt"]
    return [
        (
            f"Five seconds: weighted F1 at the paper's mix of classes, {two['windows']:,} windows "
            f"of `vfdb` and of `mitdb`'s first {MITDB_MINUTES} min, with electrode motion at "
            f"{NOISE_DB} dB as noise",
            f"{two['at_papers_mix']['weighted_f1']:.3f} from two leads, "
            f"{one['at_papers_mix']['weighted_f1']:.3f} from one",
            "0.803: Kim's LSTM, on six leads of private alarms, from the five seconds alone. "
            "wardbeat also weighs what the default detectors found",
        ),
        (
            f"Five seconds: VT F1 at that mix, where it is 2%; {vt['count']:,} of those windows",
            both("vt"),
            "0.23 from six leads, 0.02 from one",
        ),
        (
            "Five seconds: the same windows as they occur, from two leads",
            f"weighted F1 {two['weighted_f1']:.3f}; VT F1 {vt['f1']:.3f}, "
            f"with {vt['called']['vt']:,} of its windows found",
            "none",
        ),
        (
            f"Five seconds: AF F1 at the paper's mix; {two['classes']['af']['count']:,} windows",
            both("af"),
            "0.83 from six leads, 0.36 from one",
        ),
    ]
