import pickle
from datetime import timedelta

import numpy as np
import pytest
import wfdb
from scipy.signal import resample_poly

from support import shared
from support.beats import (
    START,
    Excerpt,
    analyse,
    channels,
    episodes,
    excerpt,
    f1,
    finish,
    kinds,
    measured,
    simulated,
)
from support.waveforms import recorded
from wardbeat.adapters.simulator.patient import Scene
from wardbeat.adapters.simulator.rhythms import sinus
from wardbeat.engine import Analysis, Profile


def times_s(results):
    return np.array([beat.time_s for beat in results.beats])


@pytest.mark.parametrize(
    ("name", "floor"),
    [
        ("mitdb/101", 99.5),
        ("mitdb/107", 99.5),
        ("mitdb/108", 98.5),
        ("mitdb/203", 98.0),
        ("svdb/821", 99.5),
    ],
)
def test_beats_of_real_records_are_found(name, floor):
    real = excerpt(name, 0, 180)
    assert f1(real, analyse(real.ecg, real.rate_hz)) >= floor


@pytest.mark.parametrize(
    ("gain", "offset_mv", "rate_hz"),
    [(-1, 0, 360), (0.15, 0, 360), (1000, 0, 360), (1, 300, 360), (1, 0, 100), (1, 0, 1000)],
)
def test_gain_polarity_and_rate_change_no_beat_or_class(gain, offset_mv, rate_hz):
    real = excerpt("mitdb/119", 0, 60)
    ecg = resample_poly(real.ecg[:1], rate_hz, 360, axis=1, padtype="edge") * gain + offset_mv
    results = analyse(ecg, rate_hz)
    assert [beat.label for beat in results.beats] == list(real.labels)
    assert np.abs(times_s(results) - real.beats_s).max() < 0.06


def test_electrode_motion_at_6_db_costs_few_beats():
    real = excerpt("mitdb/118", 300, 180)
    noise = wfdb.rdrecord(str(shared("data", "nstdb", "em")), sampto=180 * 360).p_signal.T
    noise /= np.sqrt(noise.reshape(2, -1, 360).var(axis=2).mean())
    height = np.median(np.ptp(real.ecg.reshape(2, -1, 720), axis=2), axis=1, keepdims=True)
    assert f1(real, analyse(real.ecg + noise * height / np.sqrt(8) / 2, 360)) >= 97


@pytest.mark.parametrize("setting", ["remove_baseline", "remove_noise"])
def test_denoising_changes_the_input_and_loses_no_beat(setting):
    real = excerpt("mitdb/108", 0, 30)
    denoised = analyse(real.ecg, 360, beat={setting: True})
    assert f1(real, denoised) == 100
    assert list(times_s(denoised)) != list(times_s(analyse(real.ecg, 360)))


def test_twelve_leads_are_read_together():
    path = str(shared("data", "ludb", "3"))
    results = analyse(wfdb.rdrecord(path).p_signal.T, 500)
    marks = wfdb.rdann(path, "ii")
    marked_s = marks.sample[np.array(marks.symbol) == "N"] / 500
    assert np.abs(times_s(results) - marked_s[:, None]).min(axis=1).max() < 0.05
    assert len(results.beats) <= len(marked_s) + 3


@pytest.mark.parametrize("failure", [np.nan, 0.0, 5.0])
def test_one_lead_carries_on_when_the_other_fails(failure):
    real = excerpt("mitdb/118", 0, 60)
    ecg = real.ecg.copy()
    ecg[0, 20 * 360 : 40 * 360] = failure
    assert f1(real, analyse(ecg, 360)) >= 99


def test_a_change_of_lead_invents_no_ectopy():
    real = excerpt("mitdb/112", 0, 80)
    analysis = Analysis(Profile.load().only("beat", "pvc", "sveb"))
    analysis.feed(channels(real.ecg[:1, : 40 * 360], 360, ["II"]))
    analysis.feed(channels(real.ecg[1:, 40 * 360 :], 360, ["V1"], START + timedelta(seconds=40)))
    results = finish(analysis)
    assert f1(real, results) >= 99
    assert kinds(results) == []


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(7500),
        np.full(7500, np.nan),
        np.full(7500, 5.0),
        np.random.default_rng(0).normal(0, 0.02, 7500),
        np.sin(np.arange(7500) * 2 * np.pi * 50 / 250),
    ],
    ids=["flat", "missing", "clipped", "hiss", "mains"],
)
def test_no_beat_is_invented(samples):
    results = analyse([samples], 250)
    assert results.beats == []
    assert results.measurements == []


def test_p_waves_alone_rarely_pass_for_beats_and_never_break_an_asystole():
    real = excerpt("mitdb/101", 0, 90)
    lead = real.ecg[0].copy()
    for beat in (real.beats_s[real.beats_s > 20][:-1] * 360).astype(int):
        lead[beat - 25 : beat + 170] = np.linspace(lead[beat - 25], lead[beat + 170], 195)
    analysis = Analysis(Profile.load())
    analysis.feed(channels([lead], 360))
    results = finish(analysis)
    found_s = times_s(results)
    assert ((found_s > 20.1) & (found_s < 88)).sum() <= 3
    [asystole] = episodes(results, "asystole")
    assert asystole.detected_s <= 26
    assert asystole.end_s >= 88


@pytest.mark.parametrize(("name", "count"), [("a754s", 80), ("b495l", 75), ("v660s", 87)])
def test_pacing_spikes_do_not_double_the_rate(name, count):
    record = wfdb.rdrecord(str(shared("data", "cinc2015", name)))
    results = analyse(record.p_signal.T, record.fs)
    assert len(results.beats) == pytest.approx(count, abs=3)
    assert not episodes(results, "extreme_tachycardia")


def test_no_interval_spans_a_gap():
    real = excerpt("mitdb/101", 0, 60)
    ecg = real.ecg.copy()
    ecg[:, 20 * 360 : 26 * 360] = np.nan
    results = analyse(ecg, 360)
    outside = (real.beats_s < 20) | (real.beats_s > 26)
    assert f1(Excerpt(ecg, 360, real.beats_s[outside], real.labels[outside]), results) >= 99
    assert next(beat for beat in results.beats if beat.time_s > 26).rr_s is None
    assert measured(results, "heart_rate") == pytest.approx(
        [60 / np.diff(real.beats_s).mean()], abs=1.5
    )


def test_fibrillation_has_no_beats_and_no_rate():
    results = analyse(simulated(Scene(20, sinus(70)), Scene(105, None)), 250)
    assert times_s(results).max() < 30
    assert len(measured(results, "heart_rate")) == 1


@pytest.mark.parametrize("rate", [25, 44, 72, 125, 190])
def test_the_heart_rate_is_measured(rate):
    results = analyse(simulated(Scene(61, sinus(rate)))[:1], 250)
    assert measured(results, "heart_rate")[0] == pytest.approx(rate, rel=0.02)


def test_tachycardia_is_one_episode_once_it_has_lasted():
    rates = [(20, 70), (20, 120), (25, 70), (50, 120), (20, 70)]
    results = analyse(simulated(*(Scene(seconds, sinus(rate)) for seconds, rate in rates)), 250)
    [episode] = episodes(results, "tachycardia")
    assert (episode.start_s, episode.end_s) == pytest.approx((65, 115), abs=3)
    assert not episodes(results, "extreme_tachycardia")


def test_extreme_tachycardia_is_found_within_ten_seconds_unless_the_ward_allows_it():
    ecg = simulated(Scene(20, sinus(80)), Scene(25, sinus(150)), Scene(15, sinus(80)))
    [episode] = episodes(analyse(ecg, 250), "extreme_tachycardia")
    assert 25 < episode.detected_s <= 30
    assert episode.end_s == pytest.approx(45, abs=2)
    allowed = analyse(ecg, 250, beat={"extreme_tachycardia_per_min": 160})
    assert not episodes(allowed, "extreme_tachycardia")


def test_what_the_detectors_remember_is_small_and_does_not_grow():
    real = excerpt("mitdb/119", 0, 300)
    analysis, sizes = Analysis(Profile.load().only("beat", "pvc", "sveb")), []
    for half, ecg in enumerate(np.split(real.ecg, 2, axis=1)):
        analysis.feed(channels(ecg, 360, start=START + timedelta(seconds=150 * half)))
        runners = analysis._pipeline.runners
        ours = [r.detector for r in runners if r.planned.name in ("beat", "pvc", "sveb")]
        sizes.append(len(pickle.dumps(ours)))
    assert sizes[1] < min(1.05 * sizes[0], 60_000)


@pytest.mark.parametrize(
    ("name", "is_paced"),
    [
        ("cinc2015/a754s", True),
        ("cinc2015/v660s", True),
        ("mitdb/107", True),
        ("mitdb/109", False),
        ("mitdb/119", False),
    ],
)
def test_a_paced_rhythm_is_charted(name, is_paced):
    found = episodes(analyse(recorded(name, 0, 40), 250), "paced_rhythm")
    assert [each.end_s - each.start_s > 30 for each in found] == [True] * is_paced


@pytest.mark.parametrize("name", ["t425l", "t478s", "t787l"])
def test_an_uneven_rate_that_touches_the_limit_is_extreme(name):
    results = analyse(recorded(f"cinc2015/{name}", 0, 60), 250)
    assert episodes(results, "extreme_tachycardia")[-1].end_s > 44
    assert all(e.details["rate_per_min"] > 140 for e in episodes(results, "extreme_tachycardia"))


def test_a_tachycardia_states_a_rate_over_its_limit():
    real = excerpt("mitdb/203", 0, 400)
    rates = [e.details["rate_per_min"] for e in episodes(analyse(real.ecg, 360), "tachycardia")]
    assert min(rates) > 100


@pytest.mark.parametrize(("height_mv", "width_s"), [(1.5, 0.03), (-2.0, 0.035), (2.5, 0.04)])
def test_tall_narrow_t_waves_are_not_beats(height_mv, width_s):
    real = excerpt("mitdb/101", 0, 40)
    after_s = np.arange(40 * 360)[:, None] / 360 - real.beats_s - 0.28
    lead = real.ecg[0] / 2 + height_mv * np.exp(-0.5 * (after_s / width_s) ** 2).sum(axis=1)
    assert f1(real, analyse([lead], 360)) > 97
