import numpy as np
import pytest

from support.beats import analyse, episodes, excerpt, f1, kinds, simulated
from wardbeat.adapters.simulator.patient import Scene
from wardbeat.adapters.simulator.rhythms import atrial_fibrillation, sinus


def supraventricular_share(results):
    return np.mean([beat.label == "S" for beat in results.beats])


@pytest.mark.parametrize(
    ("name", "start_s", "floor"),
    [("mitdb/118", 480, 85), ("mitdb/209", 540, 85), ("svdb/821", 0, 85), ("svdb/869", 0, 85)],
)
def test_supraventricular_beats_of_real_records_are_found(name, start_s, floor):
    real = excerpt(name, start_s, 600)
    assert f1(real, analyse(real.ecg, real.rate_hz), "S") >= floor


def test_a_real_paroxysm_is_an_svt_that_alerts():
    real = excerpt("mitdb/209", 540, 150)
    alerts = analyse(real.ecg, real.rate_hz).alerts
    assert "supraventricular_tachycardia" in [alert.episode.kind.name for alert in alerts]


def test_real_atrial_fibrillation_is_not_a_string_of_ectopic_beats():
    real = excerpt("mitdb/203", 0, 120)
    results = analyse(real.ecg, real.rate_hz)
    assert supraventricular_share(results) < 0.03
    assert not episodes(results, "supraventricular_tachycardia")


def test_rapid_fibrillation_raises_no_svt_alert_even_as_it_begins():
    fibrillation = Scene(60, atrial_fibrillation(140), atria_fibrillate=True)
    results = analyse(simulated(Scene(30, sinus(75)), fibrillation), 250)
    assert supraventricular_share(results) < 0.08
    assert "supraventricular_tachycardia" not in [a.episode.kind.name for a in results.alerts]


def test_a_sinus_rate_that_climbs_is_not_svt():
    results = analyse(simulated(*(Scene(5, sinus(rate)) for rate in range(70, 136, 5))), 250)
    assert supraventricular_share(results) < 0.02
    assert kinds(results) == ["tachycardia"]


@pytest.mark.parametrize("seconds", [15, 60])
def test_real_beats_that_speed_up_without_a_jump_are_not_svt(seconds):
    real = excerpt("mitdb/112", 0, 300)
    speeds = np.interp(np.arange(150 * 360), [20 * 360, (20 + seconds) * 360], [1, 1.85])
    ecg = [np.interp(np.cumsum(speeds), np.arange(300 * 360), lead) for lead in real.ecg]
    results = analyse(ecg, 360)
    assert supraventricular_share(results) < 0.02
    assert not episodes(results, "supraventricular_tachycardia")


@pytest.mark.parametrize(
    ("rates", "ends_by_s"),
    [([130] * 36, 160), ([155] * 4 + list(range(156, 196, 2)), 140), ([170] * 36, None)],
)
def test_svt_ends_without_slowing_once_it_behaves_like_a_sinus_rate(rates, ends_by_s):
    scenes = [Scene(30, sinus(70)), *(Scene(5, sinus(rate)) for rate in rates)]
    results = analyse(simulated(*scenes), 250)
    [episode] = episodes(results, "supraventricular_tachycardia")
    assert episode.start_s == pytest.approx(30, abs=2)
    assert episode.end_s < ends_by_s if ends_by_s else episode.end_s > results.duration_s - 2
