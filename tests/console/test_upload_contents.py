"""What is made of the files that were sent. No engine runs here."""

import gzip
import io
import os
import subprocess
import tarfile
import zipfile
from contextlib import closing, suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.recordings import real_ecg, write_csv, write_wfdb
from wardbeat.adapters.console.uploads import work
from wardbeat.adapters.console.uploads.archives import unpack_archives
from wardbeat.adapters.console.uploads.process import lower_priority
from wardbeat.adapters.console.uploads.quota import DiskFull, QuotaWriter
from wardbeat.adapters.console.uploads.store import UploadStore
from wardbeat.adapters.console.uploads.upload import Options, Upload
from wardbeat.engine import Host, Profile, WardbeatError

SWOLLEN = bytes(1_100_000)
UPLOAD = Upload(id="", ward="", user="", received=datetime.now(UTC), options=Options())


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write_wfdb(folder, "a", real_ecg())
    write_csv(folder / "a.csv", real_ecg()[0])
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files, kind=tarfile.REGTYPE):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.type, entry.linkname = len(content), kind, "../beside"
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def check(folder, files):
    """With a limit of 1 MB."""
    directory = UploadStore(folder).new()
    try:
        with closing(QuotaWriter(directory.files, 1, 0, "The upload is")) as writer:
            for name, content in files.items():
                writer.begin(name)
                writer.write(content)
        return work.check(directory, UPLOAD, 1, 0)
    finally:
        directory.remove()


def refusal(folder, files):
    with pytest.raises(WardbeatError) as raised:
        check(folder / "uploads", files)
    assert list(folder.rglob("*")) == [folder / "uploads"]
    cause = work.cause_of(raised.value)
    assert str(folder) not in cause
    return cause


def test_a_recording_is_found_however_it_is_packed(tmp_path, samples):
    record = {f"Holter/{name}": samples[name] for name in ("a.hea", "a.dat")}
    for files, name in [
        (record, "a.hea"),
        ({"C:\\Users\\me\\Ærø 1.CSV": samples["a.csv"]}, "Ærø 1.CSV"),
        ({"b.ZIP": zipped({"Holter/": b"", **record, "__MACOSX/Holter/._a.hea": b"\0"})}, "a.hea"),
        ({"b.tar.gz": tarred({**record, "./RECORDS": b"a\n"})}, "a.hea"),
        ({"a.csv.gz": gzip.compress(samples["a.csv"])}, "a.csv"),
    ]:
        upload = check(tmp_path, files)
        assert (upload.state, upload.file, upload.warnings) == ("queued", name, [])
        assert upload.duration_s == pytest.approx(10, abs=0.01)


def test_a_table_beside_a_record_is_not_passed_over_in_silence(tmp_path, samples):
    assert check(tmp_path, samples).warnings == ["Sent with it, but not read: a.csv."]


@pytest.mark.parametrize("name", ["../a.csv", "in/../../a.csv", "..\\a.csv", "/a.csv", "C:\\a.csv"])
def test_an_entry_that_leads_out_of_its_archive_is_refused(tmp_path, samples, name):
    files = {name: samples["a.csv"]}
    assert "leads outside" in refusal(tmp_path, {"a.zip": zipped(files)})
    assert "leads outside" in refusal(tmp_path, {"a.tgz": tarred(files)})


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.tgz": tarred({"a.csv": b""}, tarfile.SYMTYPE)}, "is a link"),
        ({"a.tgz": tarred({"a.csv": b""}, tarfile.LNKTYPE)}, "is a link"),
        ({"a.zip": zipped({"a.csv": SWOLLEN})}, "unpacks to more than 1 MB"),
        ({"a.tgz": tarred({".hidden": SWOLLEN})}, "unpacks to more than 1 MB"),
        ({"a.csv.gz": gzip.compress(SWOLLEN)}, "unpacks to more than 1 MB"),
        ({"a.zip": zipped({"b.zip": zipped({"a.csv": SWOLLEN})})}, "unpack an archive"),
        ({"a.zip": zipped({"a.csv": b"1"})[:-30]}, "is damaged"),
        ({"a.zip": zipped({"1/a.csv": b"1", "2/a.csv": b"2"})}, "Two files are called a.csv"),
        ({"a.zip": zipped({})}, "holds no recording"),
        ({"a.xlsx": zipped({"sheet.xml": b"<a/>"})}, "Save a spreadsheet as CSV"),
        ({"a.csv": b"1", "b.csv": b"2"}, "several recordings: a.csv, b.csv"),
        ({"a.csv": b""}, "It is empty"),
        ({"a.dat": b"12"}, "needs its header"),
        ({"a.hea": b"a 1 250 1\na.dat 16 200/mV 16 0 0 0 0 II\n"}, "a.dat is missing"),
        ({"a.hea": b"a 1 250 1\n../lock 16 200/mV 16 0 0 0 0 II\n"}, "no valid WFDB header"),
        ({"..": b"1"}, "Rename it"),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_a_refusal_names_its_cause(tmp_path, files, cause):
    assert cause in refusal(tmp_path, files)


def test_a_record_that_was_cut_off_is_refused_before_it_is_queued(tmp_path, samples):
    files = {"a.hea": samples["a.hea"], "a.dat": samples["a.dat"][:-100]}
    assert "shorter than the header says" in refusal(tmp_path, files)


def test_an_upload_on_which_a_plugin_failed_says_so(tmp_path, samples, monkeypatch):
    monkeypatch.setattr(Host().detectors["af"], "process", lambda self, step: 1 / 0)
    directory = UploadStore(tmp_path).new()
    (directory.files / "a.csv").write_bytes(samples["a.csv"])
    upload = work.report(
        directory, work.check(directory, UPLOAD, 1, 0), Profile.load(), lambda upload: None
    )
    assert (upload.state, upload.incomplete) == ("done", True)
    assert "Plugin af failed" in upload.warnings[0]


def test_a_process_can_be_made_to_give_way():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, start_new_session=True) as child:
        lower_priority(child.pid, 19)
        assert os.getpriority(os.PRIO_PROCESS, child.pid) == 19


def test_the_disks_last_room_is_left_to_the_journal(tmp_path):
    with closing(QuotaWriter(tmp_path, 1, 10**9, "")) as writer:
        writer.begin("a.csv")
        with pytest.raises(DiskFull):
            writer.write(b"1")


@given(
    st.sampled_from(["zip", "tgz", "csv.gz"]), st.floats(0, 1), st.binary(min_size=1, max_size=6)
)
def test_a_damaged_archive_is_read_right_or_refused(tmp_path_factory, kind, place, junk):
    files = {"a.csv": b" ".join(b"%d" % n**3 for n in range(300))}
    pack = {"zip": zipped, "tgz": tarred, "csv.gz": lambda it: gzip.compress(it["a.csv"])}[kind]
    damaged = bytearray(pack(files))
    at = int(place * len(damaged))
    damaged[at : at + len(junk)] = junk
    folder = tmp_path_factory.mktemp("damaged")
    (folder / f"a.{kind}").write_bytes(damaged)
    with suppress(WardbeatError), closing(QuotaWriter(folder, 1, 0, "")) as writer:
        unpack_archives(folder, writer)
        writer.close()
        assert [path.read_bytes() for path in folder.iterdir()] in ([files["a.csv"]], [])
