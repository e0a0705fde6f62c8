"""One lead in which the atria and the ventricles fire as a test says, from simple shapes."""

import numpy as np

from wardbeat.engine import Analysis, Profile

from .beats import channels, finish

RATE_HZ = 250
PR_S = 0.17
_P = [(0, 0.022, 0.12)]
_QRS_T = [(-0.025, 0.007, -0.1), (0, 0.009, 1.1), (0.026, 0.008, -0.25), (0.25, 0.05, 0.25)]


def lead(p_waves_s, beats_s, seconds, flutter=(0, 0), flutter_cycle_s=0.21):
    times_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    ecg = np.random.default_rng(0).normal(0, 0.008, len(times_s))
    for at_s, waves in ((p_waves_s, _P), (beats_s, _QRS_T)):
        for time_s in at_s:
            near = slice(*times_s.searchsorted([time_s - 0.2, time_s + 0.5]))
            for delay_s, width_s, mv in waves:
                ecg[near] += mv * np.exp(-0.5 * ((times_s[near] - time_s - delay_s) / width_s) ** 2)
    phase = 2 * np.pi * times_s / flutter_cycle_s
    saw_tooth = 0.1 * np.sin(phase) + 0.035 * np.sin(2 * phase)
    return (ecg + saw_tooth * (flutter[0] <= times_s) * (times_s < flutter[1]))[None]


def sinus_p_waves_s(seconds, pp_s=0.8):
    times_s = np.arange(0.3, seconds, pp_s)
    return times_s + 0.015 * np.sin(1.4 * times_s)


def conducting(pr_s, seconds=40, during=(0, np.inf), pp_s=0.8):
    """For a time, P waves take these PR intervals in turn. NaN is one that is blocked."""
    p_waves_s = sinus_p_waves_s(seconds, pp_s)
    inside, delays_s = (p_waves_s > during[0]) & (p_waves_s < during[1]), p_waves_s * 0 + PR_S
    delays_s[inside] = np.resize(pr_s, inside.sum())
    return lead(p_waves_s, (p_waves_s + delays_s)[~np.isnan(delays_s)], seconds)


def fluttering(ratios, seconds, during=None, cycle_s=0.21):
    """Flutter that conducts at these ratios in turn, between stretches of sinus rhythm."""
    start_s, end_s = during or (0, seconds)
    p_waves_s = sinus_p_waves_s(seconds)
    p_waves_s = p_waves_s[(p_waves_s < start_s - 0.3) | (p_waves_s > end_s + 0.5)]
    beats_s = start_s + cycle_s * np.resize(ratios, 3 * seconds).cumsum()
    beats_s = [*(p_waves_s + PR_S), *beats_s[beats_s < end_s]]
    return lead(p_waves_s, beats_s, seconds, (start_s, end_s), cycle_s)


def analyse(ecg, **settings):
    """Give settings by plugin."""
    profile = Profile.load().only("af", "av_block", "rvr_low_activity")
    for plugin, values in settings.items():
        profile = profile.with_plugin(plugin, settings=values)
    analysis = Analysis(profile)
    analysis.feed(channels(ecg, RATE_HZ))
    return finish(analysis)
