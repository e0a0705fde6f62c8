import numpy as np
import pytest
import wfdb

from support import shared
from support.beats import analyse, episodes, excerpt, f1, kinds, simulated
from wardbeat.adapters.simulator.patient import Scene
from wardbeat.adapters.simulator.rhythms import sinus


def share(results, label):
    return np.mean([beat.label == label for beat in results.beats])


def around_tachycardia(from_s, to_s):
    """A VT at about 135/min that lasts a quarter of an hour. Times are from its onset."""
    first, last = ((1196 + time_s) * 250 for time_s in (from_s, to_s))
    return wfdb.rdrecord(str(shared("data", "vfdb", "611")), first, last).p_signal.T


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize(
    ("name", "start_s", "floor"),
    [("mitdb/106", 90, 97), ("mitdb/215", 0, 95), ("mitdb/223", 480, 92), ("svdb/893", 0, 95)],
)
def test_ventricular_beats_of_real_records_are_found(name, start_s, floor, leads):
    real = excerpt(name, start_s, 150)
    assert f1(real, analyse(real.ecg[:leads], real.rate_hz), "V") >= floor


@pytest.mark.parametrize("name", ["mitdb/109", "mitdb/118", "mitdb/102", "mitdb/107"])
@pytest.mark.parametrize("speed", [1, 1.5])
def test_bundle_branch_block_and_pacing_are_not_ventricular_even_when_fast(name, speed):
    real = excerpt(name, 0, 60)
    results = analyse(real.ecg, real.rate_hz * speed)
    assert share(results, "V") <= np.mean(real.labels == "V") + 0.03
    assert not episodes(results, "ventricular_tachycardia")


def test_a_long_tachycardia_never_becomes_the_normal_beat():
    results = analyse(around_tachycardia(-30, 240), 250)
    [episode] = episodes(results, "ventricular_tachycardia")
    assert episode.detected_s < 37
    assert episode.end_s > 265


def test_a_stream_may_start_in_tachycardia():
    results = analyse(around_tachycardia(20, 50), 250)
    assert episodes(results, "ventricular_tachycardia")[0].detected_s <= 10


def test_a_tachycardia_in_the_last_seconds_is_found():
    results = analyse(around_tachycardia(-30, 4), 250)
    assert [episode.detected_s for episode in episodes(results, "ventricular_tachycardia")] == [34]


def test_simulated_bigeminy_is_read_beat_for_beat():
    results = analyse(simulated(Scene(40, sinus(76, "NV"))), 250)
    assert "NV" * 24 in "".join(beat.label for beat in results.beats)
    assert kinds(results) == ["frequent_pvcs", "ventricular_bigeminy"]
