"""Running the installed detectors on a training record, as a ward would."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any

from wardbeat.engine import (
    ECG_RATE_HZ,
    Analysis,
    Channel,
    Detector,
    Host,
    Product,
    Profile,
    Results,
    Samples,
    Step,
)


def analyse(leads: Sequence[str], ecg: Samples, *plugins: str) -> Results:
    return _finish(Analysis(Profile.load().only(*plugins)), leads, ecg)


def observe(
    leads: Sequence[str],
    ecg: Samples,
    products: tuple[Product[Any], ...],
    see: Callable[[Step], None],
) -> None:
    """Call `see` with each step, once it holds these products."""

    class Observer(Detector):
        name = "observer"
        needs = products

        def process(self, step: Step) -> None:
            see(step)

    detectors: list[type[Detector]] = [*_installed(), Observer]
    _finish(Analysis(Profile().only(Observer.name), detectors=detectors), leads, ecg)


@cache
def _installed() -> list[type[Detector]]:
    return list(Host().detectors.values())


def _finish(analysis: Analysis, leads: Sequence[str], ecg: Samples) -> Results:
    start = datetime.fromtimestamp(0, UTC)
    analysis.feed(
        Channel("ecg", lead, ECG_RATE_HZ, start, row) for lead, row in zip(leads, ecg, strict=True)
    )
    return analysis.finish()
