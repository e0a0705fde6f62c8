import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wfdb.processing import compare_annotations

from support import shared
from wardbeat.adapters.common.spans import total_s, without
from wardbeat.adapters.evaluation.alarms import Alarm, challenge_score, score_alarm
from wardbeat.adapters.evaluation.beats import Comparison, match
from wardbeat.adapters.evaluation.counts import DetectionCounts
from wardbeat.adapters.evaluation.episodes import count_findings, score_rhythms
from wardbeat.adapters.evaluation.folder import Record
from wardbeat.adapters.evaluation.mixing import Noise, pieces
from wardbeat.adapters.evaluation.reference import read_reference
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Episode, RaisedAlert, Reference, Results, Span
from wardbeat.plugins.common import kinds


def outcomes(each):
    return each.found, each.missed, each.false


def results_of(duration_s, *found):
    """Each is a kind, its start and end, and the time of its alert."""
    results = Results(duration_s)
    for kind, start_s, end_s, alert_s in found:
        results.episodes.append(Episode(kind, "test", start_s, alert_s, end_s))
        results.alerts.append(RaisedAlert(results.episodes[-1], kind.priority, alert_s))
    return results


@pytest.mark.parametrize("name", ["108", "119", "203"])
def test_matching_agrees_with_wfdb(name):
    rng = np.random.default_rng(0)
    theirs = np.rint(read_reference(Record(shared("data", "mitdb"), name)).beats_s * 360)
    kept = theirs[rng.random(len(theirs)) > 0.05]
    ours = np.unique(np.rint([*rng.normal(kept, 22), *rng.uniform(0, theirs[-1], 100)]))
    # Its window excludes its own width, and ours includes 150 ms, which is 54 samples.
    oracle = compare_annotations(theirs.astype(int), ours.astype(int), 55)
    assert min(oracle.fp, oracle.fn) > 80
    assert len(match(theirs / 360, ours / 360)) == oracle.tp


def test_one_beat_answers_for_one_beat_only():
    assert match(np.array([1.0, 1.2, 5.0]), np.array([1.12, 4.9, 5.05])) == {1: 0, 2: 2}


def test_classes_are_scored_as_aami_says_and_marked_vf_is_left_out():
    reference = Reference(np.arange(1.0, 10), np.array([*"NVVFQNSSN"]), {"VF": [Span(8.5, 12)]})
    found_s = np.array([1, 2, 3, 4, 5, 6, 6.5, 7, 10.0])
    comparison = Comparison(reference, found_s, [*"NVNVVVSSV"], [Span(0, 20)])
    assert {task: outcomes(each) for task, each in comparison.counts().items()} == {
        "qrs": (7, 1, 1),
        "v": (1, 1, 1),
        "s": (1, 1, 1),
    }
    assert comparison.confusion()["S-"] == comparison.confusion()["-S"] == 1


def test_episodes_are_scored_by_duration_by_count_and_by_time_to_alert():
    af = kinds.ATRIAL_FIBRILLATION
    reference = Reference(rhythms={"AFIB": [Span(100, 200), Span(300, 310), Span(900, np.inf)]})
    results = results_of(1000, (af, 110, 220, 142), (af, 500, 540, 530))
    counts = score_rhythms(reference, results, Span(0, 1000))
    assert outcomes(counts["af_duration"]) == (90, 120, 60)
    assert outcomes(counts["af_episodes"]) == (1, 1, 1)
    assert counts["af_episodes"].delays_s == (42,)
    assert count_findings(reference, results, Span(0, 1000))[af.name].false_alerts == 1
    assert outcomes(score_rhythms(reference, results, Span(300, 1000))["af_duration"]) == (
        0,
        110,
        40,
    )


def test_flutter_and_both_degrees_of_block_are_scored():
    marks = {"AFL": [Span(0, 100)], "BII": [Span(200, 220)], "B3": [Span(300, 340)]}
    reference = Reference(rhythms=marks | {"BI": [Span(400, 500)]})
    block = kinds.AV_BLOCK
    called = (kinds.ATRIAL_FLUTTER, 10, 100, 40), (block, 300, 340, 310), (block, 400, 410, 408)
    results = results_of(500, *called, (kinds.AF_RVR, 10, 100, 40))
    counts = score_rhythms(reference, results, Span(0, 500))
    assert outcomes(counts["afl_duration"]) == (90, 10, 0)
    assert outcomes(counts["av_block_episodes"]) == (1, 1, 1)
    assert not count_findings(reference, results, Span(0, 500))["af_rvr"].false_alerts


def test_an_alarm_is_confirmed_by_a_recent_finding_of_its_family():
    def judge(name, true, kind, end_s):
        (each,) = score_alarm(Alarm(name, true), results_of(60, (kind, 30, end_s, 35))).values()
        return each

    vf = kinds.VENTRICULAR_FIBRILLATION
    counts = [
        judge("ventricular_tachycardia", True, vf, 45),
        judge("ventricular_tachycardia", True, vf, 43),
        judge("bradycardia", False, kinds.ASYSTOLE, 60),
        judge("asystole", False, kinds.EXTREME_BRADYCARDIA, 60),
    ]
    assert list(map(outcomes, counts)) == [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0)]
    assert challenge_score(counts) == 100 * 2 / (2 + 1 + 5)


def test_a_figure_with_nothing_behind_it_is_unknown():
    assert (
        DetectionCounts().f1,
        DetectionCounts(false=2).sensitivity,
        DetectionCounts(false=2).f1,
    ) == (None, None, 0)


spans = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)).map(lambda s: Span(*sorted(s))))


@given(spans, spans)
def test_subtracting_spans_agrees_with_sets_of_seconds(some, holes):
    def seconds(each):
        return {second for span in each for second in range(*span)}

    assert total_s(without(some, holes)) == len(seconds(some) - seconds(holes))


def test_noise_is_mixed_in_by_turns_at_the_stated_ratio():
    recording = open_recording(shared("data", "mitdb", "100"))
    noise = Noise.read(shared("data", "nstdb", "em"), 1200, snr_db=6)
    clean, noisy = (
        np.array([p[0].samples for p in list(pieces(recording, n))[:30]]) for n in (None, noise)
    )
    added = noisy - clean
    assert list(np.flatnonzero(added.any(axis=1))[:4]) == [2, 3, 6, 7]
    power = added[added.any(axis=1)].reshape(-1, 360).var(axis=1).mean()
    qrs_mv = np.median(np.ptp(clean.reshape(-1, 360), axis=1))
    assert 10 * np.log10(qrs_mv**2 / 8 / power) == pytest.approx(6, abs=0.7)
