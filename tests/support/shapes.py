"""Beats of a known shape, put through a plugin with their times and classes given."""

import pickle

import numpy as np

from support.beats import channels, finish
from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    QUALITY,
    Analysis,
    AtrialRhythm,
    Beat,
    Beats,
    Detector,
    Profile,
    Quality,
)
from wardbeat.models.beat_shape.gaussians import voltage_mv

RATE_HZ = 250
_P_AND_QRS = [(-0.16, 0.02, 0.1), (-0.025, 0.007, -0.1), (0, 0.01, 1.2), (0.024, 0.008, -0.25)]
_QRS_ONSET_S = -0.042
# A Gaussian has sunk to a twelfth of its height this many widths after its peak.
_END_WIDTHS = 2.2

PVC = np.array([(0, 0.03, 1.5), (0.07, 0.02, -0.4), (0.28, 0.06, -0.5)])
OTHER_PVC = np.array([(-0.03, 0.015, 0.5), (0.02, 0.03, -1.4), (0.27, 0.06, 0.5)])


def conducted(qt_s=0.38, t_wave=(0.12, 0.25)):
    """`t_wave` is the height of its two halves in mV."""
    width_s = qt_s / 12
    peak_s = _QRS_ONSET_S + qt_s - _END_WIDTHS * width_s
    halves = [(peak_s - 2 * width_s, 1.4 * width_s, t_wave[0]), (peak_s, width_s, t_wave[1])]
    return np.array(_P_AND_QRS + halves)


def rhythm(seconds, shape, rr_s=1.0):
    return [(rr_s, "N", shape)] * round(seconds / rr_s)


def run(plugin, beats, *, noisy=(), states=None, **settings):
    """Each beat is its interval, class and shape. `states` gets the plugin's pickle each minute."""
    times_s = np.cumsum([rr_s for rr_s, _, _ in beats]) - 0.5 * beats[0][0]
    ecg = np.random.default_rng(0).normal(0, 0.004, round(times_s[-1] + 1.5) * RATE_HZ)
    due = {}
    for time_s, (rr_s, label, shape) in zip(times_s.tolist(), beats, strict=True):
        near = np.arange(max(time_s - 0.4, 0) * RATE_HZ, (time_s + 1) * RATE_HZ).astype(int)
        ecg[near] += voltage_mv(shape, near / RATE_HZ - time_s)
        due.setdefault(int(time_s) + 1, []).append(Beat(time_s, label, rr_s))

    class Script(Detector):
        name = "script"
        provides = (QUALITY, BEAT_CLASSES, ATRIAL_RHYTHM)

        def process(self, step):
            second = int(step.start_s)
            step[QUALITY] = Quality((True,), (second not in noisy,))
            step[BEAT_CLASSES] = Beats(tuple(due.get(second, ())), step.start_s)
            step[ATRIAL_RHYTHM] = AtrialRhythm()

    class Restarted(plugin):
        def process(self, step):
            super().process(step)
            if step.measurements_due:
                state = pickle.dumps(vars(self))
                vars(self).update(pickle.loads(state))
                states.append(state)

    profile = Profile().only(plugin.name).with_plugin(plugin.name, settings=settings)
    analysis = Analysis(profile, detectors=[Script, plugin if states is None else Restarted])
    analysis.feed(channels([ecg], RATE_HZ, ["II"]))
    return finish(analysis)


def analyse(plugin, ecg, rate_hz=RATE_HZ):
    """Through the real detectors."""
    analysis = Analysis(Profile.load().only(plugin))
    analysis.feed(channels(ecg, rate_hz))
    return finish(analysis)


def unusable():
    """Signals that must give no number, and the reason for each."""
    times_s = np.arange(10 * RATE_HZ) / RATE_HZ
    clean = voltage_mv(conducted(), times_s % 1 - 0.5)
    return {
        "short": (clean[: 2 * RATE_HZ], "too_few_beats"),
        "flat": (0 * clean, "lead_off"),
        "missing": (np.nan * clean, "lead_off"),
        "noise": (np.random.default_rng(0).normal(0, 0.5, len(clean)), "noise"),
    }
