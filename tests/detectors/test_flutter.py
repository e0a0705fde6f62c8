import pytest

from support.atria import PR_S, RATE_HZ, analyse, conducting, fluttering
from support.beats import channels, episodes, kinds, measured
from support.rhythms import alerts, beats_of, run, sinus
from support.waveforms import recorded
from wardbeat.engine import ATRIAL_RHYTHM, Detector
from wardbeat.engine.testing import check_detector, run_detector
from wardbeat.plugins.af import AtrialFibrillation
from wardbeat.plugins.af.episodes import Episodes

AF, FLUTTER = "atrial_fibrillation", "atrial_flutter"


@pytest.mark.parametrize("gain", [1, -0.2])
@pytest.mark.parametrize("ratios", [[3], [4], [2, 4, 4, 3, 4, 2, 3]])
def test_flutter_is_dated_from_its_onset_alerts_at_30_s_and_is_not_fibrillation(ratios, gain):
    results = analyse(gain * fluttering(ratios, 100, during=(20, 70)))
    assert kinds(results) == [FLUTTER]
    [episode], [alert] = results.episodes, results.alerts
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 70), abs=4)
    assert 30 <= alert.time_s - episode.start_s <= 35
    assert not any(measured(results, "af_burden"))


def test_a_short_stretch_is_charted_without_an_alert():
    results = analyse(fluttering([4], 30, during=(8, 22)))
    assert kinds(results) == [FLUTTER]
    assert not results.alerts


def test_a_strip_of_10_s_is_judged_at_its_end():
    assert kinds(analyse(fluttering([4], 10))) == [FLUTTER]


def test_rapid_flutter_is_a_rapid_ventricular_response():
    assert kinds(analyse(fluttering([2, 2, 2, 3], 50))) == ["af_rvr", FLUTTER]


def test_sinus_tachycardia_is_not_flutter():
    assert not analyse(conducting([PR_S - 0.04], pp_s=0.45)).episodes


def test_real_regular_svt_is_neither_fibrillation_nor_flutter():
    assert not analyse(recorded("mitdb/209", 540, 900)).episodes


def test_other_detectors_are_told_of_flutter():
    seen = {}

    class Watcher(Detector):
        name = "watcher"
        needs = (ATRIAL_RHYTHM,)

        def process(self, step):
            seen[step.end_s] = step[ATRIAL_RHYTHM]

    run_detector(Watcher, channels(fluttering([4], 50, during=(15, 50)), RATE_HZ))
    assert seen[12].flutter_since_s is seen[48].fibrillation_since_s is None
    assert seen[48].flutter_since_s == pytest.approx(15, abs=4)
    assert seen[48].flutter_probability > 0.5 > seen[48].probability


def wavering(every_s):
    class Wavering(Detector):
        name = "wavering"
        kinds = AtrialFibrillation.kinds

        def __init__(self, settings):
            self.episodes = Episodes()

        def process(self, step):
            flutter = 2 if step.start_s // every_s % 2 else -2
            self.episodes.weigh(step, (step.end_s, 1), 5, flutter, limit=25)
            self.episodes.alert_if_lasting(step, step.end_s, 30)

    return run(beats_of(sinus(400)), others=[Wavering])


def test_a_few_seconds_that_look_like_flutter_do_not_part_fibrillation():
    assert kinds(wavering(10)) == [AF]


def test_a_rhythm_that_wavers_is_one_at_a_time_and_pages_once_for_each():
    results = wavering(60)
    assert alerts(results) == [(AF, "medium"), (FLUTTER, "medium")]
    assert [each.start_s for each in results.episodes] == list(range(0, 400, 60))
    assert [each.end_s for each in results.episodes[:-1]] == list(range(60, 400, 60))


def test_it_is_fit_for_a_ward():
    ecg = fluttering([4, 2, 3], 40, during=(6, 40))
    assert episodes(check_detector(AtrialFibrillation, channels(ecg, RATE_HZ)), FLUTTER)
