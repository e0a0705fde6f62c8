import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import wfdb

from support import shared
from support.recordings import write_wfdb
from wardbeat.adapters.evaluation.batch import Unscored, score_record
from wardbeat.adapters.evaluation.commands import evaluate
from wardbeat.adapters.evaluation.folder import Record, list_records
from wardbeat.adapters.evaluation.record_evaluation import Conditions, RecordEvaluation
from wardbeat.engine import WardbeatError


def excerpt(folder, name, source, seconds, signal=True):
    """The start of a real record, under another name."""
    path, stop = str(shared("data", "mitdb", source)), seconds * 360
    record, marks = wfdb.rdrecord(path, sampto=stop), wfdb.rdann(path, "atr", sampto=stop - 1)
    place = {"write_dir": str(folder)}
    wfdb.wrsamp(name, 360, record.units, record.sig_name, record.p_signal, fmt=["16"] * 2, **place)
    wfdb.wrann(name, "atr", marks.sample, marks.symbol, aux_note=marks.aux_note, **place)
    if not signal:
        (folder / f"{name}.dat").unlink()
    return len([symbol for symbol in marks.symbol if symbol in "NAVQ"])


@pytest.fixture
def summary(capsys):
    def run(folder, **options):
        evaluate(folder, as_json=True, **options)
        return json.loads(capsys.readouterr().out)

    return run


def test_bad_records_are_named_and_the_rest_are_scored(tmp_path):
    beats = excerpt(tmp_path, "good", "119", 60)
    for name in ("absent", "garbled"):
        excerpt(tmp_path, name, "119", 10)
    (tmp_path / "absent.atr").unlink()
    (tmp_path / "garbled.atr").write_text("not annotations\n")
    command = [Path(sys.executable).with_name("wardbeat"), "evaluate", tmp_path, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 1
    assert "absent.atr are missing" in done.stderr
    assert "garbled.atr are damaged" in done.stderr
    assert "Traceback" not in done.stderr
    document = json.loads(done.stdout)
    assert [record["record"] for record in document["records"]] == ["good"]
    assert document["gross"]["qrs"]["found"] + document["gross"]["qrs"]["missed"] == beats
    assert document["gross"]["v"]["f1"] > 90


@pytest.mark.parametrize(
    ("extension", "damage", "cause"),
    [
        ("atr", lambda content: b"", "damaged"),
        ("atr", lambda content: content[:-10], "damaged"),
        ("atr", lambda content: bytes(20), "no marks"),
        ("atr", lambda content: shared("data", "mitdb", "101.atr").read_bytes(), "belong together"),
        ("hea", lambda content: b"?", "not valid WFDB"),
        ("dat", lambda content: content[:1000], "shorter than the header"),
    ],
)
def test_a_damaged_file_is_explained(tmp_path, extension, damage, cause):
    excerpt(tmp_path, "a", "119", 20)
    path = tmp_path / f"a.{extension}"
    path.write_bytes(damage(path.read_bytes()))
    outcome = score_record(Record(tmp_path, "a"), Conditions())
    assert isinstance(outcome, Unscored)
    assert cause in outcome.cause


def test_annotations_alone_are_fed_to_the_rhythm_plugins_and_it_says_so(tmp_path, capsys):
    excerpt(tmp_path, "a", "221", 200, signal=False)
    evaluate(tmp_path)
    printed = capsys.readouterr().out
    assert "annotated beats and their classes were fed to the rhythm plugins" in printed
    assert "af_duration" in printed
    assert "qrs" not in printed


def test_a_gap_between_annotated_beats_is_asystole_unless_noise_is_marked_in_it(tmp_path, summary):
    beats = [second for second in range(1, 200) if not (50 < second < 60 or 120 < second < 130)]
    marks = sorted([(second * 100, "N") for second in beats] + [(12200, "~")])
    samples, symbols = zip(*marks, strict=True)
    wfdb.wrann("a", "atr", np.array(samples), list(symbols), write_dir=str(tmp_path))
    (tmp_path / "a.hea").write_text("a 0 100\n")
    assert summary(tmp_path)["findings"]["asystole"]["alerts"] == 1


def test_the_learning_period_is_not_scored(tmp_path, summary):
    unscored = excerpt(tmp_path, "a", "101", 300)
    beats = excerpt(tmp_path, "a", "101", 330)
    qrs = summary(tmp_path, learning_period=True, only=["beat"])["gross"]["qrs"]
    assert qrs["found"] + qrs["missed"] == beats - unscored


def test_errors_are_ranked_and_drawn(tmp_path, summary):
    excerpt(tmp_path, "calm", "101", 30)
    excerpt(tmp_path, "ectopic", "119", 30)
    # With pvc off, every ventricular beat is a miss.
    document = summary(tmp_path, only=["beat"], plots=tmp_path / "plots", plot_tasks=["v"], jobs=2)
    assert document["worst"]["v"] == ["ectopic"]
    assert [path.name[:16] for path in (tmp_path / "plots").iterdir()] == ["ectopic-v-missed"] * 2


def test_a_disabled_plugin_finds_nothing(tmp_path, summary):
    excerpt(tmp_path, "ectopic", "119", 90)
    assert "frequent_pvcs" in summary(tmp_path)["findings"]
    assert "frequent_pvcs" not in summary(tmp_path, disable=["pvc"])["findings"]


def test_icu_alarms_are_judged_by_the_verdicts_in_the_listing(tmp_path, summary):
    for path in shared("data", "cinc2015").glob("a105l.*"):
        shutil.copy(path, tmp_path)
    for verdict, score in (("false", 100), ("TRUE", 0)):
        (tmp_path / "RECORDS.csv").write_text(f"record,alarm,verdict\na105l,Asystole,{verdict}\n")
        assert summary(tmp_path)["challenge_score"] == score


@pytest.mark.parametrize(
    ("motion", "kind"),
    [("holter-activity/accelerometer", "af_rvr_low_activity"), ("exercise/s3_run", "af_rvr")],
)
def test_real_fibrillation_is_paired_with_real_motion(tmp_path, summary, motion, kind):
    excerpt(tmp_path, "a", "210", 90)
    document = summary(
        tmp_path,
        motion=shared("data", motion),
        skip_s=60,
        settings=["rvr_low_activity.rate_per_min=70"],
    )
    assert [name for name in document["findings"] if "rvr" in name] == [kind]
    assert "The motion is another person's." in document["caveats"]


def test_a_listing_saved_by_a_spreadsheet_is_read(tmp_path):
    (tmp_path / "RECORDS.csv").write_bytes(
        b"\xef\xbb\xbfRecord;Split\r\n007;test\r\n8;train\r\n;\r\n"
    )
    assert [record.name for record in list_records(tmp_path, "test")] == ["007"]


def test_the_segments_of_a_record_are_no_records(tmp_path):
    (tmp_path / "a.hea").write_text("a/2 1 250 20\na_1 10\na_2 10\n")
    (tmp_path / "a_1.hea").write_text("a_1 1 250 10\na_1.dat 16\n")
    assert [record.name for record in list_records(tmp_path)] == ["a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "tset"}, "Choose from: test, train"),
        ({"records": ["100,999"]}, "no record 999"),
        ({"settings": ["af"]}, "Write it as"),
        ({"settings": ["af.alert_after=3"]}, "alert_after_s"),
        ({"only": ["afib"]}, "no plugin 'afib'"),
        ({"disable": ["afib"]}, "Cannot disable afib"),
        ({"noise": Path("nowhere")}, "Cannot read nowhere"),
    ],
)
def test_a_bad_option_is_explained(options, message):
    with pytest.raises(WardbeatError, match=message):
        evaluate(shared("data", "mitdb"), **options)


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(WardbeatError, match="holds no WFDB record"):
        evaluate(tmp_path)


def test_a_second_folder_gives_each_record_its_pulse(tmp_path, summary):
    pulses = tmp_path / "pulses"
    pulses.mkdir()
    for name in ("a", "b"):
        excerpt(tmp_path, name, "119", 10)
    write_wfdb(pulses, "a", [np.full(1250, 90.0)], fs=125, labels=["ABP"], units=["mmHg"])
    [first, _] = list_records(tmp_path, None, [])
    [channels] = RecordEvaluation(first, Conditions(pulse_from=pulses)).signal()
    assert [channel.kind for channel in channels] == ["ecg", "ecg", "pressure"]
    assert (channels[2].start, channels[2].samples[-1]) == (channels[0].start, 90)
    document = summary(tmp_path, pulse_from=pulses)
    assert "The folder of pulses has no such record." in document["caveats"]
    with pytest.raises(WardbeatError, match="no folder"):
        summary(tmp_path, pulse_from=tmp_path / "absent")
