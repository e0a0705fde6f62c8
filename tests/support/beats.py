"""Real excerpts, simulated rhythms and scripted beats, put through the beat detectors."""

from datetime import UTC, datetime
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import wfdb
from wfdb.processing import compare_annotations

from support import shared
from wardbeat.adapters.simulator.patient import simulate
from wardbeat.engine import (
    BEATS,
    Analysis,
    Beat,
    Beats,
    Channel,
    Detector,
    Host,
    Profile,
)

START = datetime(2024, 5, 1, 12, tzinfo=UTC)
PLUGINS = ("beat", "pvc", "sveb")
SYMBOLS = {"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}


class Excerpt(NamedTuple):
    ecg: np.ndarray
    rate_hz: float
    beats_s: np.ndarray
    labels: np.ndarray


@cache
def excerpt(name, start_s, seconds):
    path = str(shared("data", name))
    rate_hz = wfdb.rdheader(path).fs
    span = {"sampfrom": start_s * rate_hz, "sampto": (start_s + seconds) * rate_hz}
    marks = wfdb.rdann(path, "atr", shift_samps=True, **span)
    classes = {symbol: label for label, symbols in SYMBOLS.items() for symbol in symbols}
    labels = np.array([classes.get(symbol, "") for symbol in marks.symbol])
    ecg = wfdb.rdrecord(path, **span).p_signal.T
    ecg.flags.writeable = False
    return Excerpt(ecg, rate_hz, marks.sample[labels != ""] / rate_hz, labels[labels != ""])


def channels(ecg, rate_hz, names=None, start=START):
    names = names or [f"lead {number}" for number in range(len(ecg))]
    return [
        Channel("ecg", name, rate_hz, start, np.asarray(samples, np.float32))
        for name, samples in zip(names, ecg, strict=True)
    ]


def finish(analysis):
    results = analysis.finish()
    assert not episodes(results, "plugin_failed")
    return results


def analyse(ecg, rate_hz, **settings):
    """`settings` holds a dictionary for any of the three plugins."""
    profile = Profile.load().only(*PLUGINS)
    for name, values in settings.items():
        profile = profile.with_plugin(name, settings=values)
    analysis = Analysis(profile)
    analysis.feed(channels(ecg, rate_hz))
    return finish(analysis)


def simulated(*scenes):
    """The two leads of a simulated patient, at 250 Hz."""
    seconds = islice(simulate(scenes, START, seed=1), sum(scene.seconds for scene in scenes))
    return np.hstack([[channel.samples for channel in second] for second in seconds])


def scripted(plugin, labels, rr_s, *, after_s=0.5, others=(), **settings):
    """Run a plugin on ready-classed beats. A lower-case label is unreliable; a space is a gap."""
    times_s = np.cumsum([rr_s.get(label.upper(), 0.8) for label in labels])
    beats = [
        Beat(time_s, label.upper(), None if before == " " else time_s - last_s, label.isupper())
        for label, before, time_s, last_s in zip(
            labels, " " + labels, times_s, [0, *times_s], strict=False
        )
        if label != " "
    ]

    class Script(Detector):
        name = "script"
        provides = (BEATS,)

        def process(self, step):
            new = tuple(beat for beat in beats if step.start_s <= beat.time_s < step.end_s)
            step[BEATS] = Beats(new, step.end_s)

    installed = Host().detectors
    profile = Profile().only(plugin).with_plugin(plugin, settings=settings)
    analysis = Analysis(profile, detectors=[Script, installed["pvc"], installed["sveb"], *others])
    analysis.feed(channels(np.zeros((1, round((times_s[-1] + after_s) * 250))), 250))
    return finish(analysis)


def episodes(results, kind):
    return [episode for episode in results.episodes if episode.kind.name == kind]


def kinds(results):
    return sorted(episode.kind.name for episode in results.episodes)


def measured(results, kind):
    return [value.value for value in results.measurements if value.kind.name == kind]


def f1(reference, results, label=None):
    """Of all beats or of one class, matched within 150 ms by wfdb's comparison."""
    found = [beat.time_s for beat in results.beats if label in (None, beat.label)]
    true = reference.beats_s if label is None else reference.beats_s[reference.labels == label]
    match = compare_annotations(
        (true * 1000).astype(int), (np.array(found) * 1000).astype(int), 150
    )
    return 200 * match.tp / (2 * match.tp + match.fp + match.fn)
