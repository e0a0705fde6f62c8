import csv

import numpy as np
import pytest
import wfdb

from support import shared
from support.pulses import flat_ecg, pleth, pressure, pulse_wave, seen_in
from wardbeat.engine import Host, Pulse, Pulses, PulseTrain
from wardbeat.engine.testing import check_detector

TIMES_S = np.arange(30 * 125) / 125
STEADY = pulse_wave(np.arange(0.5, 30, 0.8), 30)


def last_pulses(*channels):
    return seen_in([flat_ecg(channels[0].duration_s), *channels])[-1].pulses


def band_noise(seed, low_hz, high_hz):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=len(TIMES_S)))
    hertz = np.fft.rfftfreq(len(TIMES_S), 1 / 125)
    noise = np.fft.irfft(spectrum * ((hertz >= low_hz) & (hertz <= high_hz)))
    return noise / noise.std()


@pytest.mark.parametrize("rate_hz", [25, 60, 125, 500])
@pytest.mark.parametrize("rate_per_min", [25, 40, 75, 130])
def test_each_beat_is_one_good_pulse(rate_per_min, rate_hz):
    beats_s = np.arange(0.5, 29.5, 60 / rate_per_min)
    train = last_pulses(pleth(pulse_wave(beats_s, 30, rate_hz), rate_hz)).best(1.2, 30)
    assert train.good_s == pytest.approx(beats_s[beats_s > 1.2], abs=0.03)
    assert train.is_clean
    assert train.rate_per_min == pytest.approx(rate_per_min, abs=0.5)


@pytest.mark.parametrize("dicrotic", [0.3, 0.5, 0.7])
def test_a_dicrotic_wave_does_not_double_a_slow_rate(dicrotic):
    beats_s = np.arange(0.5, 29, 2)
    train = last_pulses(pleth(pulse_wave(beats_s, 30, dicrotic=dicrotic))).best(0, 30)
    assert [pulse.time_s for pulse in train.pulses] == pytest.approx(beats_s, abs=0.03)


def test_a_pulse_is_known_within_a_fifth_of_a_second():
    seen = seen_in([flat_ecg(20), pleth(pulse_wave(np.arange(0.78, 20), 20))])
    for end_s, _, pulses in seen[7:]:
        [train] = pulses.channels
        assert (train.end_s, train.good_s[-1]) == pytest.approx(
            (end_s - 0.2, end_s - 0.22), abs=0.01
        )


NO_PULSES = {
    "flat": np.zeros(len(TIMES_S)),
    "missing": np.full(len(TIMES_S), np.nan),
    "breathing": np.sin(2 * np.pi * 0.3 * TIMES_S) + 0.02 * band_noise(0, 0.5, 20),
    "ventilator": pulse_wave(np.arange(0.1, 6, 0.5), 6, 625, dicrotic=0),
    **{f"tremor at {hz} Hz": np.sin(2 * np.pi * hz * TIMES_S) for hz in (1, 2, 4, 6)},
    **{f"square at {hz} Hz": (hz * TIMES_S % 1 < 0.5) * 1.0 for hz in (0.6, 1, 2, 5.3)},
    **{f"noise to {hz} Hz": band_noise(hz, 0.5, hz) for hz in (2, 3, 5, 10, 40)},
}


@pytest.mark.parametrize("name", NO_PULSES)
def test_what_is_no_pulse_is_never_good(name):
    for *_, pulses in seen_in([flat_ecg(30), pleth(NO_PULSES[name])]):
        train = pulses.best(0, 30)
        assert (train.good_s, train.is_readable) == ((), False)


@pytest.mark.parametrize("name", NO_PULSES)
def test_nor_does_it_carry_on_a_pulse_that_has_stopped(name):
    samples = np.where(TIMES_S < 20, STEADY, 0.3 * NO_PULSES[name])
    for *_, pulses in seen_in([flat_ecg(30), pleth(samples)])[24:]:
        assert pulses.best(20, 30).longest_gap_s > 3


@pytest.mark.parametrize(
    ("spoilt_mmhg", "is_readable"),
    [
        (290 + 40 * STEADY, False),
        (20 * STEADY - 15, False),
        (90 + 0 * STEADY, False),
        (80 + 5 * STEADY, True),
    ],
    ids=["flushed", "zeroed", "clamped", "damped"],
)
def test_a_pressure_line_that_is_not_reading_the_artery_is_poor(spoilt_mmhg, is_readable):
    pulses = last_pulses(pressure(np.where(TIMES_S < 20, 70 + 50 * STEADY, spoilt_mmhg)))
    assert pulses.best(5, 19).is_clean
    assert (pulses.best(21, 30).good_s, pulses.best(21, 30).is_readable) == ((), is_readable)


def test_an_arrest_is_clean_signal_without_a_pulse_in_the_best_channel():
    arrest = pressure(30 + 80 * pulse_wave(np.arange(0.5, 24, 0.8), 30))
    pulses = last_pulses(pleth(band_noise(1, 0.5, 5)), arrest)
    assert pulses.best(10, 20).longest_gap_s == pytest.approx(0.8, abs=0.02)
    gap = pulses.best(25, 30)
    assert (gap.name, gap.is_clean, gap.pulses, gap.rate_per_min) == ("ART", True, (), None)


def test_what_is_not_known_is_not_readable():
    train = PulseTrain("pleth", "Pleth", 10, 20, (Pulse(12, True), Pulse(13, False)), ((15, 16),))
    assert train.between(11, 14).is_readable
    assert not train.between(11, 14).is_clean
    assert train.between(17, 25).end_s == 20
    for span_s in [(9, 12), (14, 17), (21, 25)]:
        assert not train.between(*span_s).is_readable
    assert Pulses().best(0, 1) is None


def test_it_copes_with_what_a_ward_does():
    check_detector(Host().detectors["pulse"], [flat_ecg(30), pleth(STEADY)])


@pytest.mark.parametrize(
    ("alarm", "seconds", "least"), [("Asystole", 4, 28), ("Bradycardia", 8, 11)]
)
def test_real_pulses_refute_false_alarms_and_no_true_one(alarm, seconds, least):
    folder = shared("data", "cinc2015-pulse")
    refuted = {"true": 0, "false": 0}
    for row in csv.DictReader(shared("data", "cinc2015", "RECORDS.csv").read_text().splitlines()):
        path = folder / row["record"]
        if (row["split"], row["alarm"]) == ("train", alarm) and path.with_suffix(".hea").exists():
            record = wfdb.rdrecord(str(path), sampfrom=28 * 125)
            rows = zip(record.sig_name, record.p_signal.T, strict=True)
            channels = [(pleth if name == "PLETH" else pressure)(each) for name, each in rows]
            refuted[row["verdict"]] += (
                last_pulses(*channels).best(32 - seconds, 32).longest_gap_s < 1.5
            )
    assert refuted["true"] == 0
    assert refuted["false"] >= least
