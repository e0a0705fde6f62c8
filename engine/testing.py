"""For a plugin's tests: run a detector on a recording, and check that it is fit for a ward."""

import math
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import accumulate, cycle, pairwise, zip_longest
from typing import Any

import numpy as np

from .core.messages import Channel
from .core.results import Results
from .pipeline.analysis import Analysis
from .pipeline.profiles import Profile
from .sdk.detector import Detector
from .sdk.host import Host

__all__ = ["check_detector", "run_detector"]

_UNEVEN_S = (0.2, 0.256, 1.0, 0.04, 3.7)
_GAPS_S = (0.2, 2.0, 15.0)
_RESTARTS = 5


def run_detector(
    detector: type[Detector],
    channels: Sequence[Channel],
    *,
    settings: Mapping[str, Any] | None = None,
    providers: Iterable[type[Detector]] = (),
) -> Results:
    """Run a detector on a recording, with the providers of its products running quietly.

    Those come from `providers`, or else are the installed ones. If a detector fails, this raises
    `AssertionError` with its traceback.
    """
    return _Bench(detector, settings, providers).run("on the recording", [channels])


def check_detector(
    detector: type[Detector],
    channels: Sequence[Channel],
    *,
    settings: Mapping[str, Any] | None = None,
    providers: Iterable[type[Detector]] = (),
) -> Results:
    """As `run_detector`, and raises `AssertionError` unless it copes with what a ward does.

    It must find the very same however the signal is cut and across restarts, and must not fail on
    gaps or when it starts in mid-stream. Give it a recording on which it finds something.
    """
    bench = _Bench(detector, settings, providers)
    results = bench.run("on the recording", [channels])
    expected, duration_s = _findings(results), results.duration_s

    def expect_the_same(
        when: str, pieces: Iterable[Sequence[Channel]], hint: str, restart: bool = False
    ) -> None:
        found = _findings(bench.run(when, pieces, restart=restart))
        for before, now in zip_longest(expected, found, fillvalue="nothing more"):
            if before != now:
                raise AssertionError(
                    f"{detector.name} finds something else {when}: {now} in place of {before}. "
                    + hint
                )

    expect_the_same(
        "on a second run", [channels], "Use no clock, no chance and no state outside the instance."
    )
    expect_the_same(
        "when the signal comes in small pieces",
        _cut(channels, cycle(_UNEVEN_S)),
        "`process` must find the same without `prepare`, and `conclude` must not read what "
        "`process` changes: hand results on in `step.scratch`.",
    )
    expect_the_same(
        "across a restart",
        _cut(channels, cycle([duration_s / (_RESTARTS + 1)])),
        "Pickling must keep all that the instance has learned.",
        restart=True,
    )
    for gap_s in _GAPS_S:
        when = f"with {gap_s:g} s of samples missing (NaN)"
        bench.run(when, [[_with_gap(each, duration_s / 2, gap_s) for each in channels]])
    halves = _cut(channels, cycle([duration_s / 2]))
    bench.run("when it is switched on in mid-stream", halves, late=True)
    return results


class _Bench:
    def __init__(
        self,
        detector: type[Detector],
        settings: Mapping[str, Any] | None,
        providers: Iterable[type[Detector]],
    ) -> None:
        given = {each.name: each for each in (detector, *providers)}
        self._name, self._installed = detector.name, {**given, **Host().detectors, **given}
        self._profile = Profile().with_plugin(detector.name, enabled=True, settings=settings)

    def run(
        self,
        when: str,
        pieces: Iterable[Sequence[Channel]],
        *,
        restart: bool = False,
        late: bool = False,
    ) -> Results:
        analysis = Analysis(self._profile, detectors=self._installed.values())
        plan = analysis._pipeline.plan
        if late:
            analysis._pipeline.reconfigure([each for each in plan if each.name != self._name])
        for piece in pieces:
            analysis.feed(piece)
            if late:
                analysis._pipeline.reconfigure(plan)
            if restart:
                self._restart(analysis)
        results = analysis.finish()
        for name, traceback in results.tracebacks.items():
            raise AssertionError(f"{name} fails {when}:\n{traceback}")
        return results

    def _restart(self, analysis: Analysis) -> None:
        """The engine would pass over a failure here, and start the detector afresh."""
        [runner] = [each for each in analysis._pipeline.runners if each.planned.name == self._name]
        try:
            runner.detector = pickle.loads(pickle.dumps(runner.detector))
        except Exception as error:
            raise AssertionError(
                f"{self._name} cannot be pickled, so it forgets all at a restart: {error}. Define "
                "it at module level, and keep models, locks and lambdas out of its attributes."
            ) from error


def _findings(results: Results) -> list[str]:
    return [
        *(
            f"{each.kind.name} from {each.start_s} to {each.end_s} s, "
            f"detected at {each.detected_s} s, with {each.details}"
            for each in results.episodes
        ),
        *(f"an alert of {each.episode.kind.name} at {each.time_s} s" for each in results.alerts),
        *(f"{each.kind.name} {each.value} at {each.time_s} s" for each in results.measurements),
        *map(repr, results.beats),
    ]


def _cut(channels: Sequence[Channel], lengths_s: Iterable[float]) -> Iterator[list[Channel]]:
    first = min(channel.start for channel in channels)
    offsets_s = [(channel.start - first).total_seconds() for channel in channels]
    end_s = max(at_s + each.duration_s for at_s, each in zip(offsets_s, channels, strict=True))
    for from_s, to_s in pairwise(accumulate(lengths_s, initial=0.0)):
        if from_s >= end_s:
            return
        yield [
            _between(channel, from_s - at_s, to_s - at_s)
            for at_s, channel in zip(offsets_s, channels, strict=True)
        ]


def _between(channel: Channel, from_s: float, to_s: float) -> Channel:
    first, stop = (max(math.ceil(at_s * channel.rate_hz), 0) for at_s in (from_s, to_s))
    start = channel.start + timedelta(seconds=first / channel.rate_hz)
    return replace(channel, start=start, samples=channel.samples[first:stop])


def _with_gap(channel: Channel, from_s: float, length_s: float) -> Channel:
    samples = np.array(channel.samples, np.float32)
    samples[round(from_s * channel.rate_hz) : round((from_s + length_s) * channel.rate_hz)] = np.nan
    return replace(channel, samples=samples)
