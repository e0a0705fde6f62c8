import json
from importlib.util import find_spec

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from support import require, shared
from support.beats import episodes, excerpt, measured
from support.cli import attempt, listing
from support.recordings import write_wfdb
from support.shapes import OTHER_PVC, PVC, analyse, conducted, rhythm, run, unusable
from wardbeat.models.beat_shape.fitting import SPAN_S, fit
from wardbeat.models.beat_shape.gaussians import voltage_mv
from wardbeat.plugins.beat_shape import BeatShape

_GAUSSIAN = st.tuples(st.floats(-0.25, 0.35), st.floats(0.008, 0.08), st.floats(0.1, 2))


def families(results):
    """The details of each family at the last measurement, the commonest first."""
    details = [each for each in results.measurements if each.kind.name == "beat_fit"][-1].details
    prefixes = [key.removesuffix("class") for key in details if key.endswith("_class")]
    return [
        {key.removeprefix(prefix): details[key] for key in details if key.startswith(prefix)}
        for prefix in prefixes
    ]


@settings(max_examples=15, deadline=None)
@given(st.lists(_GAUSSIAN, min_size=1, max_size=5), st.sampled_from([-1, 1]), st.floats(-3, 3))
def test_a_sum_of_gaussians_is_found_again_on_any_baseline(gaussians, sign, level_mv):
    beat = sign * voltage_mv(np.array(gaussians), SPAN_S)
    found = fit(beat + level_mv)
    assert found.shape.shape == (10, 3)
    assert np.std(voltage_mv(found.shape, SPAN_S) - beat) < 0.03 * np.std(beat)


def test_the_fit_states_its_own_quality():
    beat = voltage_mv(conducted(), SPAN_S) + np.random.default_rng(0).normal(0, 0.05, len(SPAN_S))
    found = fit(beat)
    model = voltage_mv(found.shape, SPAN_S)
    assert found.correlation == pytest.approx(np.corrcoef(model, beat)[0, 1])
    assert found.squared_error == pytest.approx(np.var(model - beat) / np.var(beat))


@pytest.mark.parametrize(("name", "start_s", "forms"), [("119", 0, 1), ("115", 0, 0)])
def test_floor_on_real_templates(name, start_s, forms):
    ecg, rate_hz, *_ = excerpt(f"mitdb/{name}", start_s, 40)
    results = analyse("beat_shape", ecg, rate_hz)
    assert measured(results, "pvc_forms") == [forms]
    assert [family["class"] for family in families(results)] == ["N", "V"][: 1 + forms]
    assert min(family["correlation_percent"] for family in families(results)) > 99.8


def test_evaluate_and_analyze():
    folder = shared("data", "qtdb")
    summary = listing("evaluate", folder, "--task", "beat_shape", "--records", "sel44")
    assert set(summary["fit_by_class"]) == {"N", "V"}
    assert summary["fit"]["correlation"] > 0.997
    found = listing("analyze", shared("data", "ludb", "3.hea"), "--enable", "beat_shape")
    (beat_fit,) = (each for each in found["measurements"] if each["kind"] == "beat_fit")
    assert beat_fit["value"] > 0.997
    assert beat_fit["details"]["lead"].lower() == "ii"


def test_train_measures_the_classifier_with_patients_apart(tmp_path):
    require(find_spec("sklearn"), "needs the train extra")
    names, folder = ("119", "208", "106", "203"), tmp_path / "mitdb"
    folder.mkdir()
    (folder / "RECORDS.csv").write_text("record,split\n" + "".join(f"{n},train\n" for n in names))
    for name in names:
        source, span = str(shared("data", "mitdb", name)), (100 * 360, 125 * 360)
        write_wfdb(folder, name, wfdb.rdrecord(source, *span).p_signal.T)
        marks = wfdb.rdann(source, "atr", *span, shift_samps=True)
        wfdb.wrann(name, "atr", marks.sample, marks.symbol, fs=360, write_dir=str(folder))
    assert attempt("train", "beat_shape", "--data", tmp_path, "--out", tmp_path).status == 0
    figures = json.loads((tmp_path / "figures.json").read_text())["classifier"]
    assert figures["pvc"]["v_f1"] > 90
    assert figures["boosted trees, patients apart"]["normal_right"] > 60


def test_the_reported_gaussians_redraw_the_beat():
    (family,) = families(run(BeatShape, rhythm(10, conducted())))
    shape = np.array([row.split() for row in family["gaussians"].split(";")], float)
    redrawn = voltage_mv(shape / (1000, 1000, 1), SPAN_S)
    assert np.std(redrawn - voltage_mv(conducted(), SPAN_S)) < 0.01


@pytest.mark.parametrize("shapes", [(PVC, PVC * (1, 1, 0.6)), (PVC, OTHER_PVC)])
def test_pvcs_are_told_apart_by_shape_and_not_by_size(shapes):
    beats = [beat for shape in shapes * 4 for beat in [(1.2, "N", conducted()), (0.6, "V", shape)]]
    results, forms = run(BeatShape, beats), 1 + (shapes[1] is OTHER_PVC)
    assert measured(results, "pvc_forms") == [forms]
    assert measured(results, "beat_families") == [1 + forms]


@pytest.mark.parametrize(
    ("changed", "part"), [(conducted(t_wave=(-0.15, -0.3)), "st_t"), (OTHER_PVC, "qrs")]
)
def test_a_lasting_change_is_one_episode_that_ends_when_the_shape_returns(changed, part):
    usual = conducted()
    beats = rhythm(60, usual) + rhythm(180, changed) + rhythm(120, usual)
    results = run(BeatShape, beats, change_s=120)
    (episode,) = results.episodes
    assert (episode.kind.name, episode.details["part"]) == ("beat_shape_change", part)
    assert (episode.start_s, episode.detected_s, episode.end_s) == (60, 180, 240)


def test_a_passing_change_or_one_of_size_is_no_episode():
    usual = conducted()
    beats = rhythm(60, usual) + rhythm(60, OTHER_PVC) + rhythm(120, usual * (1, 1, 2.5))
    assert run(BeatShape, beats, change_s=120).episodes == []


def test_a_shape_that_stays_becomes_the_usual_one():
    beats = rhythm(60, conducted()) + rhythm(240, OTHER_PVC)
    (episode,) = run(BeatShape, beats, change_s=60, new_usual_s=120).episodes
    assert (episode.start_s, episode.end_s) == (60, 180)


def test_state_stays_bounded_however_many_shapes_come():
    random, states = np.random.default_rng(0), []
    shapes = random.uniform((-0.07, 0.005, -1), (0.07, 0.015, 1), (240, 6, 3))
    run(BeatShape, [(1.0, "V", shape) for shape in shapes], states=states)
    assert len(states[-1]) < 1.1 * len(states[0])


@pytest.mark.parametrize("name", unusable())
def test_unusable_signal_gives_no_number_and_says_why(name):
    ecg, reason = unusable()[name]
    results = analyse("beat_shape", [ecg])
    (episode,) = episodes(results, "beat_shape_unavailable")
    assert (results.measurements, episode.details) == ([], {"reason": reason})
