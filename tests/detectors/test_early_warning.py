import json
import pickle
import shutil
from importlib.util import find_spec
from itertools import islice

import numpy as np
import pytest
import wfdb

from support import require, shared
from support.beats import channels, excerpt, finish
from support.cli import attempt, listing, refusal, run
from support.recordings import write_wfdb
from support.rhythms import START, alerts, axes, beats_of, episodes, fibrillation, measured, sinus
from support.rhythms import run as run_beats
from wardbeat.adapters.simulator import rhythms
from wardbeat.adapters.simulator.patient import Scene, simulate
from wardbeat.engine import QUALITY, Analysis, Detector, Profile, Quality, WardbeatError
from wardbeat.plugins.early_warning import EarlyWarning

FROM_ECG = {"af_risk", "svt_risk", "vt_risk", "bradycardia_risk", "rvr_risk"}
AT_REST = "rvr_low_activity_risk"


class Clean(Detector):
    name = "clean"
    provides = (QUALITY,)

    def process(self, step):
        step[QUALITY] = Quality((), ())


def follow(*stretches, motion=(), noisy=(0, 0), plugin=EarlyWarning, **settings):
    beats = beats_of(*stretches, noisy=noisy)
    return run_beats(beats, motion, [Clean, plugin], early_warning=settings)


def analyse(signals, **settings):
    profile = Profile.load().only("early_warning").with_plugin("early_warning", settings=settings)
    analysis = Analysis(profile)
    analysis.feed(signals)
    return finish(analysis)


def ectopic(seconds):
    """An early beat in every five, with its pause."""
    return np.tile([0.8, 0.8, 0.8, 0.5, 1.1], seconds // 4)


def swaying(seconds, deviation_g):
    up = 1 + deviation_g * np.pi / 2 * np.sin(np.arange(seconds * 25) * 0.5)
    return axes([0 * up, 0 * up, up], 25)


def last(results, kind):
    return [each for each in results.measurements if each.kind.name == kind][-1]


def test_floor_on_the_first_hours_of_holter_beats(tmp_path):
    for name in ("121", "204"):
        shutil.copy(shared("data", "ltafdb", f"{name}.hea"), tmp_path)
        marks = shared("data", "ltafdb", f"{name}.atr").read_bytes()
        (tmp_path / f"{name}.atr").write_bytes(marks[:36_000] + bytes(2))
    risks = listing("evaluate", tmp_path, "--task", "early_warning")["risks"]
    floors = {"af": 0.57, "svt": 0.8, "vt": 0.76, "bradycardia": 0.82, "rvr": 0.68}
    for event, floor in floors.items():
        risk = risks[f"{event}_risk"]
        assert risk["auc"]["value"] > floor, event
        assert risk["minutes_without_risk"] < 0.1 * risk["minutes"]


def test_floor_on_signal_before_atrial_fibrillation():
    folder, records = shared("data", "afpdb"), "n01,n03,n07,p02,p04,p08"
    lines = run("evaluate", folder, "--task", "early_warning", "--records", records).splitlines()
    assert lines[0].startswith("af_risk: 3 onsets in 3 patients.")
    (overall,) = (line for line in lines if "0.5 to 4.5" in line)
    assert float(overall.split()[3]) > 0.65


@pytest.mark.parametrize(("seconds", "times_s"), [(30, [30]), (60, [60]), (100, [60, 100])])
def test_a_clip_gets_its_risks_at_its_end(tmp_path, seconds, times_s):
    clip = write_wfdb(tmp_path, "clip", excerpt("mitdb/119", 0, 100).ecg[:, : seconds * 360])
    document = listing("analyze", clip, "--enable", "early_warning")
    risks = [each for each in document["measurements"] if each["kind"].endswith("_risk")]
    assert sorted((each["kind"], each["t"]) for each in risks) == [
        (kind, time_s) for kind in sorted(FROM_ECG) for time_s in times_s
    ]
    assert all(0 < each["value"] < 1 for each in risks)
    explained = {each["kind"]: each["details"]["patterns"] for each in risks}
    assert "ventricular beats" in explained["vt_risk"]
    assert not [each for each in document["alerts"] if each["kind"].endswith("_warning")]


def test_it_is_off_by_default():
    assert "early_warning" not in Profile.load().plugins


@pytest.mark.parametrize("fault", ["short", "flat", "missing", "noisy"])
def test_bad_signal_gives_no_number_and_says_why(fault):
    ecg = excerpt("mitdb/119", 0, 100).ecg[:, : 40 * 360]
    ecg = {
        "short": lambda: ecg[:, :3600],
        "flat": lambda: 0 * ecg,
        "missing": lambda: np.nan * ecg,
        "noisy": lambda: wfdb.rdrecord(str(shared("data/nstdb/em")), sampto=40 * 360).p_signal.T,
    }[fault]()
    results = analyse(channels(ecg, 360))
    assert not results.measurements
    (episode,) = episodes(results, "early_warning_unavailable")
    assert fault in episode.details["reason"]
    assert not results.alerts


def test_old_beats_give_no_risk_and_it_returns_with_clean_ones():
    results = follow(sinus(300), noisy=(85, 190))
    assert [m.time_s for m in results.measurements if m.kind.name == "af_risk"] == [60, 240, 300]
    (episode,) = episodes(results, "early_warning_unavailable")
    assert (round(episode.start_s, -1), episode.end_s) == (120, 240)


def test_each_risk_follows_its_own_signs():
    calm, restless, slow = follow(sinus(120)), follow(ectopic(120)), follow(sinus(120, 53))
    for kind in ("af_risk", "svt_risk"):
        assert last(restless, kind).value > 2 * last(calm, kind).value
    assert "early" in last(restless, "af_risk").details["patterns"]
    assert last(slow, "bradycardia_risk").value > 5 * last(calm, "bradycardia_risk").value
    assert last(slow, "vt_risk").value < 0.01


def test_an_event_under_way_is_certain_and_raises_no_warning():
    thresholds = {"af_risk": 0.5, "bradycardia_risk": 0.5}
    for rhythm, kind in ((fibrillation(120), "af_risk"), (sinus(120, 44), "bradycardia_risk")):
        results = follow(rhythm, thresholds=thresholds)
        assert measured(results, kind) == [1, 1]
        assert last(results, kind).details["patterns"].endswith("is under way")
        assert not [name for name, _ in alerts(results) if name.endswith("_warning")]


def test_a_threshold_gives_one_warning_that_outlasts_a_lull():
    story = sinus(120), ectopic(120), sinus(180), ectopic(120), sinus(420)
    silent = follow(*story)
    assert not silent.alerts
    threshold = 0.7 * max(measured(silent, "af_risk"))
    raised = np.array(measured(silent, "af_risk")) >= threshold
    assert np.count_nonzero(np.diff(raised)) == 4
    results = follow(*story, thresholds={"af_risk": threshold}, recovery_s=240)
    assert alerts(results) == [("af_warning", "low")]
    (warning,) = episodes(results, "af_warning")
    first_s, *_, last_s = 60 * (np.flatnonzero(raised) + 1)
    assert (warning.start_s, warning.end_s) == (first_s, last_s + 240)
    assert "early" in warning.details["patterns"]


@pytest.mark.parametrize(("activity_g", "share"), [(0.01, 1), (0.05, 0.5), (0.2, 0)])
def test_the_risk_at_rest_is_that_of_rapid_af_times_stillness(activity_g, share):
    results = follow(fibrillation(60, 100), motion=swaying(60, activity_g))
    rapid, at_rest = last(results, "rvr_risk"), last(results, AT_REST)
    assert 0.02 < rapid.value < 1
    assert at_rest.value == pytest.approx(share * rapid.value, rel=0.1)
    assert at_rest.details["basis"] == "derived, unvalidated"


def test_a_dead_accelerometer_is_not_stillness():
    results = follow(fibrillation(60, 100), motion=axes(np.zeros((3, 1500)), 25))
    assert measured(results, "rvr_risk")
    assert not measured(results, AT_REST)


def test_its_state_is_small_and_does_not_grow():
    sizes = []

    class Weighed(EarlyWarning):
        def process(self, step):
            super().process(step)
            if step.measurements_due:
                sizes.append(len(pickle.dumps(vars(self))))

    follow(sinus(900), motion=swaying(900, 0.01), plugin=Weighed)
    assert max(sizes) < 1.05 * sizes[1] < 10_000


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"thresholds": {"af_risk": 5}}, "less than 1"),
        ({"thresholds": {"af_risk": 0.1}, "risks": ["vt_risk"]}, "af_risk has a threshold"),
        ({"risks": ["af"]}, "af_risk"),
        ({"still_g": 0.1}, "less than active_g"),
        ({"automata": "own.json"}, "whole path"),
        ({"automata": f"{__file__}.json"}, "there is no file"),
        ({"automata": __file__}, "holds no automata"),
    ],
)
def test_bad_settings_are_refused(settings, complaint):
    with pytest.raises(WardbeatError, match=complaint):
        follow(sinus(10), **settings)


def patient(seed, *scenes):
    """One lead and three axes, simulated."""
    seconds = simulate(scenes, START, seed, accelerometer=True)
    ecg, _, *motion = zip(*islice(seconds, sum(scene.seconds for scene in scenes)), strict=True)
    return [np.concatenate([second.samples for second in each]) for each in (ecg, *motion)]


def test_a_hospital_learns_its_own_automata_and_a_ward_uses_them(tmp_path):
    require(find_spec("sklearn"), "needs the train extra")
    brisk, calm = Scene(190, rhythms.sinus(98)), Scene(130, rhythms.sinus(60))
    rapid = Scene(50, rhythms.atrial_fibrillation(140), atria_fibrillate=True)
    training = ("train", "early_warning", "--data", tmp_path, "--out", tmp_path / "out")
    for seed, scenes in enumerate([(brisk, rapid), (brisk, rapid), (calm,), (calm,)]):
        wfdb.wrsamp(
            f"r{seed}",
            50,
            ["mV", "g", "g", "g"],
            ["II", "ACC_X", "ACC_Y", "ACC_Z"],
            e_p_signal=[samples.astype(float) for samples in patient(seed, *scenes)],
            samps_per_frame=[5, 1, 1, 1],
            fmt=["16"] * 4,
            adc_gain=[1000] * 4,
            baseline=[0] * 4,
            write_dir=str(tmp_path),
        )
    assert "AUC on patients held out: 1.00" in run(*training)
    automata = tmp_path / "out" / "rvr_low_activity.json"
    assert len(json.loads(automata.read_text())["contrast"]["before"]["chances"][0]) == 9

    def risk(scene):
        ecg, *motion = patient(9, Scene(40, scene.rhythm))
        signals = [*channels([ecg], 250, start=START), *axes(motion, 50)]
        return last(analyse(signals, automata=str(automata)), AT_REST)

    high, low = risk(brisk), risk(calm)
    assert high.value > 0.5 > low.value
    assert high.details["basis"] == "own automata"
    assert "peak/still" in high.details["patterns"]

    (tmp_path / "RECORDS.csv").write_text("record\nr2\n")
    assert "0 clean windows before rapid AF" in attempt(*training).err


def test_training_names_what_its_folder_lacks(tmp_path):
    require(find_spec("sklearn"), "needs the train extra")
    training = ("train", "early_warning", "--data", tmp_path, "--out", tmp_path / "out")
    assert "lacks ltafdb" in refusal(*training)
    write_wfdb(tmp_path, "ecg_only", np.zeros((2, 720)))
    assert "needs both ECG" in attempt(*training).err
