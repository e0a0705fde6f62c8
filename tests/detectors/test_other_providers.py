"""The built-in detectors work from anyone's beats, or say that they cannot."""

from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, find_peaks, sosfiltfilt

from support.beats import START, channels, episodes, excerpt, f1, finish, kinds, measured
from support.waveforms import RATE_HZ, alerts_s, sinus, standstill
from wardbeat.engine import (
    BEAT_CLASSES,
    BEATS,
    Analysis,
    Beat,
    Beats,
    Detector,
    Host,
    Profile,
    QrsScores,
)
from wardbeat.engine.testing import check_detector
from wardbeat.plugins.pvc import Pvc

VT = "mitdb/223", 480, 150


class SlopeFinder(Detector):
    """A finder after Pan and Tompkins, which gives only times."""

    name = "other"
    provides = (BEATS,)
    band = butter(2, (4, 20), "bandpass", fs=RATE_HZ, output="sos")
    last_s = -1.0

    def process(self, step):
        slopes = np.gradient(sosfiltfilt(self.band, np.nan_to_num(step.ecg(6)), axis=1), axis=1)
        energy = np.sqrt(np.convolve(np.square(slopes).sum(axis=0), np.hanning(38), "same"))
        peaks, _ = find_peaks(energy, max(0.3 * energy.max(), 0.01), distance=60)
        until_s = max(step.start_s, 0.0)
        times_s = [t for t in step.start_s - 5 + peaks / RATE_HZ if self.last_s + 0.2 < t < until_s]
        times_s = [time_s for time_s in times_s if time_s > max(until_s - 1.1, 0)]
        self.last_s = max(times_s, default=self.last_s)
        step[BEATS] = Beats(tuple(map(Beat, times_s)), until_s)


def giving(times_s, delay_s=0, labels=None, product=BEATS):
    beats = [Beat(*each) for each in zip(times_s, labels or "Q" * len(times_s), strict=True)]

    class Given(Detector):
        name = "other"
        provides = (product,)
        look_ahead_s = delay_s

        def process(self, step):
            until_s = step.end_s if step.final else max(step.end_s - delay_s, 0.0)
            new = (beat for beat in beats if step.start_s - delay_s <= beat.time_s < until_s)
            step[product] = Beats(tuple(new), until_s)

    return Given


def analyse(ecg, rate_hz, provider=None, also=(), piece_s=10_000):
    profile = Profile.load()
    for name in also:
        profile = profile.with_plugin(name, enabled=True)
    if provider:
        replaced = "beat" if BEATS in provider.provides else "pvc"
        profile = profile.with_plugin(replaced, enabled=False).with_plugin("other", enabled=True)
    analysis = Analysis(profile, detectors=[*installed(), *filter(None, [provider])])
    for first in range(0, ecg.shape[1], piece_s * rate_hz):
        start = START + timedelta(seconds=first / rate_hz)
        analysis.feed(channels(ecg[:, first : first + piece_s * rate_hz], rate_hz, start=start))
    return finish(analysis)


@cache
def installed():
    return list(Host().detectors.values())


def jittered(times_s):
    return times_s + np.random.default_rng(0).uniform(-0.02, 0.02, len(times_s))


@pytest.mark.parametrize(
    "provider",
    [
        lambda real: SlopeFinder,
        lambda real: giving(real.beats_s),
        lambda real: giving(real.beats_s, labels="N" * len(real.beats_s)),
        lambda real: giving(jittered(real.beats_s), delay_s=8),
    ],
)
def test_ventricular_beats_and_tachycardia_are_found(provider):
    real = excerpt(*VT)
    results = analyse(real.ecg, real.rate_hz, provider(real))
    assert f1(real, results, "V") >= 92
    assert alerts_s(results, "ventricular_tachycardia")
    assert not {"beats_not_classed", "asystole", "pause"} & set(kinds(results))


def test_the_way_that_the_signal_is_cut_changes_nothing():
    real = excerpt("mitdb/223", 560, 40)
    whole, cut = (
        analyse(real.ecg, real.rate_hz, giving(real.beats_s, 3), piece_s=each) for each in (40, 1)
    )
    assert whole.beats == cut.beats
    assert [beat.time_s for beat in whole.beats] == list(real.beats_s)


@pytest.mark.parametrize("product", [BEATS, BEAT_CLASSES])
@pytest.mark.parametrize(
    ("record", "kind"),
    [
        (("mitdb/203", 0, 90), "atrial_fibrillation"),
        (("mitdb/209", 540, 150), "supraventricular_tachycardia"),
    ],
)
def test_atrial_rhythms_are_found_without_intervals(record, kind, product):
    real = excerpt(*record)
    labels = ["V" if label == "V" else "N" for label in real.labels]
    provider = giving(real.beats_s, 5, labels if product is BEAT_CLASSES else None, product)
    assert alerts_s(analyse(real.ecg, real.rate_hz, provider), kind)


@pytest.mark.parametrize("delay_s", [0, 5])
def test_slow_rates_pauses_and_asystole_are_found(delay_s):
    ecg = standstill(standstill(sinus(70), 20, 22.6), 50)
    times_s = [beat.time_s for beat in analyse(ecg, RATE_HZ).beats]
    results = analyse(ecg, RATE_HZ, giving(times_s, delay_s))
    assert episodes(results, "pause")[0].start_s == pytest.approx(20, abs=1)
    assert alerts_s(results, "asystole")[0] <= 56 + delay_s

    slow = excerpt("mitdb/112", 0, 30)
    results = analyse(slow.ecg, 150, giving(slow.beats_s * slow.rate_hz / 150, delay_s))
    assert {"bradycardia", "extreme_bradycardia"} <= set(kinds(results))


def test_the_optional_detectors_measure_the_same_from_late_times():
    real, also = (
        excerpt("mitdb/101", 0, 65),
        ("qt", "beat_shape", "rhythm", "multi_lead", "early_warning"),
    )
    own = analyse(real.ecg, real.rate_hz, also=also)
    other = analyse(real.ecg, real.rate_hz, giving(jittered(real.beats_s), 6), also)
    assert set(kinds(other)) == set(kinds(own))
    for kind, within in (("qt", 10), ("beat_fit", 0.01), ("af_risk", 0.02), ("pvc_rate", 0)):
        assert measured(other, kind)[0] == pytest.approx(measured(own, kind)[0], abs=within)


@pytest.mark.parametrize(("shift_s", "delay_s"), [(0.35, 0), (0, 30)])
def test_beats_that_cannot_be_classed_raise_a_technical_alert(shift_s, delay_s):
    real = excerpt("mitdb/101", 0, 60)
    results = analyse(real.ecg, real.rate_hz, giving(real.beats_s[:-1] + shift_s, delay_s))
    assert alerts_s(results, "beats_not_classed")[0] <= 12 + delay_s


def test_a_score_that_is_no_probability_is_refused():
    with pytest.raises(ValueError, match="from 0 to 1"):
        QrsScores(float("nan"), 0, 0)


def test_pvc_survives_restarts_and_gaps_on_another_finders_beats():
    real = excerpt("mitdb/223", 565, 30)
    results = check_detector(Pvc, channels(real.ecg, real.rate_hz), providers=[SlopeFinder])
    assert episodes(results, "ventricular_tachycardia")
