"""Real leads, the things that happen to them, and the findings that come of it."""

from datetime import UTC, datetime
from functools import cache

import numpy as np
import wfdb
from scipy.signal import resample_poly

from support import shared
from wardbeat.engine import Analysis, Channel, Host, Profile

RATE_HZ = 250
START = datetime(2024, 1, 1, tzinfo=UTC)
GRAVE = (
    "ventricular_fibrillation",
    "sustained_ventricular_tachycardia",
    "asystole",
    "extreme_bradycardia",
)


def at(start_s, end_s=None):
    """An index for this stretch of every lead."""
    return np.s_[:, round(start_s * RATE_HZ) : end_s and round(end_s * RATE_HZ)]


def recorded(name, start_s, end_s):
    return _read(name, start_s, end_s).copy()


def sinus(seconds):
    return recorded("mitdb/112", 0, seconds)


def noise(kind, seconds, level_mv):
    """Two leads of real noise, from the part that no model has learned from."""
    samples = recorded(f"nstdb/{kind}", 1200, 1200 + seconds)
    power = samples.reshape(2, seconds, RATE_HZ).var(axis=2).mean()
    return (samples - samples.mean(axis=1, keepdims=True)) * level_mv / np.sqrt(power)


def standstill(ecg, start_s, end_s=None, hiss_mv=0.005):
    """Stop the heart, leaving a live baseline."""
    stretch = ecg[at(start_s, end_s)]
    baseline = np.median(ecg[at(max(start_s - 2, 0), start_s + 1)], axis=1, keepdims=True)
    stretch[:] = baseline + np.random.default_rng(0).normal(0, hiss_mv, stretch.shape)
    return ecg


def beating(*intervals_s, record="mitdb/119", beat_s=0.858):
    """One real beat, repeated after each of these intervals, on a live baseline."""
    beat = recorded(record, 0, 3)[at(beat_s - 0.24, beat_s + 0.5)]
    beat -= np.linspace(beat[:, 0], beat[:, -1], beat.shape[1]).T
    times_s = np.cumsum(intervals_s)
    ecg = np.random.default_rng(0).normal(0, 0.005, (2, round((times_s[-1] + 0.6) * RATE_HZ)))
    for start in np.round((times_s - 0.24) * RATE_HZ).astype(int):
        ecg[:, start : start + beat.shape[1]] += beat
    return ecg


def steady(per_min, seconds):
    return [60 / per_min] * round(seconds * per_min / 60)


def at_rate(ecg, rate_hz, from_hz=RATE_HZ):
    offset = ecg.mean(axis=1, keepdims=True)
    return offset + resample_poly(ecg - offset, rate_hz, from_hz, axis=1, padtype="edge")


def channels(ecg, rate_hz=RATE_HZ):
    return [
        Channel("ecg", f"ECG{row}", rate_hz, START, np.asarray(lead, np.float32))
        for row, lead in enumerate(ecg)
    ]


def analyse(ecg, rate_hz=RATE_HZ, replacing=(), **settings):
    """Run the three waveform plugins. Settings are given by plugin name."""
    profile = Profile.load().only("noise_quality", "vf_vt", "bradycardia", "pvc")
    for name, values in settings.items():
        profile = profile.with_plugin(name, settings=values)
    detectors = {**_installed(), **{detector.name: detector for detector in replacing}}
    analysis = Analysis(profile, detectors=detectors.values())
    analysis.feed(channels(ecg, rate_hz))
    results = analysis.finish()
    assert replacing or not episodes(results, "plugin_failed")
    return results


def episodes(results, *kinds):
    return [episode for episode in results.episodes if episode.kind.name in kinds]


def alerts_s(results, *kinds):
    return [alert.time_s for alert in results.alerts if alert.episode.kind.name in kinds]


@cache
def _installed():
    return Host().detectors


@cache
def _read(name, start_s, end_s):
    path = str(shared("data", name))
    rate_hz = round(wfdb.rdheader(path).fs)
    record = wfdb.rdrecord(path, sampfrom=start_s * rate_hz, sampto=end_s * rate_hz)
    ecg = record.p_signal.T[[unit != "g" for unit in record.units]]
    return ecg if rate_hz == RATE_HZ else at_rate(ecg, RATE_HZ, rate_hz)
