"""Running the optional classifiers on signal, and keeping an eye on their state."""

import pickle
from functools import cache

import numpy as np
import wfdb

from support import shared
from support.waveforms import RATE_HZ, channels
from wardbeat.engine import Analysis, Host, Profile

NO_ECG = {
    "flat": np.zeros((1, 12 * RATE_HZ)),
    "missing": np.full((1, 12 * RATE_HZ), np.nan),
    "hiss": np.random.default_rng(0).normal(0, 0.5, (1, 12 * RATE_HZ)),
}


@cache
def installed():
    return Host().detectors


def analyse(plugin, ecg, rate_hz=RATE_HZ, beside=(), replacing=(), **settings):
    profile = Profile.load().with_plugin(plugin, enabled=True, settings=settings)
    detectors = {**installed(), **{detector.name: detector for detector in replacing}}
    analysis = Analysis(profile.only(plugin, *beside), detectors=detectors.values())
    analysis.feed(channels(ecg, rate_hz))
    results = analysis.finish()
    assert "plugin_failed" not in [episode.kind.name for episode in results.episodes]
    return results


def spans(results, prefix):
    """The rest of the kind's name, the start and the end of each episode with that prefix."""
    return [
        (episode.kind.name.removeprefix(prefix), episode.start_s, round(episode.end_s, 2))
        for episode in results.episodes
        if episode.kind.name.startswith(prefix)
    ]


def reasons(results):
    return {e.kind.name: e.details["reason"] for e in results.episodes if "reason" in e.details}


def hand_held(name):
    """One lead at 300 Hz."""
    return wfdb.rdrecord(str(shared("data", "cinc2017", name))).p_signal.T


def restarted(plugin, sizes):
    """The detector, restored from a pickle before every step. Notes the size of each."""
    original = installed()[plugin]

    class Restarted(original):
        def __init__(self, settings):
            self._saved = pickle.dumps(original(settings))

        def process(self, step):
            detector = pickle.loads(self._saved)
            detector.process(step)
            self._saved = pickle.dumps(detector)
            sizes.append(len(self._saved))

    return Restarted
