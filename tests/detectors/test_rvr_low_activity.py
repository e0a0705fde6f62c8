import numpy as np
import pytest
import wfdb
from scipy.spatial.transform import Rotation

from support import shared
from support.rhythms import alerts, axes, beats_of, episodes, fibrillation, measured, run, sinus
from wardbeat.engine import WardbeatError

AT_REST, OTHERWISE = "af_rvr_low_activity", "af_rvr"
AF_ALERT = ("atrial_fibrillation", "medium")
RAPID = beats_of(fibrillation(120, 140))


def recorded(database, name, start_s=0):
    rate_hz = wfdb.rdheader(str(shared("data", database, name))).fs
    span = (start_s * rate_hz, (start_s + 120) * rate_hz)
    return wfdb.rdrecord(str(shared("data", database, name)), *span).p_signal.T[-3:], rate_hz


def still():
    return recorded("holter-activity", "accelerometer", 600)


def running():
    return recorded("exercise", "s3_run", 60)


def swaying(seconds, deviation_g):
    up = 1 + deviation_g * np.pi / 2 * np.sin(np.arange(seconds * 25) * 0.5)
    return np.array([0 * up, 0 * up, up])


def test_rapid_fibrillation_at_rest_alerts_once_and_soon():
    results = run(RAPID, axes(*still()))
    assert sorted(alerts(results)) == [(AT_REST, "medium"), AF_ALERT]
    assert max(alert.time_s for alert in results.alerts) < 35
    assert not episodes(results, OTHERWISE)
    assert episodes(results, AT_REST)[0].details["rate_per_min"] == pytest.approx(140, abs=4)


@pytest.mark.parametrize("change", ["none", "turned", "one sample a second", "gravity removed"])
def test_while_running_it_is_only_charted(change):
    samples, rate_hz = running()
    if change == "turned":
        samples = Rotation.from_euler("xyz", [1, 2, 3]).as_matrix() @ samples
    elif change == "one sample a second":
        samples, rate_hz = samples[:, ::rate_hz], 1
    elif change == "gravity removed":
        samples = samples - samples.mean(axis=1, keepdims=True)
    results = run(RAPID, axes(samples, rate_hz))
    assert alerts(results) == [AF_ALERT]
    assert len(episodes(results, OTHERWISE)) == 1
    assert min(measured(results, "activity")) > 0.15


@pytest.mark.parametrize("filler", [None, np.nan, 0])
def test_a_missing_or_dead_accelerometer_is_not_stillness(filler):
    results = run(RAPID, [] if filler is None else axes(np.full((3, 6000), filler), 50))
    assert sorted(alerts(results)) == [(OTHERWISE, "low"), AF_ALERT]
    assert not measured(results, "activity")


def test_an_accelerometer_that_has_stopped_is_not_stillness():
    results = run(beats_of(sinus(60), fibrillation(60, 140)), axes(swaying(60, 0.005), 25))
    assert episodes(results, OTHERWISE)
    assert not episodes(results, AT_REST)


def test_coming_to_rest_turns_one_finding_into_the_other():
    motion = axes(np.hstack((swaying(100, 0.2), swaying(140, 0.005))), 25)
    results = run(beats_of(fibrillation(240, 140)), motion)
    (active,), (resting,) = episodes(results, OTHERWISE), episodes(results, AT_REST)
    assert 100 < active.end_s <= resting.start_s < 130


@pytest.mark.parametrize(("usual_g", "kind"), [(0.005, OTHERWISE), (0.2, AT_REST)])
def test_between_the_bounds_low_depends_on_what_is_usual_for_the_patient(usual_g, kind):
    motion = axes(np.hstack((swaying(600, usual_g), swaying(120, 0.05))), 25)
    results = run(beats_of(sinus(640), fibrillation(80, 140)), motion)
    assert {episode.kind.name for episode in results.episodes} == {"atrial_fibrillation", kind}


@pytest.mark.parametrize("intervals_s", [fibrillation(120, 95), sinus(120, 150)])
def test_it_takes_both_fibrillation_and_a_rapid_rate(intervals_s):
    assert not episodes(run(beats_of(intervals_s), axes(swaying(120, 0.005), 25)), AT_REST)


@pytest.mark.parametrize(
    ("seconds", "per_min", "severe"), [(40, 175, True), (60, 135, False), (150, 135, True)]
)
def test_severity_weighs_rate_against_duration(seconds, per_min, severe):
    (episode,) = episodes(run(beats_of(fibrillation(seconds, per_min))), OTHERWISE)
    assert episode.details["severe"] is severe


def test_it_ends_with_the_fibrillation():
    (episode,) = episodes(run(beats_of(fibrillation(90, 140), sinus(60))), OTHERWISE)
    assert episode.end_s == pytest.approx(90, abs=10)


def test_bounds_in_the_wrong_order_are_refused():
    with pytest.raises(WardbeatError, match="always_low_g must not exceed never_low_g"):
        run(RAPID, rvr_low_activity={"always_low_g": 0.2})
