import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import require, shared
from support.cli import attempt, listing, refusal
from support.strips import NO_ECG, analyse, hand_held, installed, reasons, restarted, spans
from support.waveforms import RATE_HZ, at_rate, noise, recorded, sinus, standstill
from wardbeat.adapters.evaluation.batch import run_task
from wardbeat.adapters.evaluation.folder import Record, list_records
from wardbeat.adapters.evaluation.record_evaluation import Conditions
from wardbeat.adapters.evaluation.reference import read_reference
from wardbeat.adapters.evaluation.tasks import rhythm
from wardbeat.engine import (
    ATRIAL_RHYTHM,
    FINAL_BEATS,
    QUALITY,
    VENTRICULAR_RHYTHM,
    AtrialRhythm,
    Beat,
    Beats,
    Detector,
    OnnxModel,
    Profile,
    Quality,
    VentricularRhythm,
)

NORMAL, AF = "A00002", "A00009"


def verdicts(ecg, rate_hz=RATE_HZ, **conditions):
    return spans(analyse("rhythm", ecg, rate_hz, **conditions), "rhythm_")


def beating(seconds, times_s):
    """One real beat, repeated at these times."""
    real = recorded("mitdb/101", 0, 4)[0]
    peak = 2 * RATE_HZ + real[2 * RATE_HZ : 3 * RATE_HZ].argmax()
    beat = real[peak - 100 : peak + 101]
    impulses = np.histogram(times_s, round(seconds * RATE_HZ), (0, seconds))[0]
    return np.convolve(impulses, beat - np.linspace(beat[0], beat[-1], len(beat)), "same")[None]


def with_beats(seconds, intervals_s, labels="N", replacing=(), ecg=None):
    """The plugin alone, on these beats."""
    times_s = np.cumsum(intervals_s)
    beats = [
        Beat(float(time_s), labels[index % len(labels)], float(rr_s))
        for index, (time_s, rr_s) in enumerate(zip(times_s, intervals_s, strict=True))
    ]

    class Given(Detector):
        name = "given"
        provides = (QUALITY, VENTRICULAR_RHYTHM, ATRIAL_RHYTHM, FINAL_BEATS)

        def process(self, step):
            step[QUALITY] = Quality(*[(True,) * len(step.leads)] * 2)
            step[VENTRICULAR_RHYTHM] = VentricularRhythm()
            step[ATRIAL_RHYTHM] = AtrialRhythm()
            new = tuple(beat for beat in beats if step.start_s <= beat.time_s < step.end_s)
            step[FINAL_BEATS] = Beats(new, step.end_s)

    ecg = beating(seconds, times_s) if ecg is None else ecg
    return analyse("rhythm", ecg, beside=["given"], replacing=[Given, *replacing])


def last(results):
    return {measurement.kind.name: measurement.value for measurement in results.measurements}


def test_floor_on_real_strips():
    records = list_records(shared("data", "cinc2017"), "train")
    chosen = [r for label in "NAO" for r in [r for r in records if r.row["label"] == label][:10]]
    summary = run_task(rhythm.TASK, chosen, Conditions(Profile.load().only("rhythm")))
    assert (summary["strips"], summary["unscored"]) == (30, [])
    assert summary["mean_f1"] >= 0.8
    assert summary["classes"]["af"]["f1"] >= 0.85


@pytest.mark.parametrize(("name", "verdict"), [(NORMAL, "normal"), (AF, "af")])
def test_polarity_gain_and_rate_do_not_matter(name, verdict):
    assert verdicts(-2 * at_rate(hand_held(name), 512, 300), 512) == [(verdict, 0, 30)]


def test_a_bedside_strip_is_read_in_its_clearest_lead():
    ecg = recorded("mitdb/101", 0, 20)
    ecg[0] = noise("em", 20, 1)[0]
    ecg[1] = recorded("mitdb/101", 0, 20)[0]
    (episode,) = (e for e in analyse("rhythm", ecg).episodes if e.kind.name == "rhythm_normal")
    assert episode.details["lead"] == "ECG1"


def test_of_twelve_leads_it_keeps_a_few_that_are_connected():
    sizes, ecg = [], recorded("mitdb/101", 0, 12)[[0] * 12]
    ecg[:4] = np.nan
    assert verdicts(ecg, replacing=[restarted("rhythm", sizes)]) == [("normal", 0, 12)]
    assert max(sizes) < ecg.astype(np.float32).nbytes / 2


@pytest.mark.parametrize(
    ("seconds", "edges_s"),
    [
        (9, [0, 9]),
        (31, [0, 31]),
        (61.5, [0, 61.5]),
        (74, [0, 30, 74]),
        (120, [0, 30, 60, 90, 120]),
    ],
)
def test_a_short_tail_makes_no_strip_of_its_own(seconds, edges_s):
    strips = spans(with_beats(seconds, [0.8] * 150), "rhythm_")
    assert [start_s for _, start_s, _ in strips] == edges_s[:-1]
    assert [end_s for _, _, end_s in strips] == edges_s[1:]


@pytest.mark.parametrize("signal", NO_ECG)
def test_what_is_no_ecg_gets_reasons_and_no_numbers(signal):
    results = analyse("rhythm", NO_ECG[signal])
    assert set(reasons(results)) == {"rhythm_noisy", "hrv_unavailable"}
    assert not results.measurements


def test_two_seconds_are_too_short():
    results = analyse("rhythm", sinus(2))
    assert spans(results, "rhythm_") == [("unavailable", 0, 2)]
    assert "shorter" in reasons(results)["rhythm_unavailable"]


def test_a_standstill_does_not_pass_for_noise():
    assert verdicts(standstill(sinus(12), 2)) == [("other", 0, 12)]


@pytest.mark.parametrize("pause_s", [(12, 18), (24, None)])
def test_a_long_pause_is_not_normal(pause_s):
    assert verdicts(standstill(recorded("mitdb/101", 0, 30), *pause_s)) == [("other", 0, 30)]


def test_vf_passes_for_neither_noise_nor_af():
    results = analyse("rhythm", recorded("cudb/cu01", 220, 235))
    assert spans(results, "rhythm_") == [("other", 0, 15)]
    assert "ventricular" in reasons(results)["rhythm_other"]
    assert not results.measurements


def test_exported_trees_answer_as_scikit_learn_does(tmp_path):
    require(find_spec("skl2onnx"), "needs the train extra")
    from sklearn.ensemble import HistGradientBoostingClassifier

    from wardbeat.models.rhythm.training.train import export_trees

    rows = np.random.default_rng(0).normal(size=(300, 5)).astype(np.float32)
    booster = HistGradientBoostingClassifier(max_iter=5, max_depth=6, min_samples_leaf=3)
    export_trees(booster.fit(rows, rows[:, :4].argmax(axis=1)), tmp_path / "trees.onnx")
    _, ours = OnnxModel(tmp_path / "trees.onnx").run({"summary": rows})
    assert ours == pytest.approx(booster.predict_proba(rows), abs=1e-5)


@settings(max_examples=15, deadline=None)
@given(st.lists(st.floats(0.2, 4), min_size=1, max_size=30), st.text("NSVFQ", min_size=1))
def test_any_beats_get_one_verdict(intervals_s, labels):
    assert len(spans(with_beats(10, intervals_s, labels), "rhythm_")) == 1


def test_variability_of_known_intervals():
    measured = last(with_beats(40, [0.77, 0.83] * 24))
    assert measured == pytest.approx({"sdnn": 30.3, "rmssd": 60, "pnn50": 100}, abs=0.2)


def test_variability_agrees_with_the_annotated_beats():
    beats_s = read_reference(Record(shared("data", "mitdb"), "115")).beats_s
    intervals_ms = 1000 * np.diff(beats_s[beats_s < 60])
    measured = last(analyse("rhythm", recorded("mitdb/115", 0, 60)))
    assert measured["sdnn"] == pytest.approx(intervals_ms.std(ddof=1), rel=0.05)
    assert measured["rmssd"] == pytest.approx(np.mean(np.diff(intervals_ms) ** 2) ** 0.5, rel=0.05)


def test_a_noisy_strip_has_no_variability_whatever_beats_were_found():
    results = with_beats(30, [0.8] * 37, ecg=noise("em", 30, 1))
    assert set(reasons(results)) == {"rhythm_noisy", "hrv_unavailable"}
    assert not results.measurements


def test_ectopic_beats_are_left_out_of_variability():
    results = with_beats(60, ([0.8] * 8 + [0.65, 0.95]) * 7, "NNNNNNNNVN")
    assert last(results) == pytest.approx({"sdnn": 0, "rmssd": 0, "pnn50": 0}, abs=0.01)
    assert "two minutes" in reasons(results)["lf_hf_unavailable"]


def test_lf_hf_is_the_ratio_of_the_two_swings_powers():
    turns = 2 * np.pi * 0.8 * np.arange(150)
    intervals_s = 0.8 + 0.03 * np.sin(0.1 * turns) + 0.015 * np.sin(0.25 * turns)
    assert last(with_beats(120, intervals_s))["lf_hf"] == pytest.approx(4, rel=0.1)


def test_af_has_no_variability():
    results = analyse("rhythm", hand_held(AF), 300)
    assert reasons(results) == {"hrv_unavailable": "atrial fibrillation"}
    assert not results.measurements


def test_state_survives_a_pickle_and_does_not_grow():
    sizes, intervals_s = [], [0.99, 1.01] * 210
    results = with_beats(420, intervals_s, replacing=[restarted("rhythm", sizes)])
    plain = with_beats(120, intervals_s)
    assert results.measurements[:7] == plain.measurements
    assert spans(results, "rhythm_")[:3] == spans(plain, "rhythm_")[:3]
    assert max(sizes[360:]) < 1.01 * max(sizes[300:360])


def test_it_is_off_until_enabled():
    assert "rhythm" in installed()
    path = shared("data", "cinc2017", f"{AF}.hea")
    for conditions, expected in (((), []), (("--enable", "rhythm"), ["rhythm_af"])):
        kinds = [episode["kind"] for episode in listing("analyze", path, *conditions)["episodes"]]
        assert [kind for kind in kinds if kind.startswith("rhythm_")] == expected


def test_evaluate_names_the_strips_that_it_cannot_score(tmp_path):
    for file in shared("data", "cinc2017").glob(f"{AF}.*"):
        shutil.copy(file, tmp_path)
    assert "RECORDS.csv" in refusal("evaluate", tmp_path, "--task", "rhythm")
    (tmp_path / "RECORDS.csv").write_text(f"record,label\n{AF},A\nabsent,N\nodd,X\n")
    done = attempt("evaluate", tmp_path, "--task", "rhythm")
    assert done.status == 1
    assert "Strips scored: 1." in done.out
    assert "AF and other: 1.000" in done.out
    assert "record absent" in done.err
    assert "record odd" in done.err
