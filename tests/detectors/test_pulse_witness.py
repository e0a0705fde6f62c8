"""What the pulse may hold back, and what it never may."""

import numpy as np
import pytest

from support.pulses import pleth, pressure, pulse_wave
from support.waveforms import (
    GRAVE,
    RATE_HZ,
    START,
    alerts_s,
    beating,
    channels,
    episodes,
    recorded,
    sinus,
    standstill,
    steady,
)
from wardbeat.engine import Analysis, Profile

LAG_S = 0.5


def analyse(ecg, pulses_s=(), wave=None, as_channel=pleth):
    seconds = ecg.shape[1] / RATE_HZ
    wave = pulse_wave(np.add(pulses_s, LAG_S), seconds) if wave is None else wave
    analysis = Analysis(Profile.load())
    analysis.feed([*channels(ecg), as_channel(wave, start=START)])
    results = analysis.finish()
    assert not results.tracebacks
    return results


def test_a_pulse_that_goes_on_turns_an_asystole_into_a_technical_alert():
    results = analyse(standstill(sinus(70), 20, 50), np.arange(0, 70, 0.75))
    assert not episodes(results, *GRAVE, "pause")
    [alert] = results.alerts
    assert (alert.episode.kind.name, alert.priority) == ("lead_off", "medium")
    assert alert.time_s <= 27


@pytest.mark.parametrize("stops_s", [20, 35])
def test_asystole_is_called_once_the_pulse_stops_too(stops_s):
    results = analyse(standstill(sinus(50), 20), np.arange(0, stops_s, 0.75))
    assert alerts_s(results, "asystole") == pytest.approx([stops_s + 4], abs=3)


@pytest.mark.parametrize("fault", ["slow", "missing", "noise", "flushed"])
def test_a_poor_pulse_holds_back_nothing(fault):
    pulses_s = [*np.arange(0, 20, 0.75), *np.arange(20, 40, 1.4 if fault == "slow" else 0.75)]
    wave, after = 70 + 50 * pulse_wave(pulses_s, 40), np.s_[20 * 125 :]
    noise = np.random.default_rng(0).normal(90, 15, len(wave))[after]
    wave[after] = {"slow": wave[after], "missing": np.nan, "noise": noise, "flushed": 300}[fault]
    results = analyse(standstill(sinus(40), 20), wave=wave, as_channel=pressure)
    assert min(alerts_s(results, "asystole")) <= 27


def test_compressions_after_vf_hide_neither_it_nor_the_asystole():
    ecg = standstill(np.hstack([recorded("cudb/cu05", 340, 380), np.zeros((1, 20 * RATE_HZ))]), 40)
    results = analyse(ecg, np.arange(0, 60, 0.55))
    assert episodes(results, "ventricular_fibrillation")
    assert episodes(results, "asystole")


@pytest.mark.parametrize("is_true", [True, False])
def test_extreme_bradycardia_stands_unless_the_pulse_is_faster(is_true):
    intervals_s = [*steady(75, 20), *steady(37.5, 16), *steady(75, 8)]
    pulses_s = np.cumsum(intervals_s if is_true else steady(75, 44))
    results = analyse(beating(*intervals_s), pulses_s)
    assert bool(episodes(results, "extreme_bradycardia")) == is_true
    assert bool(alerts_s(results, "lead_off")) != is_true


@pytest.mark.parametrize(
    ("pulse", "is_called"), [("unchanged", False), ("absent", True), ("faster", True)]
)
def test_a_short_vt_is_refuted_only_by_a_pulse_that_does_not_change(pulse, is_called):
    ecg = recorded("mitdb/205", 280, 320)
    alone = episodes(analyse(ecg), "ventricular_tachycardia")[0]
    assert alone.end_s - alone.start_s < 8
    steady_s = np.arange(0, 40, 0.68)
    during = (steady_s > alone.start_s) & (steady_s < alone.end_s)
    fast_s = np.arange(steady_s[during][0] - 0.2, alone.end_s, 0.48)
    pulses_s = {
        "unchanged": steady_s,
        "absent": steady_s[~during],
        "faster": np.sort([*steady_s[~during], *fast_s]),
    }[pulse]
    found = episodes(analyse(ecg, pulses_s), "ventricular_tachycardia")
    assert [each.detected_s <= alone.detected_s + 2 for each in found[:1]] == [True] * is_called


def test_no_pulse_holds_back_a_long_vt():
    results = analyse(recorded("mitdb/223", 560, 610), np.arange(0, 50, 0.7))
    assert alerts_s(results, "ventricular_tachycardia")
