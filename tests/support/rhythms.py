"""Beats and motion for the tests of the atrial plugins, without the detectors that read signal."""

from datetime import UTC, datetime

import numpy as np

from wardbeat.engine import BEAT_CLASSES, Analysis, Beat, Beats, Channel, Detector, Profile
from wardbeat.plugins.af import AtrialFibrillation
from wardbeat.plugins.rvr_low_activity import RvrLowActivity

START = datetime(2030, 1, 1, tzinfo=UTC)


def sinus(seconds, per_min=70):
    rr_s = 60 / per_min
    return rr_s * (1 + 0.02 * np.sin(np.arange(round(seconds / rr_s)) * 1.3))


def fibrillation(seconds, per_min=90, seed=0):
    intervals_s = np.random.default_rng(seed).lognormal(0, 0.22, round(seconds * per_min / 60))
    return intervals_s * seconds / intervals_s.sum()


def beats_of(*stretches, noisy=(0, 0)):
    intervals_s = np.concatenate(stretches)
    return [
        Beat(time_s, "N", rr_s, reliable=not noisy[0] <= time_s < noisy[1])
        for time_s, rr_s in zip(np.cumsum(intervals_s).tolist(), intervals_s.tolist(), strict=True)
    ]


def axes(samples_g, rate_hz):
    return [
        Channel("accelerometer", name, rate_hz, START, row.astype(np.float32))
        for name, row in zip("XYZ", samples_g, strict=False)
    ]


def run(beats, motion=(), others=(), **settings):
    """Give settings by plugin, such as af={"alert_after_s": 10}."""
    waiting = beats[::-1]

    class Given(Detector):
        name = "given"
        provides = (BEAT_CLASSES,)

        def process(self, step):
            new = []
            while waiting and waiting[-1].time_s < step.end_s:
                new.append(waiting.pop())
            step[BEAT_CLASSES] = Beats(tuple(new), step.end_s)

    detectors = [Given, AtrialFibrillation, RvrLowActivity, *others]
    profile = Profile().only(*(detector.name for detector in detectors))
    for plugin, values in settings.items():
        profile = profile.with_plugin(plugin, settings=values)
    analysis = Analysis(profile, detectors=detectors)
    analysis.feed(motion)
    analysis.advance(round(beats[-1].time_s))
    results = analysis.finish()
    assert not episodes(results, "plugin_failed")
    return results


def episodes(results, kind):
    return [episode for episode in results.episodes if episode.kind.name == kind]


def alerts(results):
    return [(alert.episode.kind.name, alert.priority) for alert in results.alerts]


def measured(results, kind):
    return [each.value for each in results.measurements if each.kind.name == kind]
