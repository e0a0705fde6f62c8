from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.levels import START, at, channel
from wardbeat.engine import (
    ECG_RATE_HZ,
    Analysis,
    Channel,
    Detector,
    Location,
    WardbeatError,
    Waveform,
)


def steps_of(*messages):
    """Every step that a detector is shown when each message holds these channels."""
    seen = []

    class Recorder(Detector):
        name = "recorder"

        def process(self, step):
            seen.append(step)

    analysis = Analysis(detectors=[Recorder])
    for message in messages:
        analysis.feed(message if isinstance(message, list) else [message])
    analysis.finish()
    return seen


def levels_of(steps, lead="II"):
    values = [step.ecg()[step.leads.index(lead), 125] for step in steps if lead in step.leads]
    return "".join("." if np.isnan(value) else str(round(value)) for value in values).rstrip(".")


def tone(rate_hz, frequency_hz, seconds=6):
    time_s = np.arange(round(rate_hz * seconds)) / rate_hz
    samples = np.sin(2 * np.pi * frequency_hz * time_s).astype(np.float32)
    return Channel("ecg", "II", rate_hz, START, samples)


def cut(whole, edges):
    """Pieces whose times are rounded to the millisecond, as on the wire."""
    return [
        replace(
            whole,
            start=whole.start + timedelta(seconds=round(first / whole.rate_hz, 3)),
            samples=whole.samples[first:stop],
        )
        for first, stop in pairwise([0, *sorted(edges), len(whole.samples)])
    ]


@pytest.mark.parametrize("rate_hz", [100, 128, 250, 360, 500, 515.464, 1000])
def test_any_rate_gives_the_same_signal(rate_hz):
    resampled = steps_of(tone(rate_hz, 17))[4].ecg(5)[0]
    expected = tone(ECG_RATE_HZ, 17, 5).samples
    np.testing.assert_allclose(resampled[20:-20], expected[20:-20], atol=0.01)


def test_a_tone_above_the_new_band_does_not_alias():
    assert np.abs(steps_of(tone(1000, 230))[4].ecg(3)[0, :-20]).max() < 0.02


@given(st.sampled_from([128, 250, 360, 515.464]), st.sets(st.integers(1, 760), max_size=30))
def test_steps_are_the_same_however_the_signal_is_cut(rate_hz, edges):
    whole = tone(rate_hz, 7.3)
    for one, other in zip(steps_of(whole), steps_of(*cut(whole, edges)), strict=True):
        np.testing.assert_array_equal(one.ecg(2), other.ecg(2))


@given(st.permutations([1, 2, 3, 4]), st.lists(st.integers(0, 4), max_size=4))
def test_messages_out_of_order_or_repeated_are_put_right(order, repeats):
    seconds = [0, *order, *repeats, 5, 6]
    assert levels_of(steps_of(*(channel(str(s), s) for s in seconds))) == "0123456"


def test_a_lost_message_is_a_gap_and_shifts_nothing():
    seconds = [0, 1, 3, 4, 5, 6, 7, 8]
    assert levels_of(steps_of(*(channel(str(s), s) for s in seconds))) == "01.345678"


def test_an_overlap_keeps_what_came_first():
    assert levels_of(steps_of(channel("111"), channel("2222", 1))) == "11122"


def test_one_missing_sample_does_not_spread():
    whole = tone(360, 5)
    whole.samples[720] = np.nan
    assert np.isnan(steps_of(whole)[4].ecg(5)[0]).sum() == 1


def test_a_drifting_clock_makes_no_gap():
    messages = [replace(channel("1"), start=at(second * 1.002)) for second in range(400)]
    assert levels_of(steps_of(*messages)) == "1" * 400


def test_leads_in_separate_messages_meet_in_one_step():
    messages = [
        channel(level, s, lead) for s in range(5) for lead, level in (("I", "1"), ("V", "2"))
    ]
    steps = steps_of(*messages)
    assert (levels_of(steps, "I"), levels_of(steps, "V")) == ("11111", "2222")


def test_a_lead_that_stops_holds_up_no_other_and_is_dropped():
    both = [[channel("1", s, "I"), channel("2", s, "V")] for s in range(3)]
    steps = steps_of(*both, *(channel("1", s, "I") for s in range(3, 20)))
    assert (levels_of(steps, "I"), levels_of(steps, "V")) == ("1" * 20, "222")
    assert steps[-1].leads == ("I",)


def test_a_lead_that_misses_a_message_returns_and_stops_holds_up_no_other():
    seen = []

    class Counter(Detector):
        name = "counter"

        def process(self, step):
            seen.append(step.start_s)

    analysis = Analysis(detectors=[Counter])
    for s in range(20):
        analysis.feed([channel("1", s, "I"), *[channel("2", s, "V")] * (s in (0, 1, 3))])
    assert seen == list(range(20))


def test_a_lead_dated_a_year_ahead_is_left_out():
    stray = [channel("1", 1, "I"), channel("2", 365 * 86400, "V")]
    with pytest.warns(UserWarning, match="Lead V is left out"):
        steps = steps_of(channel("1", 0, "I"), stray, channel("1", 2, "I"))
    assert (levels_of(steps, "I"), len(steps)) == ("111", 4)


def test_a_change_of_rate_keeps_the_clock():
    faster = Channel("ecg", "II", 500, at(2), np.full(1000, 3, np.float32))
    assert levels_of(steps_of(channel("12"), faster)) == "1233"


@pytest.mark.parametrize("behind_s", [0, 5])
def test_motion_arrives_whole_at_its_own_rate_even_when_late(behind_s):
    def axes(second):
        samples = np.arange(second * 50, second * 50 + 50, dtype=np.float32)
        return [Channel("accelerometer", axis, 50, at(second), samples) for axis in "XYZ"]

    messages = [
        [channel("0", s), *(axes(s - behind_s) if s >= behind_s else [])] for s in range(12)
    ]
    motions = [step.motion for step in steps_of(*messages) if step.motion]
    assert {motion.rate_hz for motion in motions} == {50}
    received = np.hstack([motion.samples for motion in motions])
    np.testing.assert_array_equal(received, np.tile(np.arange((12 - behind_s) * 50), (3, 1)))


@pytest.mark.parametrize(("seconds", "due_s"), [(30, [30]), (60, [60]), (150, [60, 120])])
def test_measurements_fall_due_by_the_minute_or_at_the_end_of_a_strip(seconds, due_s):
    steps = steps_of(channel("0" * seconds))
    assert [step.end_s for step in steps if step.measurements_due] == due_s


def test_what_no_monitor_sends_is_refused_with_its_cause():
    with pytest.raises(WardbeatError, match="over 32 channels"):
        Waveform(tuple(channel("0", name=str(lead)) for lead in range(33)), Location(bed="1"))
    with pytest.raises(WardbeatError, match="year 9999"):
        replace(channel("0"), start=START.replace(year=9999))
    with pytest.raises(WardbeatError, match="-250 Hz"):
        replace(channel("0"), rate_hz=-250)
