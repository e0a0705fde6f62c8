"""A failing electrode is no asystole, and an asystole is no failing electrode."""

import numpy as np
import pytest

from support.waveforms import (
    GRAVE,
    RATE_HZ,
    alerts_s,
    analyse,
    at,
    beating,
    episodes,
    recorded,
    sinus,
    standstill,
    steady,
)

FAILURES = {
    "rail and decay": lambda t: np.where(t < 0.6, 2.5, 2.5 * np.exp(0.6 - t)),
    "swing": lambda t: 4 * np.sin(2 * np.pi * 2 * t) * (t < 1),
    "step": lambda t: -1.8 * np.exp(-t / 3),
    "50 Hz": lambda t: 0.3 * np.sin(2 * np.pi * 50 * t),
    "60 Hz": lambda t: 2.0 * np.sin(2 * np.pi * 60 * t),
    "drift": lambda t: 1.5 * np.sin(2 * np.pi * 0.12 * t),
}


def with_failure(ecg, name, start_s, end_s=None, leads=np.s_[:]):
    stretch = ecg[at(start_s, end_s)][leads]
    stretch += FAILURES[name](np.arange(stretch.shape[1]) / RATE_HZ)
    return ecg


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize("name", FAILURES)
def test_a_failing_electrode_raises_a_technical_alert_and_no_other(name, leads):
    results = analyse(with_failure(standstill(sinus(60), 20), name, 20)[:leads])
    assert not episodes(results, *GRAVE, "pause")
    assert min(alerts_s(results, "lead_off", "noise")) == pytest.approx(50, abs=2.5)


@pytest.mark.parametrize("record", ["a465l", "a699l", "a825l"])
def test_real_failing_electrodes_are_no_asystole(record):
    results = analyse(recorded(f"cinc2015/{record}", 0, 60))
    assert episodes(results, "lead_off")
    assert not episodes(results, *GRAVE)


@pytest.mark.parametrize("name", FAILURES)
def test_a_sign_in_only_one_of_two_leads_hides_no_asystole(name):
    ecg = with_failure(standstill(sinus(45), 20), name, 20, leads=np.s_[:1])
    assert min(alerts_s(analyse(ecg), "asystole")) <= 30


@pytest.mark.parametrize("name", ["50 Hz", "drift"])
def test_nor_does_hum_or_drift_that_was_there_before(name):
    ecg = with_failure(standstill(sinus(45), 20), name, 0)
    assert min(alerts_s(analyse(ecg), "asystole")) <= 30


def test_nor_does_a_swing_that_comes_after_the_beats_have_stopped():
    ecg = with_failure(standstill(sinus(60), 20), "rail and decay", 24)
    assert episodes(analyse(ecg), "asystole")[-1].end_s > 55


@pytest.mark.parametrize("before", [[1.0, 1.2, 1.4, 1.7], [2.6, 0.8, 0.8], [1.4, 0.8, 0.8, 0.8]])
def test_after_slowing_a_pause_or_a_dropped_beat_it_is_asystole(before):
    start_s = 20 + sum(before) + 0.6
    ecg = beating(*steady(75, 20), *before, 30)[at(0, start_s + 25)]
    assert episodes(analyse(with_failure(ecg, "rail and decay", start_s)), "asystole")


def test_after_a_shock_it_is_asystole():
    ecg = standstill(np.hstack([recorded("cudb/cu05", 340, 380), np.zeros((1, 30 * RATE_HZ))]), 40)
    results = analyse(with_failure(ecg, "rail and decay", 40))
    assert episodes(results, "ventricular_fibrillation")
    assert episodes(results, "asystole")


def test_asystole_is_found_again_once_the_electrodes_are_back():
    ecg = with_failure(standstill(sinus(80), 15, 35), "rail and decay", 15, 35)
    results = analyse(standstill(ecg, 55))
    [off], [asystole] = episodes(results, "lead_off"), episodes(results, "asystole")
    assert (off.start_s, off.end_s, asystole.start_s) == pytest.approx((15, 36, 55), abs=2)
