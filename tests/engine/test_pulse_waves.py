"""Pleth and pressure reach the step with the ECG of their time and patient, or not at all."""

from dataclasses import replace

import numpy as np
import pytest

from support.feeds import feed, play
from support.levels import START, at
from support.pulses import flat_ecg, pleth, pressure, pulse_wave, seen_in
from support.rig import Rig, adt
from wardbeat.engine import Detector, Location, Patient, Waveform
from wardbeat.engine.testing import _cut

SECONDS = 20
EVERY_SECOND = list(range(SECONDS))


@pytest.mark.parametrize("rate_hz", [25, 60, 62.5, 125, 128, 1000])
@pytest.mark.parametrize("message_s", [0.04, 0.333, 0.999, 1, 7])
def test_the_size_of_messages_changes_nothing(rate_hz, message_s):
    wave = pulse_wave(np.arange(0.5, 9, 0.7), 9.5, rate_hz)
    wave[100:110] = np.nan
    channels = [flat_ecg(9.5), pleth(wave, rate_hz)]
    whole, cut = seen_in(channels), seen_in(*_cut(channels, [message_s] * 300))
    assert whole[-1].pulses.channels[0].good_s
    for one, other in zip(whole, cut, strict=True):
        assert (one.pulses, one.waves[0].until_s) == (other.pulses, other.end_s)
        np.testing.assert_array_equal(one.waves[0].samples, other.waves[0].samples)


def test_a_late_wave_says_how_far_it_has_come_and_then_catches_up():
    ramp = np.arange(500) / 100
    ecg = list(_cut([flat_ecg(5)], [1] * 5))
    seen = seen_in(
        [*ecg[0], pressure(ramp[:100], 100)],
        ecg[1],
        ecg[2],
        [pressure(ramp[100:], 100, at(1))],
        *ecg[3:],
    )
    assert [each.waves[0].until_s for each in seen[:5]] == [1, 1, 1, 4, 5]
    assert np.isnan(seen[2].waves[0].samples[-250:]).all()
    assert seen[4].waves[0].samples[-625:-3] == pytest.approx(np.arange(622) / 125, abs=1e-5)
    assert not seen[4].waves[0].samples.flags.writeable


def test_a_misdated_or_absurd_wave_leaves_the_ecg_alone():
    absurd = pressure([np.inf, 3e38, -3e38] * 200)
    seen = seen_in([pleth(np.ones(500), start=at(-86400))], [flat_ecg(4), absurd])
    assert [each.end_s for each in seen] == [1, 2, 3, 4, 4]
    [wave] = seen[-1].waves
    assert np.isnan(wave.samples).all()


def test_a_wave_that_stops_is_dropped_once_it_has_left_the_history():
    seen = seen_in([flat_ecg(40), pleth(np.ones(250))])
    assert [each.end_s for each in seen if each.waves][-1] == 33


class Witness(Detector):
    """ECG and pleth both give the number of their second, so any pair shows how they line up."""

    name = "witness"

    def process(self, step):
        for wave in step.pulse_waves(32):
            pairs = np.c_[np.floor(step.ecg(32)[0, 125::250]), wave.samples[62::125]]
            self.pairs.update(map(tuple, pairs[~np.isnan(pairs).any(axis=1)].tolist()))


@pytest.fixture
def paired(tmp_path):
    """Plays feeds, and gives the seconds whose pleth was handed over. None may be misplaced."""
    Witness.pairs = set()
    rig = Rig(tmp_path, [Witness], now_s=START.timestamp())

    def paired(*feeds):
        play(rig, *feeds, then_s=5)
        assert [pair for pair in Witness.pairs if pair[0] != pair[1]] == []
        return sorted(second for second, _ in Witness.pairs)

    paired.rig = rig
    yield paired
    rig.store.close()


def ecg(**options):
    return feed(range(SECONDS), **options)


def with_pleth(sent, add=0, alone=False, late_s=0.0, **changes):
    def change(second, each):
        [lead] = each.content.channels
        wave = pleth(np.full(60, second + add), 60, lead.start)
        content = replace(each.content, channels=(wave,) if alone else (lead, wave), **changes)
        return each._replace(content=content, arrives_s=each.arrives_s + late_s)

    return [change(*each) for each in enumerate(sent)]


CLOCKS = {
    "right": lambda second: 0,
    "wrong": lambda second: 3600,
    "drifting": lambda second: 0.012 * second,
    "forward": lambda second: 7 * (second >= 8),
    "back": lambda second: -5 * (second >= 8),
    "back an hour": lambda second: -3600 * (second >= 8),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_pulse_in_the_ecgs_messages_follows_any_clock(paired, clock):
    sent = [each.restamped(CLOCKS[clock](second)) for second, each in enumerate(ecg())]
    assert paired(with_pleth(sent)) == EVERY_SECOND


@pytest.mark.parametrize("late_s", [-0.3, 0.3, 2.3])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_pulse_in_its_own_messages_is_never_misplaced(paired, clock, late_s):
    sent = [each.restamped(CLOCKS[clock](second)) for second, each in enumerate(ecg())]
    seconds = paired(sent, with_pleth(sent, alone=True, late_s=late_s))
    steps = clock in ("forward", "back", "back an hour")
    assert set(seconds) >= {*range(5 if steps else 17), *([] if clock == "back" else [15, 16])}


def test_another_device_is_believed_if_it_names_the_patient_and_keeps_time(paired):
    sent = ecg(patient="P1")
    assert set(paired(sent, with_pleth(sent, alone=True, sender="oximeter"))) >= set(range(5, 19))


@pytest.mark.parametrize(
    ("patient", "changes", "ahead_s"),
    [
        ("P1", {"patient": Patient("P2")}, 0),
        ("P1", {"patient": None}, 0),
        (None, {"patient": Patient("P2")}, 0),
        (None, {"sender": "oximeter"}, 0),
        ("P1", {"sender": "oximeter"}, 4),
        ("P1", {"sender": "oximeter"}, -4),
        ("P1", {}, 6),
    ],
)
def test_a_pulse_that_may_be_a_strangers_or_misdated_is_withheld(paired, patient, changes, ahead_s):
    sent = ecg(patient=patient)
    pulse = [each.restamped(ahead_s) for each in with_pleth(sent, alone=True, **changes)]
    assert paired(sent, pulse) == []


def test_two_pulses_under_one_name_are_both_withheld(paired):
    sent = ecg()
    own, other = (with_pleth(sent, add, alone=True, late_s=0.1) for add in (0, 50))
    assert paired(sent, own, other) == []


def test_a_bed_with_two_streams_has_no_pulse(paired):
    second = with_pleth(ecg(sender="B", seed=1))
    assert max(paired(with_pleth(ecg(sender="A")), second), default=0) < 5


def test_nor_has_a_patient_whom_the_census_disputes(paired):
    paired.rig.send(adt("admit", "P2", -60))
    assert paired(with_pleth(ecg(patient="P1"))) == []


def test_a_new_patient_gets_nothing_of_the_last_ones(paired):
    first = with_pleth(ecg(patient="P1"))[:10]
    # The last one's oximeter is still sending.
    rest = with_pleth(ecg(patient="P1"), alone=True)[10:]
    assert max(paired(first, ecg(patient="P2", seed=1)[10:], rest)) <= 10


def test_a_pulse_survives_a_restart(paired):
    sent = with_pleth(ecg())
    play(paired.rig, sent[:10])
    paired.rig.restart()
    Witness.pairs.clear()
    assert paired(sent[10:]) == EVERY_SECOND


def test_pulse_channels_do_not_count_against_the_limit_on_leads():
    leads = [replace(flat_ecg(1), name=str(number)) for number in range(32)]
    assert Waveform((*leads, pleth([1])), Location(bed="1"))
