import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.waveforms import (
    GRAVE,
    alerts_s,
    analyse,
    at,
    at_rate,
    channels,
    episodes,
    noise,
    recorded,
    sinus,
)
from wardbeat.engine import BEAT_CLASSES, Analysis, Beat, Beats, Detector, Profile
from wardbeat.plugins.noise_quality import NoiseQuality

VF = "ventricular_fibrillation"
VT = "sustained_ventricular_tachycardia"


def arrest():
    """Twenty seconds of a beating heart, then thirty of VF."""
    return recorded("cudb/cu01", 194, 244)


@pytest.mark.parametrize(
    ("record", "onset_s"),
    [
        ("cudb/cu01", 214),
        ("cudb/cu03", 466),
        ("cudb/cu05", 359),
        ("cudb/cu07", 182),
        ("cudb/cu11", 371),
        ("cudb/cu15", 406),
        ("cudb/cu23", 334),
        ("vfdb/429", 1995),
    ],
)
def test_real_vf_alerts_within_ten_seconds(record, onset_s):
    results = analyse(recorded(record, onset_s - 20, onset_s + 30))
    assert alerts_s(results, VF) == pytest.approx([26], abs=4)
    assert not episodes(results, "asystole", "extreme_bradycardia")


@pytest.mark.parametrize("gain", [0.25, -1, 5])
@pytest.mark.parametrize("rate_hz", [100, 360, 1000])
def test_gain_polarity_and_rate_do_not_matter(gain, rate_hz):
    [episode] = episodes(analyse(at_rate(gain * arrest(), rate_hz), rate_hz), VF)
    assert (episode.start_s, episode.detected_s, episode.end_s) == pytest.approx(
        (20, 25, 50), abs=2
    )


def test_vf_needs_no_clean_start():
    assert alerts_s(analyse(arrest()[at(25)]), VF) == pytest.approx([5], abs=2)


def test_vf_ends_when_the_heart_beats_again():
    ecg = arrest()
    [episode] = episodes(analyse(np.hstack([ecg, ecg[at(0, 19)]])), VF)
    assert episode.end_s == pytest.approx(50, abs=2)


def test_a_burst_of_noise_or_a_gap_does_not_split_vf():
    ecg = recorded("cudb/cu01", 194, 304)
    ecg[at(35, 45)] += noise("em", 10, 3.0)[:1]
    ecg[at(65, 85)] = np.nan
    assert len(episodes(analyse(ecg), VF)) == 1


def test_vf_is_found_beside_bad_leads():
    ecg = arrest()
    others = [noise("em", 50, 0.5)[:1], np.zeros_like(ecg), np.full_like(ecg, np.nan)]
    assert min(alerts_s(analyse(np.vstack([*others, ecg])), VF)) <= 30


def test_a_clean_lead_overrules_an_artefact_that_looks_like_vf():
    assert not episodes(analyse(np.vstack([arrest(), sinus(50)[:1]])), VF, VT)


@pytest.mark.parametrize("level_mv", [0.1, 0.5, 2])
def test_noise_cannot_hide_vf_in_silence(level_mv):
    ecg = recorded("cudb/cu01", 194, 264)
    ecg[at(18)] += noise("em", 52, level_mv)[:1]
    assert min(alerts_s(analyse(ecg), VF, "noise")) <= 20 + 32


@pytest.mark.parametrize("kind", ["em", "ma", "bw"])
def test_noise_alone_is_not_vf(kind):
    assert not episodes(analyse(noise(kind, 120, 0.5)[:1]), VF, VT)


@pytest.mark.parametrize(
    ("record", "start_s"),
    [
        pytest.param("mitdb/109", 0, id="bundle branch block"),
        pytest.param("mitdb/203", 0, id="noisy AF with ectopy"),
        pytest.param("mitdb/209", 540, id="SVT"),
        pytest.param("exercise/s2_walk", 0, id="walking"),
    ],
)
def test_other_rhythms_raise_nothing_grave(record, start_s):
    assert not episodes(analyse(recorded(record, start_s, start_s + 120)), *GRAVE)


def test_monomorphic_vt_is_not_vf():
    results = analyse(recorded("vfdb/421", 1345, 1385))
    assert episodes(results, VT)
    assert not episodes(results, VF)


@pytest.mark.parametrize(("run_s", "per_min", "found"), [(35, 110, 1), (25, 110, 0), (35, 90, 0)])
def test_thirty_seconds_of_fast_v_beats_are_sustained_vt(run_s, per_min, found):
    times_s = np.arange(5, 5 + run_s, 60 / per_min)

    class Run(Detector):
        name = "pvc"
        provides = (BEAT_CLASSES,)

        def process(self, step):
            new = times_s[(times_s >= step.start_s) & (times_s < step.end_s)]
            step[BEAT_CLASSES] = Beats(tuple(Beat(time_s, "V") for time_s in new), step.end_s)

    starts_s = [episode.start_s for episode in episodes(analyse(sinus(60), replacing=[Run]), VT)]
    assert starts_s == [5] * found


def test_vf_is_found_when_every_other_plugin_has_failed():
    class Broken(NoiseQuality):
        def process(self, step):
            raise RuntimeError

    results = analyse(arrest(), replacing=[Broken])
    assert episodes(results, "plugin_failed")
    assert alerts_s(results, VF) == pytest.approx([25], abs=2)


def test_a_ward_can_ask_for_longer_vf():
    assert alerts_s(analyse(arrest(), vf_vt={"fibrillation_s": 12}), VF)[0] >= 31


@settings(max_examples=25, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.floats(0, 19),
            st.floats(0.004, 8),
            st.sampled_from([np.nan, 0.0, 1e-3, -300.0, 1e6]),
        ),
        max_size=4,
    )
)
def test_gaps_and_jumps_crash_nothing_and_invent_no_vf(faults):
    ecg = sinus(20)
    for start_s, duration_s, level in faults:
        ecg[at(start_s, start_s + duration_s)] = level
    assert not episodes(analyse(ecg), VF, VT)


def test_state_does_not_grow():
    def size(seconds):
        analysis = Analysis(Profile.load().only("noise_quality", "vf_vt", "bradycardia"))
        analysis.feed(channels(sinus(seconds)))
        return len(pickle.dumps(analysis._pipeline))

    assert size(240) < 1.1 * size(60)
