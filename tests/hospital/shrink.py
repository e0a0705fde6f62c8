"""Cutting a failing scenario down to what its failure needs, and reporting it."""

import shlex

from .play import play
from .troubles import CATALOGUE


def shrink(scenario, fails):
    """Drop and simplify troubles for as long as `fails` stays true of the result."""
    while simpler := next(filter(fails, _simplifications(scenario)), None):
        scenario = simpler
    return scenario


def report(scenario, check):
    def failures(candidate):
        return [failure for failure in play(candidate) if failure.check == check]

    short = shrink(scenario, failures)
    rerun = f"python benchmarks/hospital.py --play {shlex.quote(short.to_json())}"
    return "\n".join([*map(str, failures(short)), str(short), rerun])


def _simplifications(scenario):
    troubles = scenario.troubles
    for index in range(len(troubles)):
        yield scenario._replace(troubles=troubles[:index] + troubles[index + 1 :])
    if scenario.real_detectors:
        yield scenario._replace(real_detectors=False)
    if scenario.beds > 2 and all(trouble.bed < 2 for trouble in troubles):
        yield scenario._replace(beds=2)
    for index, trouble in enumerate(troubles):
        for name, (simplest, *_) in CATALOGUE[trouble.name].options.items():
            if trouble.options[name] != simplest:
                simpler = trouble._replace(options=trouble.options | {name: simplest})
                yield scenario._replace(
                    troubles=(*troubles[:index], simpler, *troubles[index + 1 :])
                )
