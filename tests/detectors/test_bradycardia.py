import numpy as np
import pytest

from support.waveforms import (
    GRAVE,
    RATE_HZ,
    alerts_s,
    analyse,
    at,
    at_rate,
    beating,
    episodes,
    noise,
    recorded,
    sinus,
    standstill,
    steady,
)

SLOW = ("asystole", "pause", "extreme_bradycardia", "bradycardia")


@pytest.mark.parametrize(("gain", "rate_hz"), [(1, 250), (-0.3, 128), (4, 1000)])
@pytest.mark.parametrize("hiss_mv", [0.002, 0.03])
def test_asystole_alerts_in_time_and_ends_with_the_next_beat(gain, rate_hz, hiss_mv):
    ecg = standstill(sinus(90), 20, 60, hiss_mv)
    results = analyse(at_rate(gain * ecg, rate_hz), rate_hz)
    [episode] = episodes(results, "asystole")
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 60), abs=1)
    assert [alert.episode for alert in results.alerts] == [episode]
    assert episode.detected_s <= 27


@pytest.mark.parametrize("record", ["a161l", "a167l", "a203l", "a442s", "a443l", "a604s", "a653l"])
def test_real_asystole_is_found(record):
    assert episodes(analyse(recorded(f"cinc2015/{record}", 0, 60)), "asystole")[-1].end_s > 44


@pytest.mark.parametrize(("silent_s", "kinds"), [(2, []), (3, ["pause"]), (3.7, ["asystole"])])
def test_a_stream_that_ends_without_beats_says_so(silent_s, kinds):
    ecg = beating(*steady(60, 20), 10)[at(0, 20 + silent_s)]
    assert [each.kind.name for each in analyse(ecg).episodes] == kinds


def test_p_waves_are_not_beats():
    ecg = standstill(sinus(60), 20)
    times_s = np.arange(40 * RATE_HZ) / RATE_HZ
    ecg[at(20)] += 0.15 * np.exp(-0.5 * ((times_s % 0.8 - 0.4) / 0.025) ** 2)
    assert alerts_s(analyse(ecg), "asystole") == pytest.approx([25], abs=2)


@pytest.mark.parametrize(("gain", "from_s"), [(-3, 0), (1, 0.3)])
def test_a_lone_p_wave_does_not_restart_the_wait(gain, from_s):
    results = analyse(gain * recorded("cinc2015/a604s", 0, 60)[at(from_s)])
    assert episodes(results, "asystole")[-1].start_s == pytest.approx(53.3 - from_s, abs=0.2)


@pytest.mark.parametrize(("kind", "level_mv"), [("em", 0.05), ("em", 0.08), ("ma", 0.2)])
def test_noise_too_gentle_to_hide_a_beat_does_not_hide_asystole(kind, level_mv):
    ecg = standstill(sinus(60), 20) + noise(kind, 60, level_mv)
    assert alerts_s(analyse(ecg[:1]), "asystole") == pytest.approx([26], abs=2)


@pytest.mark.parametrize("level_mv", [0.12, 0.2, 0.4])
def test_noise_that_hides_asystole_raises_a_technical_alert(level_mv):
    results = analyse((standstill(sinus(70), 20) + noise("em", 70, level_mv))[:1])
    assert min(alerts_s(results, "asystole") + alerts_s(results, "noise")) <= 60


@pytest.mark.parametrize("from_s", [0, 0.3, 0.6])
def test_asystole_that_a_paced_beat_ends_is_found(from_s):
    results = analyse(recorded("cinc2015/a776s", 0, 60)[at(from_s)])
    assert episodes(results, "asystole")[-1].start_s == pytest.approx(55.1 - from_s, abs=0.2)


def test_a_slow_heart_is_still_seen_when_its_larger_lead_goes_quiet():
    ecg = beating(*steady(45, 60)) * [[1], [0.2]]
    standstill(ecg[:1], 30)
    assert not episodes(analyse(ecg), "asystole", "pause", "extreme_bradycardia")


def test_asystole_is_found_through_a_coarse_converter():
    ecg = standstill(sinus(60), 20, hiss_mv=0)
    ecg[:, 21 * RATE_HZ :: 3 * RATE_HZ] += 0.02
    results = analyse(ecg)
    assert alerts_s(results, "asystole") == pytest.approx([26], abs=3)
    assert not alerts_s(results, "lead_off")


@pytest.mark.parametrize("fault", [np.nan, "noise"])
def test_asystole_is_found_beside_a_bad_lead(fault):
    ecg = standstill(sinus(60), 20)
    ecg[1, 10 * RATE_HZ :] = noise("em", 50, 0.5)[0] if fault == "noise" else fault
    assert min(alerts_s(analyse(ecg), "asystole")) <= 30


def test_asystole_needs_no_earlier_beat():
    ecg = np.random.default_rng(0).normal(0, 0.005, (1, 20 * RATE_HZ))
    assert alerts_s(analyse(ecg), "asystole") == pytest.approx([5], abs=2)


def test_a_quiet_lead_beside_a_beating_one_is_not_asystole():
    ecg = sinus(50)
    standstill(ecg[:1], 20)
    assert not episodes(analyse(ecg), *SLOW)


def test_a_sudden_fall_in_gain_is_not_asystole():
    ecg = sinus(60)
    ecg -= np.median(ecg, axis=1, keepdims=True)
    ecg[at(30)] /= 4
    assert not episodes(analyse(ecg), *GRAVE)


@pytest.mark.parametrize("between", [[], steady(75, 8)])
def test_each_asystole_is_as_long_as_its_silence_and_they_share_an_alert(between):
    silences_s = [8, 4.2, 9, 4.4]
    intervals_s = [each for silence_s in silences_s for each in (silence_s, *between)]
    results = analyse(beating(*steady(75, 20), *intervals_s))
    found = episodes(results, "asystole")
    assert [each.end_s - each.start_s for each in found] == pytest.approx(silences_s, abs=0.05)
    assert [each.details["duration_s"] for each in found] == pytest.approx(silences_s, abs=0.05)
    assert len(alerts_s(results, "asystole")) == 1


def test_extreme_bradycardia_covers_only_slow_beats_and_states_the_slowest():
    slow = [*steady(30, 8), *steady(38, 8)]
    results = analyse(beating(*steady(75, 20), *slow, *steady(75, 8), *slow, *steady(75, 20)))
    found = episodes(results, "extreme_bradycardia")
    assert [each.end_s - each.start_s for each in found] == pytest.approx([sum(slow)] * 2, abs=0.1)
    assert [each.details["rate_per_min"] for each in found] == pytest.approx([30, 30], abs=0.2)
    assert len(alerts_s(results, "extreme_bradycardia")) == 1


@pytest.mark.parametrize(
    ("intervals_s", "is_extreme"),
    [([1.0, 1.8, 1.1, 1.8], True), ([1.3, 1.6, 1.2, 1.6], False), (steady(42, 20), False)],
)
def test_an_uneven_rate_need_only_touch_the_limit(intervals_s, is_extreme):
    results = analyse(beating(*steady(60, 20), *intervals_s, *steady(60, 10)))
    assert bool(episodes(results, "extreme_bradycardia")) == is_extreme


def test_a_pause_is_only_a_pause():
    [episode] = episodes(analyse(beating(*steady(60, 20), 3.4, *steady(60, 20))), *SLOW)
    assert episode.kind.name == "pause"
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 23.4), abs=0.1)


@pytest.mark.parametrize("per_min", [25, 30, 38])
def test_extreme_bradycardia_alerts_within_ten_seconds(per_min):
    results = analyse(beating(*steady(75, 20), *steady(per_min, 45), *steady(75, 25)))
    [episode] = episodes(results, "extreme_bradycardia")
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 65), abs=2)
    assert alerts_s(results, "extreme_bradycardia")[0] <= 30
    assert not episodes(results, "asystole", "pause")


def test_ventricular_beats_count():
    escape = beating(*steady(33, 30), beat_s=1.397)
    assert episodes(analyse(escape), "extreme_bradycardia")
    assert not episodes(analyse(recorded("mitdb/119", 0, 120)), *SLOW)


def test_a_rate_about_the_limit_is_one_bradycardia():
    hovering = [*steady(46, 40), *steady(51, 40), *steady(46, 40)]
    [episode] = episodes(analyse(beating(*hovering)), *SLOW)
    assert episode.kind.name == "bradycardia"
    assert 30 <= episode.detected_s <= 35


def test_a_ward_can_move_the_limit():
    ecg = beating(*steady(54, 45))
    assert not episodes(analyse(ecg), *SLOW)
    assert episodes(analyse(ecg, bradycardia={"bradycardia_per_min": 60}), "bradycardia")


@pytest.mark.parametrize("lost_s", [0.2, 1.5, 5])
def test_beats_lost_in_gaps_are_not_a_slow_rate(lost_s):
    ecg = beating(*steady(60, 60))
    for start_s in np.arange(10.9, 55, np.ceil(lost_s) + 1):
        ecg[at(start_s, start_s + lost_s)] = np.nan
    assert not episodes(analyse(ecg), *SLOW)


@pytest.mark.parametrize("level_mv", [0.1, 0.2, 0.4])
def test_beats_lost_in_noise_are_not_a_slow_rate(level_mv):
    ecg = sinus(120) + noise("em", 120, level_mv)
    assert not episodes(analyse(ecg[:1]), *SLOW)


@pytest.mark.parametrize("leads", [1, 2])
def test_a_pacemaker_that_fails_to_capture_does_not_hide_asystole(leads):
    spike = recorded("cinc2015/a754s", 6, 7)[:2, 60:130]
    spike -= np.linspace(spike[:, 0], spike[:, -1], spike.shape[1]).T
    ecg = standstill(sinus(45), 20)
    for start in range(round(20.4 * RATE_HZ), 44 * RATE_HZ, 200):
        ecg[:, start : start + spike.shape[1]] += spike
    assert min(alerts_s(analyse(ecg[:leads]), "asystole")) <= 30
