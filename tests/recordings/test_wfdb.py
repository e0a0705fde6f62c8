from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from support import shared
from support.recordings import START, assert_same, joined, read, real_ecg, write_wfdb
from wardbeat.adapters.recordings import open_recording
from wardbeat.adapters.recordings.readers.wfdb_plain import open_plain_wfdb
from wardbeat.adapters.recordings.readers.wfdb_record import open_wfdb
from wardbeat.engine import WardbeatError


@pytest.mark.parametrize("name", ["101", "101.hea", "101.dat"])
def test_a_flac_record_reads_as_the_library_reads_it_whole(name):
    recording, samples = read(shared("data", "mitdb", name))
    whole = wfdb.rdrecord(str(shared("data", "mitdb", "101"))).p_signal
    assert_same(np.transpose([samples["MLII"], samples["V1"]]), whole)
    assert (recording.duration_s, recording.start, recording.warnings) == (650000 / 360, None, [])


def assert_read_as_by_the_library(header, first, stop):
    ours, theirs = open_plain_wfdb(header), open_wfdb(header)
    assert (ours.duration_s, ours.start) == (theirs.duration_s, theirs.start)
    for our, their in zip(ours.signals, theirs.signals, strict=True):
        assert (our.label, our.unit, our.rate_hz) == (their.label, their.unit, their.rate_hz)
        np.testing.assert_allclose(our.read(first, stop), their.read(first, stop), rtol=1e-6)


@pytest.mark.parametrize("name", ["mitdb/101", "ludb/100", "cudb/cu01", "exercise/s2_walk"])
def test_real_records_are_read_without_the_library_as_with_it(name):
    assert_read_as_by_the_library(shared("data", f"{name}.hea"), 1001, 4999)


@settings(max_examples=40)
@given(
    fmt=st.sampled_from(["16", "212", "16+24", "212x1+3"]),
    gain=st.sampled_from(["200", "0", "0.25(-7)/uV", "1000(1024)", "20/mmHg"]),
    began=st.sampled_from(["", " 9:30:11", "  9:30:11 02/05/2005", " 23:59:59.25 1/2/2020"]),
    width=st.integers(1, 3),
    span=st.lists(st.integers(0, 31), min_size=2, max_size=2, unique=True).map(sorted),
)
def test_ordinary_records_are_read_without_the_library_as_with_it(
    tmp_path_factory, fmt, gain, began, width, span
):
    header = tmp_path_factory.mktemp("plain") / "a.hea"
    lines = [f"a.dat {fmt} {gain} 12 5 0 0 0 lead {n}\r\n" for n in range(width)]
    header.write_text(f"# Grüße\r\na {width} 250.5 31{began}\r\n{''.join(lines)}", "utf-8")
    size = int(fmt.partition("+")[2] or 0) + (31 * width * (3 if "212" in fmt else 4) + 1) // 2
    counts = np.random.default_rng(size).choice([0, 0, 0x08, 0x80, 0x7F, 0xFF, 0x35], size)
    header.with_suffix(".dat").write_bytes(bytes(counts.tolist()))
    assert_read_as_by_the_library(header, *span)


@pytest.mark.parametrize("unusual", ["16:2 200/mV", "80 200/mV", "16x2 200/mV", "16 2e2/mV"])
def test_an_unusual_record_is_left_to_the_library(tmp_path, unusual):
    header = write_wfdb(tmp_path, "a", real_ecg())
    assert open_plain_wfdb(header)
    header.write_text(header.read_text().replace("16 200(0)/mV", unusual, 1))
    assert open_plain_wfdb(header) is None


@pytest.mark.parametrize("seconds", [0.037, 0.25, 1, 3.3, 1000])
def test_each_piece_starts_at_its_first_sample(tmp_path, seconds):
    recording = open_recording(write_wfdb(tmp_path, "a", real_ecg(), fs=128))
    pieces = list(recording.chunks(seconds, START))
    before = 0
    for first, _ in pieces:
        assert first.start == START + timedelta(seconds=before / 128)
        before += len(first.samples)
    assert_same(joined(pieces)["II"], real_ecg()[0])


def test_pieces_keep_true_time_when_the_clocks_go_back(tmp_path):
    recording = open_recording(write_wfdb(tmp_path, "a", real_ecg()))
    start = datetime(2024, 10, 27, 2, 59, 55, tzinfo=ZoneInfo("Europe/Berlin"))
    assert set(np.diff([piece[0].start.timestamp() for piece in recording.chunks(1, start)])) == {1}


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_missing_samples_stay_missing(tmp_path, fmt):
    ecg = real_ecg().copy()
    ecg[0, 501:900] = np.nan
    assert_same(read(write_wfdb(tmp_path, "a", ecg, fmt=fmt))[1]["II"], ecg[0])


def test_signals_of_one_frame_keep_their_own_rates(tmp_path):
    ecg, motion = real_ecg()[0], np.linspace(0.9, 1.1, 900)
    record = wfdb.Record(
        record_name="a",
        n_sig=2,
        fs=90,
        sig_len=900,
        e_p_signal=[ecg, motion],
        samps_per_frame=[4, 1],
        sig_name=["II", "ACC_Z"],
        units=["mV", "g"],
        fmt=["16", "16"],
        adc_gain=[200, 10000],
        baseline=[0, 0],
    )
    record.set_d_features(do_adc=True, expanded=True)
    record.set_defaults()
    record.wrsamp(expanded=True, write_dir=str(tmp_path))
    recording, samples = read(tmp_path / "a")
    assert [channel.rate_hz for channel in next(recording.chunks(1, START))] == [360, 90]
    assert_same(samples["II"], ecg)
    assert_same(samples["Z"], motion)


def test_segments_may_have_gaps_and_different_leads(tmp_path):
    ecg = real_ecg()
    write_wfdb(tmp_path, "a_1", ecg)
    write_wfdb(tmp_path, "a_2", ecg[1:], labels=["V1"])
    (tmp_path / "a_0.hea").write_text(
        "a_0 2 360 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/mV 16 0 0 0 0 V1\n"
    )
    (tmp_path / "a.hea").write_text("a/4 2 360 7920\na_0 0\na_1 3600\n~ 720\na_2 3600\n")
    recording, samples = read(tmp_path / "a")
    assert recording.duration_s == 22
    assert_same(samples["II"], np.r_[ecg[0], np.full(4320, np.nan)])
    assert_same(samples["V1"], np.r_[ecg[1], np.full(720, np.nan), ecg[1]])


def test_a_header_need_not_give_the_length(tmp_path):
    header = write_wfdb(tmp_path, "a", real_ecg())
    header.write_text(header.read_text().replace(" 360 3600", " 360"))
    assert_same(read(header)[1]["II"], real_ecg()[0])


def test_a_micro_sign_in_the_header_is_not_lost(tmp_path):
    header = write_wfdb(tmp_path, "a", real_ecg())
    header.write_text(header.read_text().replace("200(0)/mV", "0.2(0)/\N{MICRO SIGN}V"), "utf-8")
    assert_same(read(header)[1]["II"], real_ecg()[0])


@pytest.mark.parametrize("folder", ["ward [old]", "a b", "größe", "what*"])
def test_a_folder_may_have_any_name(tmp_path, folder):
    (tmp_path / "plain").mkdir()
    write_wfdb(tmp_path / "plain", "a", real_ecg())
    assert_same(read((tmp_path / "plain").rename(tmp_path / folder) / "a")[1]["II"], real_ecg()[0])


def test_the_start_is_in_the_zone_given(tmp_path):
    header = write_wfdb(tmp_path, "a", real_ecg(), base_datetime=START.replace(tzinfo=None))
    start = open_recording(header, zone=ZoneInfo("Asia/Tokyo")).start
    assert start == datetime(2024, 5, 1, 3, tzinfo=UTC)


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_a_short_signal_file_is_refused_on_opening(tmp_path, fmt):
    header = write_wfdb(tmp_path, "a", real_ecg(60), fmt=fmt)
    data = tmp_path / "a.dat"
    data.write_bytes(data.read_bytes()[: data.stat().st_size // 2])
    with pytest.raises(WardbeatError, match="shorter than the header says"):
        open_recording(header)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "It is empty"),
        ("# only a comment", "no valid WFDB header"),
        ("not a header", "no valid WFDB header"),
        ("a 0 250 0", "lists no signals"),
        ("a 2 250 100\na.dat 16 200/mV", "announces 2 signals but describes 1"),
        ("a 1 250 100\na.dat 16 200/mV", "a.dat is missing"),
    ],
)
def test_a_bad_header_is_explained(tmp_path, header, cause):
    (tmp_path / "a.hea").write_text(header)
    with pytest.raises(WardbeatError, match=cause):
        open_recording(tmp_path / "a")


def test_a_header_named_in_capitals_is_not_taken_for_a_table(tmp_path):
    header = write_wfdb(tmp_path, "old", real_ecg()).rename(tmp_path / "OLD.HEA")
    assert_same(read(header)[1]["II"], real_ecg()[0])
    (tmp_path / "old.dat").rename(tmp_path / "other.dat")
    with pytest.raises(WardbeatError, match="Letter case counts"):
        read(header)
