import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import wfdb

from support import shared
from support.cli import attempt, listing, refusal, run
from support.recordings import real_ecg, write_csv, write_wfdb
from support.reports import pages, text_of
from wardbeat.engine import Host

REPORT = Path("report.pdf")


@pytest.fixture(autouse=True)
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_wfdb(tmp_path, "sinus", real_ecg()[:, :2500])


def first_page(*arguments):
    run("analyze", *arguments, "--report", REPORT)
    return text_of(pages(REPORT)[0])


def test_real_fibrillation_heads_the_first_page_whose_figures_are_those_of_the_json(tmp_path):
    ecg = wfdb.rdrecord(str(shared("data", "cudb", "cu01")), 195 * 250, 235 * 250).p_signal.T
    write_wfdb(tmp_path, "arrest", ecg, fs=250, labels=["ECG"])
    document = listing("analyze", "arrest", "--report", REPORT)
    first = text_of(pages(REPORT)[0])
    assert "Duration 40 s" in first
    assert f"(Q) {len(document['beats'])} " in first
    assert "Longest at Ventricular fibrillation ▲ High 1 " in first
    assert "25 mm/s · 10 mm/mV" in first
    assert "not a cleared medical device" in first


def test_a_twelve_lead_aecg_names_its_patient_and_shows_every_lead():
    first = first_page(shared("wire", "samples", "fhir", "aecg-hl7-example.xml"))
    assert "Patient Clark ID SBJ-123 Born 1953-05-08" in first
    assert {"I", "aVR", "V6"} <= set(text_of(*pages(REPORT)[1:]).split())


@pytest.mark.parametrize(
    "samples_mv",
    [np.zeros(3600), np.full(3600, np.nan), np.random.default_rng(0).normal(0, 2, 7200)],
    ids=["flat", "missing", "noise"],
)
def test_unreadable_signal_does_not_pass_for_normal(samples_mv):
    first = first_page(write_csv(Path("poor.csv"), samples_mv))
    assert "POOR SIGNAL" in first
    assert "Mean heart rate \N{EN DASH} not assessed" in first


def test_a_recording_of_a_few_samples_gets_a_report():
    assert "NO BEATS" in first_page(write_csv(Path("brief.csv"), real_ecg()[0, 200:230]))


def test_a_failed_plugin_is_plain_on_every_page(monkeypatch):
    monkeypatch.setattr(Host().detectors["af"], "process", lambda self, step: 1 / 0)
    assert attempt("analyze", "sinus", "--report", REPORT).status == 3
    first, *others = map(text_of, pages(REPORT))
    assert "INCOMPLETE: Plugin af failed" in first
    assert "AF burden \N{EN DASH} not assessed" in first
    assert {"INCOMPLETE" in page for page in others} == {True}


def test_several_files_get_a_report_each():
    write_csv(Path("sinus.csv"), real_ecg()[0, :1000])
    assert attempt("analyze", "sinus", "absent", "sinus.csv", "--report", REPORT).status == 1
    written = {path.name: text_of(pages(path)[0]) for path in Path().glob("*.pdf")}
    assert sorted(written) == ["report-sinus.pdf", "report-sinus_2.pdf"]
    assert "File sinus.csv" in written["report-sinus_2.pdf"]


@pytest.mark.parametrize(
    ("path", "cause"),
    [("absent/r.pdf", "No such file"), ("sinus.hea/r.pdf", "Not a dir"), ("sinus.dat", "no PDF")],
)
def test_a_path_that_will_not_do_is_refused_before_the_analysis(path, cause):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert cause in refusal("analyze", "sinus", "--report", path)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def imported_by(*arguments):
    program = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from wardbeat.engine.cli import main; main()"
    )
    command = [sys.executable, "-c", program, *arguments]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_analyze_imports_nothing_of_the_report_unless_asked_for_one():
    imported = imported_by("analyze", "sinus")
    assert "wardbeat.adapters.recordings.analysing" in imported
    assert [
        name for name in imported if re.search(r"reportlab|adapters.*(report|upload)", name)
    ] == []


def test_a_report_goes_into_a_folder_without_the_libraries_that_are_slow_to_import():
    imported = imported_by("analyze", "sinus", "--report", ".")
    assert imported & {"reportlab", "wfdb", "pandas", "matplotlib", "sqlalchemy"} == {"reportlab"}
    assert "File sinus.hea" in text_of(pages(Path("sinus.pdf"))[0])
