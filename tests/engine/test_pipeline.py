import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from support import shared
from support.levels import AGE, GRAVE, MILD, START, Levels, channel
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Analysis, Detector, EpisodeKind, Product, Profile, WardbeatError

COUNT = Product("count", int)
SEEN = EpisodeKind("seen", "Seen", "low")


class Provider(Detector):
    name = "provider"
    provides = (COUNT,)
    kinds = (MILD,)

    def process(self, step):
        step[COUNT] = int(step.start_s)
        step.begin(MILD, 0)


class Consumer(Detector):
    name = "consumer"
    needs = (COUNT,)
    kinds = (SEEN,)

    def process(self, step):
        if step[COUNT] == 2:
            step.begin(SEEN, step.start_s)


def analyse(levels, detectors, profile=None):
    analysis = Analysis(profile, detectors=detectors)
    analysis.feed([channel(levels)])
    return analysis.finish()


def spans(results):
    return [(e.kind.name, e.start_s, e.end_s) for e in results.episodes]


def alerts(results):
    return [(a.episode.kind.name, a.priority, a.time_s) for a in results.alerts]


def test_an_episode_alerts_once_and_closes_with_the_signal():
    results = analyse("0110111", [Levels])
    assert spans(results) == [("mild", 1, 3), ("mild", 4, 7)]
    assert alerts(results) == [("mild", "low", 2), ("mild", "low", 5)]


def test_an_absorbed_episode_is_recorded_but_raises_nothing():
    results = analyse("0220", [Levels])
    assert sorted(spans(results)) == [("grave", 1, 3), ("mild", 1, 3)]
    assert alerts(results) == [("grave", "high", 2)]


def test_a_kind_that_a_ward_has_muted_absorbs_nothing():
    profile = Profile().with_plugin(
        "levels", enabled=True, settings={"priorities": {"grave": "none"}}
    )
    assert alerts(analyse("0220", [Levels], profile)) == [("mild", "low", 2)]


def test_a_disabled_provider_runs_first_and_quietly():
    results = analyse("0000", [Consumer, Provider], Profile().only("consumer"))
    assert spans(results) == [("seen", 2, 4)]


def test_a_missing_provider_is_named():
    with pytest.raises(WardbeatError, match="consumer needs count"):
        analyse("0", [Consumer])


def test_a_cycle_is_named():
    other = Product("other", int)
    first = type("First", (Provider,), {"needs": (other,)})
    second = type("Second", (Consumer,), {"provides": (other,)})
    with pytest.raises(WardbeatError, match="need each other"):
        analyse("0", [first, second])


@pytest.mark.parametrize(
    "fault",
    [
        lambda step: 1 / 0,
        lambda step: exit(),
        lambda step: step.measure(AGE, math.nan),
        lambda step: step.begin(GRAVE, 0),
        lambda step: step.begin("mild", 0),
        lambda step: step.begin(MILD, 0, why=[1, 2]),
        lambda step: step.__setitem__(COUNT, "three"),
        lambda step: step.ecg().fill(0),
    ],
)
def test_a_faulty_detector_is_sidelined_and_tried_again_while_others_go_on(fault):
    class Faulty(Provider):
        kinds = (MILD, AGE)

        def process(self, step):
            step[COUNT] = 0
            if step.start_s == 1:
                fault(step)

    results = analyse("0002" + "0" * 50, [Faulty, Consumer, Levels])
    assert alerts(results) == [("plugin_failed", "medium", 2), ("grave", "high", 4)]
    failure = results.episodes[0]
    assert (failure.details["plugin"], failure.end_s) == ("provider", 38)


def test_a_detector_that_keeps_failing_is_one_alert_that_quotes_no_data():
    class Broken(Detector):
        name = "broken"

        def process(self, step):
            raise ValueError("patient 12345")

    results = analyse("0" * 200, [Broken])
    assert spans(results) == [("plugin_failed", 0, 200)]
    assert "ValueError at test_pipeline.py" in results.episodes[0].details["cause"]
    assert "12345" not in results.episodes[0].details["cause"]
    assert "ValueError: patient 12345" in results.tracebacks["broken"]


def always(kind, from_s=0):
    def process(self, step):
        if step.start_s >= from_s:
            step.begin(kind, from_s)

    return type(kind.name, (Detector,), {"name": kind.name, "kinds": (kind,), "process": process})


def test_a_kind_gives_way_to_all_above_the_place_where_it_joins_a_chain():
    class OnlyGrave(Levels):
        def process(self, step):
            step.begin(GRAVE, 0)

    first = EpisodeKind("first", "First", "low", absorbed_by={"mild"})
    second = EpisodeKind("second", "Second", "low", absorbed_by={"first"})
    results = analyse("000", [OnlyGrave, always(first), always(second)])
    assert (len(results.episodes), alerts(results)) == (3, [("grave", "high", 1)])
    assert alerts(analyse("000", [always(first), always(second)])) == [("first", "low", 1)]


def test_scratch_goes_from_prepare_to_conclude_and_to_no_other_detector():
    seen = []

    class Passing(Detector):
        name = "passing"

        @classmethod
        def prepare(cls, batch):
            for _, step in batch:
                step.scratch = f"prepared {step.start_s:g}"

        def process(self, step):
            step.scratch = step.scratch or "alone"

        def conclude(self, step):
            seen.append(step.scratch)

    class Other(Detector):
        name = "other"

        def process(self, step):
            assert step.scratch is None
            step.scratch = "spoiled"

    assert analyse("0000", [Passing, Other]).tracebacks == {}
    assert seen == ["alone", "prepared 1", "prepared 2", "prepared 3", "alone"]


def feed(*channels):
    Analysis(detectors=[Levels]).feed(channels)


def test_volts_are_warned_of_however_the_signal_is_cut():
    analysis = Analysis(detectors=[Levels])
    with pytest.warns(UserWarning, match="in volts") as caught:  # noqa: PT031
        for piece in islice(open_recording(shared("data", "mitdb/100")).chunks(1, START), 20):
            analysis.feed([replace(each, samples=each.samples / 1000) for each in piece])
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("noise_mv", "wander_mv"), [(0, 0), (0.001, 0), (0.01, 0), (2e-4, 0.005)])
def test_a_true_asystole_is_not_taken_for_volts(noise_mv, wander_mv):
    samples = np.random.default_rng(1).normal(0, noise_mv, 2500)
    feed(replace(channel("0"), samples=samples + wander_mv * np.sin(np.arange(2500) / 100)))


def test_other_mistakes_in_a_channel_are_named():
    with pytest.warns(UserWarning, match="kind 'ECG' is unknown. Choose from: ecg"):
        feed(replace(channel("0"), kind="ECG"))
    with pytest.raises(WardbeatError, match="must be a datetime"):
        replace(channel("0"), start=0.0)
    with pytest.raises(WardbeatError, match="1-D array"):
        replace(channel("0"), samples=np.zeros((2, 250)))
