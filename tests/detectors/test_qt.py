import shutil

import numpy as np
import pytest
import wfdb

from support import shared
from support.beats import episodes, measured
from support.cli import attempt, listing
from support.shapes import PVC, analyse, conducted, rhythm, run, unusable
from wardbeat.plugins.qt import Qt

T_WAVES = [(0.12, 0.25), (-0.12, -0.25), (-0.2, 0.25), (0.2, -0.25)]
"""Positive, negative, and biphasic either way."""


def reasons(results):
    return [episode.details["reason"] for episode in episodes(results, "qt_unavailable")]


def lead_ii(name):
    return wfdb.rdrecord(str(shared("data", "ludb", name)), channel_names=["ii"]).p_signal.T


def evaluate(database, records, *options):
    folder = shared("data", database)
    return listing("evaluate", folder, "--task", "qt", "--records", records, *options)


def test_floor_on_ten_second_records_in_lead_ii():
    summary = evaluate("ludb", "3,6,10,16,19,22,27,30,38", "--lead", "II")
    assert (summary["records"], summary["measured"]) == (8, 8)
    assert (summary["af_records"], summary["af_records_measured"]) == (1, 0)
    assert abs(summary["qt_error_ms"]["mean"]) < 8
    assert summary["qt_error_ms"]["sd"] < 12
    assert summary["qrs_duration_error_ms"]["sd"] < 15


def test_floor_beat_by_beat_on_holter_records():
    summary = evaluate("qtdb", "sel302,sele0121,sele0116")
    assert summary["beats_measured"] > 0.9 * summary["beats"]
    assert abs(summary["t_end_error_ms"]["mean"]) < 12
    assert summary["t_end_error_ms"]["sd_within_records"] < 18


def test_a_record_without_boundaries_is_named(tmp_path):
    for extension in ("hea", "dat"):
        shutil.copy(shared("data", "qtdb", f"sel302.{extension}"), tmp_path)
    done = attempt("evaluate", tmp_path, "--task", "qt")
    assert done.status == 1
    assert "record sel302 was not scored. Its wave boundaries" in done.err


def test_analyze_measures_twelve_leads_of_ten_seconds():
    found = listing("analyze", shared("data", "ludb", "3.hea"), "--enable", "qt")
    values = {each["kind"]: each["value"] for each in found["measurements"] if each["unit"] == "ms"}
    assert values["qt"] == pytest.approx(408, abs=20)  # The median of its leads' marks.
    assert values["qtc"] == pytest.approx(values["qt"] / 0.9 ** (1 / 3), abs=4)
    assert values["qrs_duration"] == pytest.approx(108, abs=20)


def test_polarity_size_rate_and_wander_do_not_matter():
    ecg = lead_ii("3")
    (qt_ms,) = measured(analyse("qt", ecg, 500), "qt")
    wander = 0.2 * np.sin(np.arange(ecg.shape[1]) / 500 * 1.5)
    for changed, rate_hz in ((-3 * ecg, 500), (ecg[:, ::4], 125), (ecg + wander, 500)):
        assert measured(analyse("qt", changed, rate_hz), "qt") == [pytest.approx(qt_ms, abs=10)]


@pytest.mark.parametrize(("name", "reason"), [("88", "atrial_fibrillation"), ("74", "paced")])
def test_it_abstains_in_these_rhythms(name, reason):
    results = analyse("qt", lead_ii(name), 500)
    assert (measured(results, "qt"), reasons(results)) == ([], [reason])


@pytest.mark.parametrize("name", unusable())
def test_unusable_signal_gives_no_number_and_says_why(name):
    ecg, reason = unusable()[name]
    results = analyse("qt", [ecg])
    assert (results.measurements, reasons(results)) == ([], [reason])


@pytest.mark.parametrize(("qt_s", "rr_s"), [(0.3, 0.6), (0.38, 0.9), (0.56, 0.8), (0.6, 1.0)])
@pytest.mark.parametrize("t_wave", T_WAVES)
def test_short_and_long_intervals_with_any_t_wave(qt_s, rr_s, t_wave):
    results = run(Qt, rhythm(10, conducted(qt_s, t_wave), rr_s))
    assert measured(results, "qt") == [pytest.approx(1000 * qt_s, abs=25)]


@pytest.mark.parametrize(("qt_s", "rr_s"), [(0.28, 0.45), (0.5, 0.65)])
@pytest.mark.parametrize("t_wave", T_WAVES)
def test_a_t_wave_that_meets_the_next_p_wave(qt_s, rr_s, t_wave):
    """One that ends below the baseline rises straight on into the P wave, and reads long."""
    results = run(Qt, rhythm(10, conducted(qt_s, t_wave), rr_s))
    tolerance_ms = 25 if t_wave[1] > 0 else 40
    assert measured(results, "qt") == [pytest.approx(1000 * qt_s, abs=tolerance_ms)]


@pytest.mark.parametrize("t_wave", T_WAVES[:2])
def test_a_very_long_interval(t_wave):
    results = run(Qt, rhythm(10, conducted(0.7, t_wave), 1.5))
    assert measured(results, "qt") == [pytest.approx(700, abs=25)]


@pytest.mark.parametrize(
    ("qt_s", "rr_s", "t_wave"), [(0.7, 1.5, (-0.2, 0.25)), (0.56, 0.8, (-0.3, 0.2))]
)
def test_a_second_lobe_that_may_be_a_u_wave_does_not_hide_a_long_qt(qt_s, rr_s, t_wave):
    results = run(Qt, rhythm(10, conducted(qt_s, t_wave), rr_s))
    found = measured(results, "qt") or reasons(results)
    assert found in ([pytest.approx(1000 * qt_s, abs=25)], ["unclear_t_wave"])


@pytest.mark.parametrize(("correction", "power"), [("fridericia", 1 / 3), ("bazett", 1 / 2)])
def test_the_correction_is_a_setting(correction, power):
    results = run(Qt, rhythm(10, conducted(0.32), 0.6), correction=correction)
    (qt_ms,), (qtc_ms,) = measured(results, "qt"), measured(results, "qtc")
    assert qtc_ms == pytest.approx(qt_ms / 0.6**power, abs=1.5)


def test_bigeminy_is_measured_on_its_conducted_beats():
    results = run(Qt, [(1.2, "N", conducted()), (0.6, "V", PVC)] * 8)
    assert measured(results, "qt") == [pytest.approx(380, abs=20)]


def test_each_beat_gets_its_own_qt():
    true_ms = np.random.default_rng(0).uniform(365, 395, 15)
    results = run(Qt, [(1.0, "N", conducted(ms / 1000)) for ms in true_ms], list_beats=True)
    (found,) = (each for each in results.measurements if each.kind.name == "qt_variability")
    beats = np.array(found.details["qrs_onsets_s"].split(), float).astype(int)
    errors_ms = np.array(found.details["qt_ms"].split(), float) - true_ms[beats]
    assert len(beats) >= 14
    assert errors_ms.std() < 3
    assert found.value == pytest.approx(true_ms[beats].std(), abs=2)


def test_a_long_qt_alerts_after_five_minutes_and_outlasts_noise():
    beats = rhythm(60, conducted()) + rhythm(480, conducted(0.56)) + rhythm(180, conducted())
    states = []
    results = run(Qt, beats, noisy=range(420, 480), states=states)
    (episode,), (alert,) = episodes(results, "prolonged_qt"), results.alerts
    assert (episode.start_s, alert.time_s, episode.end_s) == (60, 360, 540)
    assert alert.priority == "medium"
    (gap,) = episodes(results, "qt_unavailable")
    assert (gap.start_s, gap.end_s, gap.details) == (420, 480, {"reason": "noise"})
    assert len(states[-1]) < 1.1 * len(states[1])


@pytest.mark.parametrize(("between_s", "count"), [(0.38, 0), (0.525, 1)])
def test_a_clearly_shorter_qt_restarts_the_wait_and_one_near_the_limit_does_not(between_s, count):
    long, between = rhythm(60, conducted(0.6)), rhythm(60, conducted(between_s))
    (near_ms,) = measured(run(Qt, rhythm(10, conducted(0.525))), "qtc")
    results = run(Qt, long + between + long, prolonged_s=120, prolonged_ms=near_ms + 5)
    assert len(results.episodes) == count


def test_a_real_beat_that_is_drawn_out_is_not_pulled_back():
    (qt_ms,) = measured(analyse("qt", lead_ii("16"), 500), "qt")
    slower = analyse("qt", lead_ii("16"), 500 / 1.6)
    assert measured(slower, "qt") == [pytest.approx(1.6 * qt_ms, abs=20)]


def test_a_lead_that_was_asked_for_is_not_replaced():
    assert reasons(run(Qt, rhythm(10, conducted()), lead="V5")) == ["lead_off"]
    assert measured(run(Qt, rhythm(10, conducted()), lead="ii"), "qt")
