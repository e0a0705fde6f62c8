import asyncio
import os
import shutil
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import pytest
import wfdb
from pydantic import ValidationError

from support import shared, wait_for
from support.intake import RecordingIntake
from support.recordings import assert_same, joined, real_ecg, write_csv, write_wfdb
from wardbeat.adapters.recordings.folder import FolderSettings, FolderSource
from wardbeat.adapters.simulator.receiver import FhirReceiver, receiving
from wardbeat.engine import Config, IntakeUnavailable, Location, Patient, Service, WardbeatError

PATTERN = r"(?P<patient>P\d+)?_(?P<ward>\w+?)-(?P<bed>\d+)(_(?P<start>\d{8}T\d{6}))?"


def samples(journal):
    return joined(waveform.channels for waveform in journal.contents)


def source(folder, **settings):
    settings = {"path": folder, "pattern": PATTERN, "settle_s": 0.05} | settings
    return FolderSource("drop", FolderSettings.model_validate(settings))


@contextmanager
def watching(folder, journal=None, **settings):
    journal = journal or RecordingIntake()
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        task = loop.create_task(source(folder, **settings).run(journal))

        def run():
            with suppress(asyncio.CancelledError):
                loop.run_until_complete(task)

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield journal
        finally:
            loop.call_soon_threadsafe(task.cancel)
            thread.join()


def shelved(folder, shelf, name):
    return wait_for(lambda: next(folder.glob(f"{shelf}/*/{name}"), None))


def let_a_later_file_through(folder):
    """Proof that the source has looked at all that was there before."""
    write_csv(folder / "P0_4W-9.csv", real_ecg()[0])
    shelved(folder, "done", "P0_4W-9.csv")


def test_a_file_goes_in_pieces_to_the_patient_that_its_name_gives(tmp_path):
    with watching(tmp_path, authority="HOSP", timezone="Asia/Tokyo") as journal:
        write_csv(tmp_path / "P7_4W-12_20240501T210000.csv", real_ecg(70)[0])
        shelved(tmp_path, "done", "P7*.csv")
    assert [waveform.last for waveform in journal.contents] == [False, False, True]
    assert {(w.patient, w.location, w.continuous) for w in journal.contents} == {
        (Patient("P7", "HOSP"), Location("4W", None, "12"), False)
    }
    assert journal.contents[0].channels[0].start == datetime(2024, 5, 1, 12, tzinfo=UTC)
    assert_same(samples(journal)["II"], real_ecg(70)[0])


def test_a_recording_with_no_time_ends_when_its_file_was_written(tmp_path):
    os.utime(write_csv(tmp_path / "P7_4W-12.csv", real_ecg()[0]), (1.7e9, 1.7e9))
    with watching(tmp_path) as journal:
        shelved(tmp_path, "done", "P7*.csv")
    assert journal.contents[0].channels[0].start.timestamp() == 1.7e9 - 10


def test_an_aecg_names_its_own_subject(tmp_path):
    sample = shared("wire", "samples", "fhir", "aecg-hl7-example.xml")
    shutil.copy(sample, tmp_path / "any.xml")
    shutil.copy(sample, tmp_path / "P7_4W-12.xml")
    with watching(tmp_path) as journal:
        shelved(tmp_path, "done", "any.xml")
        shelved(tmp_path, "failed", "P7_4W-12.xml")
    assert [waveform.patient.id for waveform in journal.contents] == ["SBJ-123"]
    assert "different patients" in journal.reasons[0]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("P7 copy.csv", "neither a patient nor a bed"),
        ("_4W-12.csv", "a bed but no time"),
        ("P7_4W-12_20241301T000000.csv", "not YYYYMMDDHHMMSS"),
        ("P7_4W-12.edf", "not a valid EDF"),
        ("P7_4W-12.pdf", "not WFDB, EDF, CSV or aECG"),
    ],
)
def test_what_cannot_be_taken_is_kept_with_its_cause(tmp_path, caplog, name, cause):
    write_csv(tmp_path / name, real_ecg()[0])
    with watching(tmp_path, give_up_s=0.1) as journal:
        kept = shelved(tmp_path, "failed", name)
        wait_for(lambda: journal.problem)
    assert not journal.contents
    assert cause in journal.reasons[0]
    assert cause in kept.with_name("wardbeat-notes.txt").read_text()
    assert "P7" not in journal.problem + caplog.text


def test_a_record_waits_for_all_of_its_signal_file(tmp_path):
    header = write_wfdb(tmp_path, "P7_4W-12", real_ecg(70))
    data = header.with_suffix(".dat")
    whole = data.read_bytes()
    data.write_bytes(whole[:50_000])
    header.with_suffix(".atr").write_bytes(b"\0\0")
    with watching(tmp_path) as journal:
        let_a_later_file_through(tmp_path)
        assert (len(journal.contents), journal.reasons) == (1, [])
        journal.contents.clear()
        data.write_bytes(whole)
        home = shelved(tmp_path, "done", header.name).parent
    assert_same(samples(journal)["II"], real_ecg(70)[0])
    assert sorted(file.suffix for file in home.glob("P7*")) == [".atr", ".dat", ".hea"]


def test_a_record_that_never_becomes_whole_is_given_up(tmp_path):
    write_wfdb(tmp_path, "P7_4W-12", real_ecg()).with_suffix(".dat").unlink()
    with watching(tmp_path, give_up_s=0.3) as journal:
        shelved(tmp_path, "failed", "P7_4W-12.hea")
    assert "is missing" in journal.reasons[0]
    assert "P7" not in journal.reasons[0]


def test_segments_are_not_taken_as_records_of_their_own(tmp_path):
    for name in ("P8_4W-1", "P9_4W-2"):
        write_wfdb(tmp_path, name, real_ecg())
    (tmp_path / "P7_4W-12.hea").write_text("r/2 2 360 7200\nP8_4W-1 3600\nP9_4W-2 3600\n")
    with watching(tmp_path) as journal:
        shelved(tmp_path, "done", "P9_4W-2.hea")
    assert [waveform.patient.id for waveform in journal.contents] == ["P7"]
    assert len(samples(journal)["II"]) == 7200


def test_a_file_in_transit_is_left_alone(tmp_path):
    passing = write_csv(tmp_path / "P7_4W-12.csv.part", real_ecg()[0])
    with watching(tmp_path, give_up_s=0.05) as journal:
        let_a_later_file_through(tmp_path)
    assert passing.exists()
    assert (len(journal.contents), journal.reasons) == (1, [])


def test_a_restart_carries_on_where_the_journal_ends(tmp_path):
    write_csv(tmp_path / "P7_4W-12.csv", real_ecg(70)[0])
    journal = RecordingIntake(room=2)
    with pytest.raises(IntakeUnavailable):
        asyncio.run(source(tmp_path).run(journal))
    journal.room = None
    with watching(tmp_path, journal):
        shelved(tmp_path, "done", "P7*.csv")
    assert_same(samples(journal)["II"], real_ecg(70)[0])


def test_warnings_are_kept_beside_the_file_and_shown(tmp_path):
    write_csv(tmp_path / "P7_4W-12.csv", real_ecg()[0] * 1000)
    with watching(tmp_path) as journal:
        assert "was read with warnings" in wait_for(lambda: journal.problem)
    assert "likely uV" in shelved(tmp_path, "done", "wardbeat-notes.txt").read_text()


@pytest.mark.parametrize(
    "settings",
    [
        {"pattern": "(?P<mrn>.*)"},
        {"pattern": ".*"},
        {"pattern": "("},
        {"units": "counts"},
        {"timezone": "Mars"},
    ],
)
def test_bad_settings_are_refused(tmp_path, settings):
    with pytest.raises(ValidationError, match=next(iter(settings))):
        source(tmp_path, **settings)


def test_check_creates_nothing_and_refuses_a_file(tmp_path):
    assert "can be created" in asyncio.run(source(tmp_path / "new").check())
    assert not (tmp_path / "new").exists()
    (tmp_path / "file").touch()
    with pytest.raises(WardbeatError, match="Cannot read and write"):
        asyncio.run(source(tmp_path / "file").check())


def test_fibrillation_in_a_dropped_file_reaches_a_fhir_endpoint(tmp_path):
    ecg = wfdb.rdrecord(str(shared("data", "cudb", "cu01")), 190 * 250, 240 * 250).p_signal.T
    flags = []

    async def serve(url):
        settings = {"type": "folder", "path": "in", "pattern": PATTERN, "settle_s": 0.5}
        values = {
            "http": {"port": 0},
            "sources": {"drop": settings},
            "sinks": {"ehr": {"type": "fhir", "url": url, "find_patients": False}},
        }
        async with Service(Config.parse(values, folder=tmp_path)).running():
            write_wfdb(tmp_path / "in", "P7_4W-12", ecg, fs=250, labels=["ECG"])
            await asyncio.to_thread(wait_for, lambda: ended_fibrillation(flags))

    with receiving(FhirReceiver(flags.append)) as url:
        asyncio.run(serve(url))
    assert {flag.bed for flag in flags} == {"4W 12"}
    assert "feed_lost" not in {flag.kind for flag in flags}


def ended_fibrillation(flags):
    return any(flag.kind == "ventricular_fibrillation" and not flag.active for flag in flags)
