from itertools import islice

import numpy as np
import pytest

from support.recordings import START, joined
from wardbeat.adapters.simulator.rhythms import atrial_fibrillation, sinus
from wardbeat.adapters.simulator.script import BEDS, BUFFERED_S
from wardbeat.engine import Analysis
from wardbeat.models.beat_shape.gaussians import voltage_mv

# For each bed: the alerts that must come, and those that may come beside them.
ALERTS = {
    1: (set(), set()),
    2: ({"ventricular_bigeminy", "frequent_pvcs"}, set()),
    3: ({"bradycardia"}, set()),
    4: ({"atrial_fibrillation", "af_rvr_low_activity"}, {"extreme_tachycardia"}),
    5: ({"ventricular_fibrillation"}, set()),
    6: ({"lead_off"}, set()),
}


def intervals_s(rhythm, count):
    return np.array([beat.rr_s for beat in islice(rhythm(np.random.default_rng(0)), count)])


def test_a_gaussian_has_its_position_width_and_amplitude():
    shape = np.array([(0.2, 0.05, 1.5), (-0.4, 0.01, -1.0)])
    voltages = voltage_mv(shape, np.array([0.2, 0.25, -0.4]))
    np.testing.assert_allclose(voltages, [1.5, 1.5 * np.exp(-0.5), -1.0])


def test_a_pvc_is_early_and_its_pause_makes_up_for_it():
    _, _, early_s, pause_s = intervals_s(sinus(60, "NNV"), 4)
    assert early_s < 0.7
    assert early_s + pause_s == pytest.approx(2, abs=0.08)


def test_fibrillation_is_irregular_at_the_rate_asked_for():
    rr_s = intervals_s(atrial_fibrillation(128), 2000)
    assert 60 / rr_s.mean() == pytest.approx(128, rel=0.02)
    assert 0.15 < rr_s.std() / rr_s.mean() < 0.3


def test_a_bed_gives_the_same_signal_each_time():
    first, second = (joined(islice(BEDS[3].signal(START), 5)) for _ in range(2))
    assert list(first) == ["II", "V1", "X", "Y", "Z"]
    np.testing.assert_equal(first, second)


@pytest.mark.parametrize("bed", BEDS, ids=lambda bed: bed.story)
def test_the_detectors_tell_each_beds_story_well_within_a_minute(bed):
    analysis = Analysis()
    # Past the end of the shorter scripts, so that their starting again is covered.
    for channels in islice(bed.signal(START), 200):
        analysis.feed(channels)
    alerts = analysis.finish().alerts
    needed, allowed = ALERTS[bed.number]
    assert needed <= {alert.episode.kind.name for alert in alerts if alert.time_s < BUFFERED_S + 45}
    assert {alert.episode.kind.name for alert in alerts} <= needed | allowed
