import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.beats import episodes, kinds, measured, scripted

FAST = {"V": 0.4, "S": 0.4}
FAMILIES = pytest.mark.parametrize(
    ("plugin", "label", "prefix"), [("pvc", "V", "ventricular"), ("sveb", "S", "supraventricular")]
)


@FAMILIES
@pytest.mark.parametrize(
    ("script", "found"),
    [
        ("NNxNN", []),
        ("NNxxNN", ["couplet"]),
        ("NNxx", ["couplet"]),
        ("NNx xNN", []),
        ("NNxxxNN", ["run"]),
        ("NNxxxxNN", ["run"]),
        ("NNxxxxxNN", ["run", "tachycardia"]),
        ("NNxxxxx", ["run", "tachycardia"]),
        ("NxNxNN", []),
        ("NxNxNxNN", ["bigeminy"]),
        ("NxNx NxNN", []),
        ("NNxNNxNNxN", ["trigeminy"]),
        ("NNNxNNNxNNNxN", ["quadrigeminy"]),
        ("NxNxNxNNNNxNxNxN", ["bigeminy"]),
        ("NxNxNx" + "N" * 20 + "xNxNxN", ["bigeminy", "bigeminy"]),
    ],
)
def test_each_pattern_has_its_name(plugin, label, prefix, script, found):
    results = scripted(plugin, script.replace("x", label), FAST)
    assert kinds(results) == [f"{prefix}_{name}" for name in found]


@FAMILIES
def test_slow_or_unreliable_beats_make_no_run(plugin, label, prefix):
    slow = kinds(scripted(plugin, "NN" + label * 8 + "NN", {label: 0.7}))
    assert slow == (["idioventricular_rhythm"] if label == "V" else [])
    assert kinds(scripted(plugin, "NN" + label.lower() * 8 + "NN", FAST)) == []


@FAMILIES
def test_a_tachycardia_is_one_episode_across_a_captured_beat(plugin, label, prefix):
    results = scripted(plugin, "NN" + label * 6 + "N" + label * 6 + "N" * 10, FAST)
    [episode] = episodes(results, f"{prefix}_tachycardia")
    assert (episode.start_s, episode.end_s) == pytest.approx((2.0, 7.2))


@FAMILIES
def test_ectopic_beats_are_counted_by_the_minute(plugin, label, prefix):
    results = scripted(plugin, ("N" * 14 + label) * 6, {})
    assert measured(results, f"{plugin}_rate")[0] == pytest.approx(5, abs=1.1)


def test_a_ward_can_ask_for_longer_runs():
    results = scripted("pvc", "NNVVVVVVNN", FAST, tachycardia_beats=7)
    assert kinds(results) == ["ventricular_run"]


def test_frequent_pvcs_are_more_than_ten_a_minute_and_one_episode():
    assert kinds(scripted("pvc", "NNNNNNNV" * 30, {})) == []
    wavering = ("NNNNV" * 15 + "NNNNNNNNNV" * 10) * 2
    assert kinds(scripted("pvc", wavering, {})) == ["frequent_pvcs"]


@pytest.mark.parametrize(("beats", "alerts"), [(20, 0), (30, 1)])
def test_svt_alerts_only_once_it_has_lasted(beats, alerts):
    results = scripted("sveb", "NN" + "S" * beats + "NN", FAST)
    assert len(episodes(results, "supraventricular_tachycardia")) == 1
    assert len(results.alerts) == alerts


@settings(max_examples=40, deadline=None)
@given(st.text("NVVV", min_size=1, max_size=40))
def test_couplets_and_tachycardia_agree_with_the_labels(labels):
    results = scripted("pvc", labels, FAST)
    assert len(episodes(results, "ventricular_couplet")) == re.findall("V+", labels).count("VV")
    assert bool(episodes(results, "ventricular_tachycardia")) == ("VVVVV" in labels)


@pytest.mark.parametrize(("count", "is_charted", "alerts"), [(2, 0, 0), (3, 1, 0), (6, 1, 1)])
def test_slow_ventricular_beats_are_an_idioventricular_rhythm(count, is_charted, alerts):
    results = scripted("pvc", "NN" + "V" * count + "NN", {"V": 1.0})
    found = episodes(results, "idioventricular_rhythm")
    assert [(e.end_s - e.start_s, e.details["rate_per_min"]) for e in found] == [
        pytest.approx((count - 1, 60))
    ] * is_charted
    assert len(results.alerts) == alerts


@FAMILIES
def test_a_tachycardia_states_its_fastest_rate(plugin, label, prefix):
    results = scripted(plugin, "NN" + label * 6 + "N" + label * 2 + "NN", {label: 0.3})
    [episode] = episodes(results, f"{prefix}_tachycardia")
    assert episode.details["rate_per_min"] == pytest.approx(200)
