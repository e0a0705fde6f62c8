from collections import Counter

import numpy as np
import pytest

from support.atria import PR_S, RATE_HZ, analyse, conducting, fluttering, lead, sinus_p_waves_s
from support.beats import channels, episodes, kinds
from support.rhythms import alerts, beats_of, run
from support.waveforms import at, recorded
from wardbeat.engine.testing import check_detector, run_detector
from wardbeat.plugins.av_block import AvBlock
from wardbeat.plugins.av_block.grading import Grade, overall

BLOCKED = np.nan
WENCKEBACH = [0.17, 0.27, 0.32, BLOCKED]
MOBITZ_II = [PR_S, PR_S, PR_S, BLOCKED]


@pytest.mark.parametrize("gain", [1, -0.2])
@pytest.mark.parametrize(
    ("degree", "signal"),
    [
        ("second degree, Wenckebach", lambda: conducting(WENCKEBACH)),
        ("second degree, Mobitz II", lambda: conducting(MOBITZ_II)),
        ("second degree, 2:1", lambda: conducting([PR_S, BLOCKED])),
        ("second degree, high grade", lambda: conducting([PR_S, BLOCKED, BLOCKED])),
        ("complete", lambda: lead(sinus_p_waves_s(40, 0.72), np.arange(0.9, 40, 1.63), 40)),
    ],
)
def test_each_block_alerts_once_with_its_degree_and_is_not_fibrillation(degree, signal, gain):
    results = analyse(gain * signal())
    assert kinds(results) == ["av_block"]
    assert alerts(results) == [("av_block", "medium")]
    assert results.episodes[0].details["degree"] == degree


def test_an_episode_runs_from_the_first_dropped_beat_to_the_last():
    [episode] = analyse(conducting([BLOCKED, PR_S], 110, during=(20, 32))).episodes
    assert (episode.start_s, episode.end_s) == pytest.approx((19.7, 32.5), abs=1)
    assert episode.detected_s < 32
    assert episode.details["blocked_intervals"] == 8
    assert episode.details["longest_rr_s"] == pytest.approx(1.6, abs=0.05)


@pytest.mark.parametrize("at_s", [2, 15, 27])
def test_one_dropped_beat_is_charted_without_an_alert(at_s):
    results = analyse(conducting([BLOCKED], 30, during=(at_s, at_s + 0.8)))
    assert kinds(results) == ["av_block"]
    assert not results.alerts


def test_a_block_that_begins_in_a_slow_rhythm_is_seen_from_its_start():
    [episode] = analyse(conducting([BLOCKED, PR_S], 45, during=(20, 30), pp_s=1.1)).episodes
    assert (episode.start_s, episode.end_s) == pytest.approx((19.2, 30.2), abs=1)


def test_a_ward_can_ask_for_an_alert_on_one_dropped_beat():
    ecg = conducting([BLOCKED], 30, during=(15, 15.8))
    assert analyse(ecg, av_block={"alert_intervals": 1}).alerts


def sinus_pauses():
    p_waves_s = np.delete(sinus_p_waves_s(40), np.s_[3::5])
    return lead(p_waves_s, p_waves_s + PR_S, 40)


def sinus_arrhythmia():
    p_waves_s = np.cumsum(1.05 + 0.25 * np.sin(np.arange(37) * 1.2))
    return lead(p_waves_s, p_waves_s + PR_S, 40)


def blocked_premature_atrial_beats():
    p_waves_s = np.cumsum(np.resize([0.9, 0.9, 0.9, 0.42, 1.0], 48))
    return lead(p_waves_s, np.delete(p_waves_s, np.s_[3::5]) + PR_S, 40)


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(lambda: conducting([PR_S], pp_s=1.6), id="sinus bradycardia"),
        pytest.param(lambda: conducting([0.36], pp_s=1.1), id="first degree"),
        pytest.param(lambda: lead([], np.arange(0.5, 40, 1.5), 40), id="junctional"),
        pytest.param(lambda: fluttering([4, 6, 8], 40), id="slow flutter"),
        pytest.param(lambda: recorded("mitdb/119", 0, 60), id="compensatory pauses"),
        sinus_pauses,
        sinus_arrhythmia,
        blocked_premature_atrial_beats,
    ],
)
def test_other_slow_and_uneven_rhythms_are_no_block(signal):
    assert not episodes(analyse(signal()), "av_block")


def test_a_beat_that_a_gap_hides_was_not_dropped():
    ecg = conducting([PR_S])
    for p_wave_s in sinus_p_waves_s(40)[5::9]:
        ecg[at(p_wave_s + 0.08, p_wave_s + 0.55)] = np.nan
    assert not episodes(analyse(ecg), "av_block")


def test_beats_without_signal_show_no_block():
    assert not episodes(run(beats_of(np.tile([0.8, 0.8, 1.6], 30)), others=[AvBlock]), "av_block")


def test_real_wenckebach_is_found():
    ecg = recorded("cinc2015/b656s", 0, 60)[:1]
    assert episodes(run_detector(AvBlock, channels(ecg, RATE_HZ)), "av_block")


def test_one_odd_interval_does_not_set_the_degree():
    assert overall(Counter({Grade.WENCKEBACH: 9, Grade.COMPLETE: 1})) is Grade.WENCKEBACH
    assert overall(Counter({Grade.WENCKEBACH: 9, Grade.COMPLETE: 3})) is Grade.COMPLETE


def test_it_is_fit_for_a_ward():
    assert check_detector(AvBlock, channels(conducting(WENCKEBACH, 30), RATE_HZ)).alerts
