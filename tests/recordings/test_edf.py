from datetime import UTC, date, datetime, time

import edfio
import numpy as np
import pytest

from support import shared
from support.recordings import assert_same, read, real_ecg
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import WardbeatError


def write_edf(path, samples_mv, **fields):
    signals = [
        edfio.EdfSignal(np.zeros(len(samples_mv) // 36), 10, label="Resp", physical_range=(-1, 1)),
        edfio.EdfSignal(
            samples_mv * 1000,
            360,
            label="ECG II",
            physical_dimension="uV",
            physical_range=(-3000, 3000),
        ),
    ]
    edfio.Edf(signals, **fields).write(path)
    return path


def test_a_real_export_is_read_with_its_faults():
    path = shared("data", "exercise", "s2_walk.edf")
    assert any("likely uV" in warning for warning in open_recording(path).warnings)
    _, samples = read(path, units="uV")
    _, published = read(shared("data", "exercise", "s2_walk"))
    assert list(samples) == ["chest_ecg", "X", "Y", "Z", "wrist_ppg"]
    assert_same(samples["chest_ecg"][:100_000], published["ECG"][:100_000], within=0.003)
    assert_same(samples["Y"][:100_000], published["Y"][:100_000], within=0.002)
    assert np.isnan(samples["chest_ecg"][-250:]).all()


@pytest.mark.parametrize(
    ("field", "subject"),
    [
        (b"P-17 F 02-MAY-1951 Test_Person more", ("Test Person", "P-17", "02-MAY-1951")),
        (b"X X X X", (None, None, None)),
        ("Проба Тест".encode(), ("Проба Тест", None, None)),
        ("Prüf Ling".encode("cp1252"), ("Prüf Ling", None, None)),
    ],
)
def test_the_patient_is_named_but_picks_no_chart(tmp_path, field, subject):
    raw = write_edf(tmp_path / "a.edf", real_ecg()[0]).read_bytes()
    (tmp_path / "a.edf").write_bytes(raw[:8] + field.ljust(80) + raw[88:])
    recording = open_recording(tmp_path / "a.edf")
    assert (recording.subject, recording.patient) == (subject, None)


def test_scale_and_start(tmp_path):
    fields = {"recording": edfio.Recording(startdate=date(2024, 5, 1)), "starttime": time(8, 30)}
    recording, samples = read(write_edf(tmp_path / "a.EDF", real_ecg()[0], **fields), zone=UTC)
    assert list(samples) == ["II"]
    assert_same(samples["II"], real_ecg()[0])
    assert recording.start == datetime(2024, 5, 1, 8, 30, tzinfo=UTC)


def test_an_anonymised_date_is_no_start(tmp_path):
    assert open_recording(write_edf(tmp_path / "a.edf", real_ecg()[0])).start is None


def test_bdf(tmp_path):
    signal = edfio.BdfSignal(real_ecg()[0], 360, label="ECG", physical_dimension="mV")
    edfio.Bdf([signal], annotations=[]).write(tmp_path / "a.bdf")
    assert_same(read(tmp_path / "a.bdf")[1]["ECG"], real_ecg()[0])


def test_a_break_between_data_records_is_missing_signal(tmp_path):
    ecg = real_ecg()[0]
    path = write_edf(tmp_path / "a.edf", ecg, annotations=[])
    raw = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    header_bytes = int(raw[184:192])
    record_bytes = (len(raw) - header_bytes) // 10
    raw = raw[: header_bytes + 3 * record_bytes] + raw[header_bytes + 7 * record_bytes :]
    path.write_bytes(raw[:236] + b"6       " + raw[244:])
    recording, samples = read(path)
    assert recording.duration_s == 10
    assert_same(samples["II"], np.r_[ecg[:1080], np.full(1440, np.nan), ecg[2520:]])


def test_filler_is_missing_but_a_flat_line_is_kept(tmp_path):
    ecg = np.r_[real_ecg(14)[0], np.zeros(6 * 360)]
    filled = read(write_edf(tmp_path / "a.edf", ecg, data_record_duration=10))[1]["II"]
    flat = read(write_edf(tmp_path / "b.edf", ecg, data_record_duration=1))[1]["II"]
    assert np.isnan(filled).sum() == 6 * 360
    assert_same(flat, ecg)


def test_a_file_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path):
    path = write_edf(tmp_path / "a.edf", real_ecg()[0])
    path.write_bytes(path.read_bytes()[:-1000])
    recording = open_recording(path)
    assert recording.duration_s == 8
    assert "8 of 10 data records" in recording.warnings[0]


def test_no_damage_to_the_header_crashes(tmp_path):
    path = write_edf(tmp_path / "a.edf", real_ecg()[0], annotations=[])
    raw, refused = path.read_bytes(), 0
    for field in range(168, 1024, 8):
        for junk in (b"x", b"0", b"-1", b"", b"nan"):
            path.write_bytes(raw[:field] + junk.ljust(8) + raw[field + 8 :])
            try:
                read(path)
            except WardbeatError:
                refused += 1
    assert refused > 20


def test_text_named_edf_is_refused(tmp_path):
    (tmp_path / "a.edf").write_text("time,ecg\n" * 100)
    with pytest.raises(WardbeatError, match="not a valid EDF"):
        open_recording(tmp_path / "a.edf")
