import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import shared
from support.rhythms import alerts, beats_of, episodes, fibrillation, measured, run, sinus
from wardbeat.adapters.evaluation.folder import Record
from wardbeat.adapters.evaluation.record_evaluation import Conditions, RecordEvaluation
from wardbeat.adapters.evaluation.reference import read_reference
from wardbeat.engine import (
    ATRIAL_RHYTHM,
    VENTRICULAR_RHYTHM,
    Detector,
    Profile,
    VentricularRhythm,
)
from wardbeat.models import af
from wardbeat.models.common.training.corpus import read_ecg

AF = "atrial_fibrillation"


def test_a_stretch_is_one_episode_dated_from_its_onset_and_alerts_at_30_s():
    results = run(beats_of(sinus(100), fibrillation(200), sinus(100)))
    (episode,) = episodes(results, AF)
    assert (episode.start_s, episode.end_s) == pytest.approx((100, 300), abs=4)
    (alert,) = results.alerts
    assert alert.time_s - episode.start_s == pytest.approx(31, abs=1)


def test_a_short_stretch_is_charted_without_an_alert():
    results = run(beats_of(sinus(60), fibrillation(20, 105), sinus(60)))
    assert len(episodes(results, AF)) == 1
    assert not results.alerts


def test_a_ward_can_change_the_time_to_alert():
    results = run(beats_of(fibrillation(120)), af={"alert_after_s": 90})
    assert results.alerts[0].time_s == pytest.approx(92, abs=3)


def test_a_strip_of_15_s_is_judged_at_its_end():
    assert episodes(run(beats_of(fibrillation(15))), AF)


@pytest.mark.parametrize(
    "intervals_s",
    [
        pytest.param(np.tile([0.55, 1.05], 150), id="bigeminy"),
        pytest.param(np.tile([0.8, 0.5, 1.0], 100), id="trigeminy"),
        pytest.param(np.tile([0.9, 0.82, 0.78, 1.45], 80), id="wenckebach"),
        pytest.param(0.95 + 0.16 * np.sin(np.arange(300) * 1.1), id="sinus arrhythmia"),
        pytest.param(np.linspace(0.9, 0.33, 400), id="exercise"),
        pytest.param(np.full(400, 0.33), id="supraventricular tachycardia"),
    ],
)
def test_other_uneven_rhythms_are_not_fibrillation(intervals_s):
    jitter_s = np.random.default_rng(0).normal(0, 0.008, len(intervals_s))
    assert not episodes(run(beats_of(intervals_s + jitter_s)), AF)


def test_unreliable_beats_start_no_episode():
    assert not episodes(run(beats_of(sinus(60), fibrillation(90), sinus(60), noisy=(60, 151))), AF)


def test_an_episode_outlasts_brief_noise():
    assert alerts(run(beats_of(fibrillation(300), noisy=(100, 160)))) == [(AF, "medium")]


def test_lasting_noise_ends_an_episode_where_it_was_last_seen():
    (episode,) = episodes(run(beats_of(fibrillation(400), noisy=(100, 401))), AF)
    assert episode.end_s == pytest.approx(100, abs=2)


def test_ventricular_fibrillation_ends_an_episode():
    class Arrest(Detector):
        name = "arrest"
        provides = (VENTRICULAR_RHYTHM,)

        def process(self, step):
            step[VENTRICULAR_RHYTHM] = VentricularRhythm(fibrillation=step.end_s > 80)

    (episode,) = episodes(run(beats_of(fibrillation(150)), others=[Arrest]), AF)
    assert episode.end_s == pytest.approx(80, abs=2)


def test_the_probability_rises_within_a_few_beats():
    seen = {}

    class Watcher(Detector):
        name = "watcher"
        needs = (ATRIAL_RHYTHM,)

        def process(self, step):
            seen[step.end_s] = step[ATRIAL_RHYTHM].probability

    run(beats_of(sinus(60), fibrillation(60, 110)), others=[Watcher])
    assert seen[59] < 0.05
    assert seen[68] > 0.5


def test_burden_adds_up_to_the_time_in_fibrillation():
    burden = measured(run(beats_of(sinus(150), fibrillation(180), sinus(150))), "af_burden")
    assert (burden[0], max(burden), burden[-1]) == (0, 100, 0)
    assert sum(burden) * 0.6 == pytest.approx(180, abs=30)


@settings(max_examples=20, deadline=None)
@given(st.lists(st.floats(0.05, 6), min_size=1, max_size=120))
def test_any_intervals_give_orderly_episodes(intervals_s):
    found = episodes(run(beats_of(intervals_s)), AF)
    edges_s = [edge_s for episode in found for edge_s in (episode.start_s, episode.end_s)]
    assert edges_s == sorted(edges_s)


def test_the_network_answers_alike_however_beats_are_grouped_and_across_a_checkpoint():
    beats = [af.Interval(beat.time_s, beat.rr_s) for beat in beats_of(fibrillation(60))]
    reader = af.IntervalClassifier()
    answers = reader.read(beats[:1]) + reader.read(beats[1:40])
    answers += pickle.loads(pickle.dumps(reader)).read(beats[40:])
    np.testing.assert_allclose(answers, af.IntervalClassifier().read(beats), atol=1e-3)


def atrial_log_odds(name, start_s, gain=1):
    path = shared("data", "mitdb", name)
    beats_s = read_reference(Record(path.parent, name)).beats_s - start_s
    ecg = read_ecg(path)[1][:, start_s * 250 : (start_s + 20) * 250]
    return af.atrial_log_odds(gain * ecg, beats_s[beats_s > 2][:12])


def test_atrial_waves_tell_sinus_rhythm_from_fibrillation_at_any_gain_and_polarity():
    assert atrial_log_odds("103", 300) < -1
    assert atrial_log_odds("210", 300) > 1
    assert atrial_log_odds("210", 300, gain=-4) == pytest.approx(
        atrial_log_odds("210", 300), abs=0.02
    )


def score(database, name):
    record = Record(shared("data", database), name)
    return RecordEvaluation(record, Conditions(Profile.load().only("af"))).score()


@pytest.mark.parametrize(("database", "name"), [("mitdb", "210"), ("mitdb", "221")])
def test_real_fibrillation_is_found(database, name):
    assert score(database, name).counts["af_duration"].f1 > 95


@pytest.mark.parametrize(
    ("database", "name"), [("svdb", "821"), ("mitdb", "208"), ("exercise", "s3_run")]
)
def test_real_ectopy_and_exercise_raise_no_alert(database, name):
    assert not any(amount.alerts for amount in score(database, name).findings.values())
