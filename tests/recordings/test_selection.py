import numpy as np
import pytest

from support import shared
from support.recordings import START, assert_same, read, real_ecg, write_wfdb
from wardbeat.adapters.recordings import open_recording
from wardbeat.adapters.recordings.labels import axis_name, names_accelerometer, names_ecg
from wardbeat.engine import WardbeatError

LEADS = "MLII,ECG1,CM5,ECG lead 2,chest_ecg,mod.V1,V4-V5,D3,avr,EKG,MCL1,vx,E-S,Lead 1,V,V4R"
OTHERS = "PLETH,wrist_ppg,RESP,ABP,EEG Fpz-Cz,C3-A2,SpO2,ECG_HR,ECG quality,ACC_X,CO2"


@pytest.mark.parametrize("label", LEADS.split(","))
def test_the_lead_names_of_real_databases_are_ecg(label):
    assert names_ecg(label)


@pytest.mark.parametrize("label", OTHERS.split(","))
def test_other_signals_are_not(label):
    assert not names_ecg(label)


@pytest.mark.parametrize(
    "label", ["ACC_Y", "acc y", "AccY", "accel_y", "ay", "Y acceleration", "accelerometerY", "ACCY"]
)
def test_axes_are_known_by_name(label):
    assert names_accelerometer(label)
    assert axis_name(label) == "Y"


def test_only_ecg_is_taken_for_a_lead(tmp_path):
    labels, units = ["PLETH", "II", "ABP", "Aux"], ["mV", "mV", "mmHg", "mV"]
    header = write_wfdb(tmp_path, "a", [real_ecg()[0]] * 4, labels=labels, units=units)
    recording, samples = read(header)
    assert (recording.leads, list(samples)) == (["II"], ["II", "PLETH", "ABP"])
    assert recording.warnings == ["Left out, as not labelled ECG: Aux. See --lead."]
    assert open_recording(header, lead="aux").leads == ["Aux"]


def test_a_record_with_no_ecg_is_refused():
    with pytest.raises(WardbeatError, match=r"No signal is labelled as ECG.*ACC_X"):
        open_recording(shared("data", "holter-activity", "accelerometer"))


def test_unlabelled_voltages_are_taken_with_a_warning():
    recording = open_recording(shared("data", "holter-activity", "ecg"))
    assert recording.leads == ["A", "B"]
    assert "Taken for one: A, B" in recording.warnings[0]


def test_equal_names_are_made_distinct(tmp_path):
    header = write_wfdb(tmp_path, "a", real_ecg(), labels=["ECG", "ECX"])
    header.write_text(header.read_text().replace("ECX", "ECG"))
    assert list(read(header)[1]) == ["ECG", "ECG#2"]
    assert_same(read(header, lead="ECG#2")[1]["ECG#2"], real_ecg()[1])


def test_choosing_a_lead_keeps_the_accelerometer():
    _, samples = read(shared("data", "exercise", "s3_walk"), lead="ecg")
    assert list(samples) == ["ECG", "X", "Y", "Z"]


def test_an_unknown_lead_is_refused_with_the_choices():
    with pytest.raises(WardbeatError, match=r"no lead 'V6'.*MLII, V1"):
        open_recording(shared("data", "mitdb", "101"), lead="V6")


@pytest.mark.parametrize(("stated", "likely"), [("V", "mV"), ("uV", "mV")])
def test_an_impossible_amplitude_names_the_likely_unit(tmp_path, stated, likely):
    header = write_wfdb(tmp_path, "a", real_ecg()[:1], labels=["II"], units=[stated])
    assert f"likely {likely}" in open_recording(header).warnings[0]
    assert not open_recording(header, units=likely).warnings


@pytest.mark.parametrize(
    ("heading", "per_g"), [("", 1), ("", 9.80665), ("", 1000), (" (mg)", 1000)]
)
def test_acceleration_comes_in_g(tmp_path, heading, per_g):
    rows = "".join(f"{value},0,{0.6 * per_g},{0.8 * per_g}\n" for value in real_ecg()[0])
    path = tmp_path / "a.csv"
    path.write_text(f"ECG (mV),ACC_X{heading},ACC_Y{heading},ACC_Z{heading}\n{rows}")
    recording, samples = read(path, fs=360)
    assert_same(samples["Z"], np.full(3600, 0.8))
    assert bool(recording.warnings) == (not heading)


def test_acceleration_in_counts_is_left_out(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("ECG (mV),ACC_X\n" + "".join(f"{value},16384\n" for value in real_ecg()[0]))
    recording, samples = read(path, fs=360)
    assert list(samples) == ["ECG"]
    assert "Acceleration is left out" in recording.warnings[0]


def test_a_slower_accelerometer_in_a_table_keeps_its_own_rate(tmp_path):
    rows = (f"{mv},{'' if n % 6 else 1 + n / 1e5}\n" for n, mv in enumerate(real_ecg()[0]))
    path = tmp_path / "a.csv"
    path.write_text("ECG (mV),ACC_Z (g)\n" + "".join(rows))
    assert_same(read(path, fs=360)[1]["Z"], 1 + np.arange(0, 3600, 6) / 1e5)


def test_a_table_gives_its_pleth_and_arterial_pressure_at_their_own_rates(tmp_path):
    rows = (f"{n / 250},{n % 2},{'' if n % 2 else 5},16,8,90,80\n" for n in range(1000))
    path = tmp_path / "a.csv"
    path.write_text("time,II (mV),PPG,ART (kPa),CVP (mmHg),ABP,ABP mean (mmHg)\n" + "".join(rows))
    recording = open_recording(path)
    found = [(c.kind, c.rate_hz, round(c.samples[0])) for c in next(recording.chunks(1, START))]
    assert found == [("ecg", 250, 0), ("pleth", 125, 5), ("pressure", 250, 120)]
    [warning] = recording.warnings
    assert warning.startswith("ABP is left out, as its unit is not stated")


@pytest.mark.parametrize("kept_bytes", [0, 3000])
def test_a_pulse_whose_file_is_damaged_costs_no_ecg(tmp_path, kept_bytes):
    header = write_wfdb(tmp_path, "a", [np.sin(np.arange(9000))], labels=["II"])
    first, lead = header.read_text().splitlines()
    header.write_text(f"{first.replace('a 1', 'a 2')}\n{lead}\nb.dat 16 200/NU 16 0 0 0 0 PLETH\n")
    (tmp_path / "b.dat").write_bytes(bytes(kept_bytes))
    assert np.isfinite(read(header)[1]["II"]).sum() == 9000
