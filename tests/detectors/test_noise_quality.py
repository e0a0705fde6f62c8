import numpy as np
import pytest

from support.waveforms import (
    GRAVE,
    RATE_HZ,
    alerts_s,
    analyse,
    at,
    at_rate,
    channels,
    episodes,
    noise,
    recorded,
    sinus,
    standstill,
)
from wardbeat.engine import Analysis, Profile

TECHNICAL = ("noise", "lead_off")
HEAVY_MV = 0.5


@pytest.mark.parametrize(
    ("record", "start_s"),
    [
        pytest.param("mitdb/101", 400, id="sinus"),
        pytest.param("mitdb/109", 60, id="bundle branch block"),
        pytest.param("mitdb/119", 60, id="bigeminy"),
        pytest.param("qtdb/sel102", 0, id="paced"),
        pytest.param("vfdb/611", 1300, id="VT"),
        pytest.param("cudb/cu01", 220, id="VF"),
    ],
)
def test_no_rhythm_is_noise(record, start_s):
    assert not episodes(analyse(recorded(record, start_s, start_s + 25)), *TECHNICAL)


@pytest.mark.parametrize(("kind", "level_mv"), [("em", HEAVY_MV), ("ma", 3 * HEAVY_MV)])
@pytest.mark.parametrize(("gain", "rate_hz"), [(1, 250), (-0.4, 128), (4, 500)])
def test_lasting_noise_is_one_episode_and_no_rhythm(kind, level_mv, gain, rate_hz):
    ecg = sinus(100)
    ecg[at(20, 80)] += noise(kind, 60, level_mv)
    results = analyse(at_rate(gain * ecg, rate_hz), rate_hz)
    [episode] = episodes(results, *TECHNICAL)
    assert episode.kind.name == "noise"
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 80), abs=2)
    assert alerts_s(results, "noise") == pytest.approx([50], abs=3)
    assert not episodes(results, *GRAVE, "pause", "bradycardia")


def test_noise_that_swells_is_dated_from_its_first_trace_but_alerts_no_sooner():
    ecg = sinus(100)
    ecg[at(20, 80)] += noise("em", 60, HEAVY_MV) * np.repeat([0.3, 1, 1, 1], 15 * RATE_HZ)
    results = analyse(ecg)
    [episode] = episodes(results, *TECHNICAL)
    assert episode.start_s == pytest.approx(20, abs=4)
    assert alerts_s(results, "noise") == pytest.approx([63], abs=5)


def test_brief_noise_is_charted_without_an_alert():
    ecg = sinus(50)
    ecg[at(20, 30)] += noise("em", 10, HEAVY_MV)
    results = analyse(ecg)
    assert episodes(results, "noise")
    assert not alerts_s(results, "noise")


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_hum_is_not_noise(mains_hz):
    ecg = sinus(30)
    ecg += 0.5 * np.sin(2 * np.pi * mains_hz * np.arange(ecg.shape[1]) / RATE_HZ)
    assert not episodes(analyse(ecg), *TECHNICAL, *GRAVE)


@pytest.mark.parametrize("fault", [np.nan, 0.0, "noise"])
def test_one_good_lead_is_enough(fault):
    ecg = sinus(60)
    ecg[1, 10 * RATE_HZ :] = noise("em", 50, 1.0)[0] if fault == "noise" else fault
    assert not episodes(analyse(ecg), *TECHNICAL, *GRAVE)


def rail_to_rail(length):
    return 5 * np.sign(np.sin(2 * np.pi * 4.1 * np.arange(length) / RATE_HZ))


@pytest.mark.parametrize("rate_hz", [250, 360])
@pytest.mark.parametrize("level", [np.nan, 0.0, -5.12, rail_to_rail])
def test_a_dead_lead_is_lead_off_and_no_rhythm(level, rate_hz):
    ecg = at_rate(sinus(80), rate_hz)
    ecg[:, 20 * rate_hz : 65 * rate_hz] = level(45 * rate_hz) if callable(level) else level
    results = analyse(ecg, rate_hz)
    [episode] = episodes(results, "lead_off")
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 65), abs=1.5)
    assert [alert.episode for alert in results.alerts] == [episode]
    assert alerts_s(results, "lead_off") == pytest.approx([50], abs=1.5)
    assert not episodes(results, *GRAVE, "pause")


@pytest.mark.parametrize("level", [np.nan, 0.0, 3.3])
def test_a_lead_may_be_off_from_the_start(level):
    results = analyse(np.full((1, 40 * RATE_HZ), level))
    assert [(e.kind.name, e.start_s, e.end_s) for e in results.episodes] == [("lead_off", 0, 40)]


def test_a_stream_without_ecg_is_lead_off():
    analysis = Analysis(Profile.load().only("noise_quality", "vf_vt", "bradycardia"))
    analysis.advance(35)
    assert [alert.episode.kind.name for alert in analysis.finish().alerts] == ["lead_off"]


@pytest.mark.parametrize("clear_s", [1, 3, 5, 7, 9, 12])
def test_noise_that_comes_and_goes_cannot_hide_asystole(clear_s):
    ecg = standstill(sinus(70), 20)
    bursts = np.arange(50 * RATE_HZ) / RATE_HZ % (6 + clear_s) < 6
    ecg[at(20)] += noise("em", 50, HEAVY_MV) * bursts
    assert min(alerts_s(analyse(ecg), "asystole", "noise")) <= 20 + 38


def test_noise_and_lead_off_cannot_take_turns_in_silence():
    ecg = sinus(70)
    ecg[at(10)] += noise("em", 60, HEAVY_MV)
    for start_s in (20, 45):
        ecg[at(start_s, start_s + 12)] = np.nan
    assert min(alerts_s(analyse(ecg), *TECHNICAL)) <= 10 + 38


def test_a_ward_can_alert_sooner():
    ecg = sinus(40)
    ecg[at(10)] = np.nan
    assert alerts_s(analyse(ecg, noise_quality={"alert_after_s": 10}), "lead_off") == [20]


@pytest.mark.parametrize("seconds", [0.1, 0.9, 1.0, 10.1])
def test_the_ends_of_a_recording_are_not_a_lead_off(seconds):
    analysis = Analysis(Profile.load().only("noise_quality"))
    analysis.feed(channels(sinus(11)[at(0, seconds)]))
    assert not analysis.finish().episodes
