"""A third party's formats, tasks, trainers and pages, installed beside a broken plugin."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb
from playwright.sync_api import expect

from support import extensions, free_port, shared, wait_for
from support.cli import attempt, listing, refusal, run
from support.console import Site
from support.engine import install_plugin
from wardbeat.adapters.recordings.formats import installed_formats
from wardbeat.engine import ConsolePage, Host, RecordingFormat, WardbeatError

SCRIPT = Path(extensions.__file__).with_suffix(".js")


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    install_plugin(folder, "broken_extensions")
    path = install_plugin(folder, "extensions")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", path, prepend=os.pathsep)
        installed_formats.cache_clear()
        yield
    installed_formats.cache_clear()


@pytest.fixture(scope="module")
def site(tmp_path_factory, installed):
    port = free_port()
    sources = {
        "monitors": {"type": "mllp", "host": "127.0.0.1", "port": port},
        "files": {"type": "folder", "path": "in", "pattern": r"(?P<patient>\w+)", "settle_s": 0.3},
    }
    with Site(tmp_path_factory.mktemp("site"), sources=sources) as site:
        site.mllp_port = port
        yield site


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """100 s of a real record with rhythm marks of our own, and 20 s of it as a patch's files."""
    folder, source = tmp_path_factory.mktemp("data"), str(shared("data", "mitdb", "101"))
    samples = wfdb.rdrecord(source, sampto=36_000, channels=[0]).p_signal
    wfdb.wrsamp("a", 360, ["mV"], ["II"], samples, fmt=["16"], write_dir=str(folder))
    beats = wfdb.rdann(source, "atr", sampto=35_999)
    marks = [
        (at, "N", "")
        for at, symbol in zip(beats.sample, beats.symbol, strict=True)
        if symbol == "N"
    ]
    marks += [(360 * s, "+", note) for s, note in ((20, "(AFIB"), (60, "(N"), (80, "(AFL"))]
    at, symbols, notes = zip(*sorted(marks), strict=True)
    wfdb.wrann("a", "atr", np.array(at), list(symbols), aux_note=list(notes), write_dir=str(folder))
    np.savetxt(folder / "p.txt", samples[:7200])
    (folder / "p.patch").write_text("rate 360")
    return folder


def test_a_format_is_analysed_as_a_built_in_one_is(data):
    ours, theirs = (listing("analyze", data / name)["beats"][:15] for name in ("a", "p.patch"))
    assert len(ours) == 15
    assert theirs == ours


def test_a_format_may_share_a_suffix_by_knowing_its_content(tmp_path):
    for content, cause in (("<vendor/>", "too old"), ("<other/>", "not an HL7 aECG")):
        (tmp_path / "a.xml").write_text(content)
        assert cause in attempt("analyze", tmp_path / "a.xml").err


def test_a_faulty_format_costs_only_its_own_files(data, tmp_path):
    (tmp_path / "a.bad").write_text("?")
    shutil.copy(data / "p.txt", tmp_path / "a.csv")
    done = attempt("analyze", tmp_path / "a.bad", tmp_path / "a.csv", "--fs", 360, "--json")
    assert done.status == 1
    assert "ZeroDivisionError" in done.err
    assert json.loads(done.out)["duration_s"] == 20


def test_a_format_is_replayed(data, site):
    to = f"mllp://127.0.0.1:{site.mllp_port}"
    assert "Sent 20.0 s" in run(
        "replay", data / "p.patch", "--to", to, "--patient", "A", "--speed", 0
    )


def test_a_format_is_uploaded_and_may_ask_for_an_option(data, site):
    token = site.token("clinician")
    files = [("files", ("p.patch", b"rate 0")), ("files", ("p.txt", (data / "p.txt").read_bytes()))]
    upload = site.call("POST", "/api/wards/4W/uploads", token, files=files).json()
    assert (upload["file"], upload["asks"]) == ("p.patch", "fs")
    path = f"/api/wards/4W/uploads/{upload['id']}"
    site.call("PATCH", path, token, json={"fs": 360})
    wait_for(lambda: site.get(path, token)["state"] in ("done", "failed"), 120)
    results = site.get(f"{path}/results", token)
    assert (results["duration_s"], results["warnings"]) == (20, [])


def test_a_format_is_taken_from_the_watched_folder_with_all_its_files(data, site):
    for name in ("p.patch", "p.txt"):
        shutil.copy(data / name, site.folder / "in")
    wait_for(lambda: not list(site.folder.glob("in/p.*")))
    assert {path.name for path in site.folder.glob("in/done/*/p.*")} == {"p.patch", "p.txt"}


def test_a_task_scores_the_good_records_and_names_the_bad(data, tmp_path):
    for path in data.glob("a.*"):
        shutil.copy(path, tmp_path)
    (tmp_path / "b.hea").write_text("?")
    done = attempt("evaluate", tmp_path, "--task", "counts", "--json", "--jobs", 2)
    summary = json.loads(done.out)
    assert (done.status, [each["record"] for each in summary["unscored"]]) == (1, ["b"])
    assert summary["found"] == pytest.approx(summary["marked"], abs=2)
    assert f"of {summary['marked']}" in run("evaluate", data, "--task", "counts")


def test_a_trainer_is_listed_beside_the_built_in_ones_and_run(data, tmp_path):
    run("train", "mine", "--data", data, "--out", tmp_path / "new", "--seed", 7)
    assert (tmp_path / "new" / "model.txt").read_text() == f"{data.name} 7"
    assert "vf, mine." in attempt("train", "none", "--data", data, "--out", tmp_path).err


def test_a_page_is_linked_for_those_who_may_open_it(site, visit):
    page = visit("/wards/4W/alerts", site.token("clinician", "4W", name="nurse"))
    main, tabs = (
        page.get_by_role("navigation", name=name).get_by_role("link") for name in ("Main", "Ward")
    )
    expect(main).to_have_text(["Wards", "Alert quality", "Uploads", "API"])
    tabs.last.click()
    expect(page.locator("main")).to_contain_text("For nurse")
    expect(tabs).to_have_text(["Beds", "Alerts", "Overrides and standby", "Trends"])
    page = visit("/admin/trends", site.token("admin"))
    expect(page.locator("[aria-current]")).to_have_text(["Admin", "Trend settings"])
    expect(page.get_by_role("link", name="All trends")).to_be_visible()


def test_a_page_is_under_the_consoles_roles_and_policy(site):
    viewer, nurse = site.token("viewer", "4W"), site.token("clinician", "4W")
    for path, token in (
        ("/wards/4W/trends", viewer),
        ("/wards/5E/trends", nurse),
        ("/trends", nurse),
    ):
        assert site.call("GET", path, token).status_code == 403
    assert "Trends" not in site.call("GET", "/wards/4W", viewer).text
    answer = site.call("GET", "/wards/4W/trends", nurse)
    assert "script-src 'self'" in answer.headers["content-security-policy"]
    script = answer.text.split('data-script="')[1].split('"')[0]
    statuses = [site.call("GET", script, token).status_code for token in (nurse, viewer, None)]
    assert statuses == [200, 403, 303]
    assert site.call("GET", script.replace(".js", ".py"), nurse).status_code == 404


@pytest.mark.parametrize(
    ("what", "cause"),
    [
        ("recording_formats", "'WFDB' is already taken"),
        ("evaluation_tasks", "ZeroDivisionError"),
        ("trainers", "must give Trainer objects"),
        ("console_pages", "needs a .js file"),
    ],
)
def test_the_broken_plugin_is_named_with_its_fault(what, cause):
    host = Host()
    assert getattr(host, what)
    [problem] = host.problems
    assert "broken_extensions" in problem
    assert cause in problem


@pytest.mark.parametrize("path", ["x", "/{x}", "/api/x", "/static", "/x/{a}/{a}", "/sign-in"])
def test_a_path_that_would_break_or_hide_a_route_is_refused(path):
    with pytest.raises(WardbeatError, match="needs a path"):
        ConsolePage(path, SCRIPT)


@pytest.mark.parametrize("suffixes", [".ecg", ("ecg",), (".ECG",)])
def test_suffixes_that_would_never_match_are_refused(suffixes):
    with pytest.raises(WardbeatError, match="lower-case suffixes"):
        RecordingFormat("Mine", suffixes, extensions.read_patch)


def seconds(figures):
    return figures["found"], figures["missed"], figures["false"]


def test_a_plugins_own_kind_is_scored_against_a_named_rhythm(data):
    command = ("evaluate", data, "--only", "own_kind")
    assert "--rhythm chaos=RHYTHM" in attempt(*command).err
    summary = listing(*command, "--rhythm", "chaos=af")
    assert seconds(summary["gross"]["chaos_duration"]) == (40, 0, 10)
    assert summary["findings"]["chaos"]["false_alerts"] == 0
    summary = listing(*command, "--rhythm", "chaos=AFL")
    assert seconds(summary["gross"]["chaos_duration"]) == (0, 20, 50)
    assert summary["findings"]["chaos"]["false_alerts"] == 1
    assert "The reference has no mark (AFLL." in run(*command, "--rhythm", "chaos=AFLL")
    assert "There is no rhythm 'flutter'" in refusal(*command, "--rhythm", "chaos=flutter")
    assert "--enable" in refusal("evaluate", data, "--rhythm", "chaos=af")


def test_plugins_that_report_one_kind_are_scored_apart(data):
    late = ("--set", "third_af.from_s=70", "--set", "third_af.to_s=90")
    summary = listing("evaluate", data, "--only", "af,second_af,third_af", *late)
    assert {name: seconds(it) for name, it in summary["gross"].items() if "af_dur" in name} == {
        "af_duration": (0, 40, 0),
        "second_af.af_duration": (40, 0, 10),
        "third_af.af_duration": (0, 40, 20),
    }
    assert {kind: it["false_alerts"] for kind, it in summary["findings"].items()} == {
        "second_af.atrial_fibrillation": 0,
        "third_af.atrial_fibrillation": 1,
    }
    assert "af_duration" not in listing("evaluate", data, "--only", "second_af,third_af")["gross"]
    alone = listing("evaluate", data, "--only", "second_af")
    assert seconds(alone["gross"]["af_duration"]) == (40, 0, 10)


def test_analyze_takes_settings_as_plugins_set_does(data):
    settings = ("own_kind.from_s=5", "own_kind.to_s = 1_2", "own_kind.priorities.chaos=high")
    command = ("analyze", data / "p.patch", *(word for it in settings for word in ("--set", it)))
    found = listing(*command)
    assert [(it["start"], it["end"]) for it in found["episodes"] if it["kind"] == "chaos"] == [
        (5, 12)
    ]
    assert [it["priority"] for it in found["alerts"] if it["kind"] == "chaos"] == ["high"]
    restored = listing(*command, "--set", "own_kind.from_s=")
    assert [it["start"] for it in restored["episodes"] if it["kind"] == "chaos"] == [10]
    for setting, cause in {
        "from_s=5": "Write it as",
        "own_kin.from_s=5": "did you mean 'own_kind'",
        "own_kind.form_s=5": "did you mean 'from_s'",
        "own_kind.from_s=soon": "from_s: Input should be a valid number",
    }.items():
        assert cause in refusal("analyze", data / "p.patch", "--set", setting)


def test_the_docstring_of_a_third_partys_setting_is_shown():
    assert "When the episode starts." in run("plugins", "show", "second_af")
