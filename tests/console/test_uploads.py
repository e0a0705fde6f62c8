"""Uploads to a running engine, by the API and in a browser."""

import os
import shutil
import signal
import socket
from contextlib import suppress

import httpx
import numpy as np
import pytest
import wfdb
from playwright.sync_api import expect

from support import shared, wait_for
from support.cli import listing, run
from support.console import Site, accessibility_faults
from support.recordings import real_ecg, write_csv, write_wfdb
from support.reports import pages, text_of
from wardbeat.adapters.console.uploads import process
from wardbeat.adapters.console.uploads.store import UploadDirectory

UPLOADS = "/api/wards/4W/uploads"
NAME = "<img src=x> Ζωή O'Brien"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), limits={"upload_mb": 20}) as site:
        site.nurse = site.token("clinician", "4W", name="nurse")
        run("wards", "add", "4W", *site.options)
        run("plugins", "disable", "af", "--ward", "4W", *site.options)
        yield site


@pytest.fixture(autouse=True)
def started(site, monkeypatch):
    """The processes, with the niceness that each was due. At that, other tests would starve it."""
    started = []
    monkeypatch.setattr(
        process, "lower_priority", lambda *pid_and_nice: started.append(pid_and_nice)
    )
    yield started
    for upload in listed(site, site.nurse):
        site.call("DELETE", f"{UPLOADS}/{upload['id']}", site.nurse)
    assert kept(site) == []


@pytest.fixture(scope="module")
def arrest(tmp_path_factory):
    """The header and the samples of 30 s that end in real fibrillation."""
    ecg = wfdb.rdrecord(str(shared("data", "cudb", "cu01")), 200 * 250, 230 * 250).p_signal.T
    header = write_wfdb(tmp_path_factory.mktemp("arrest"), "arrest", ecg, fs=250, labels=["II"])
    return [header, header.with_suffix(".dat")]


def send(site, paths, **fields):
    files = [("files", (path.name, path.read_bytes())) for path in paths]
    return site.call("POST", UPLOADS, site.nurse, files=files, data=fields)


def listed(site, token):
    return site.call("GET", "/api/uploads", token).json()["uploads"]


def kept(site):
    return list(site.service.desk.uploads_folder.glob("*"))


def ended(site, token):
    [upload] = wait_for(
        lambda: [it for it in listed(site, token) if it["progress"] == 1 or it["cause"]]
    )
    return upload


def is_alive(pid):
    with suppress(ProcessLookupError):
        os.kill(pid, 0)
        return True


def test_a_nurse_uploads_a_recording_and_fetches_its_report(site, visit, arrest, tmp_path):
    page = visit("/", site.nurse)
    page.get_by_role("link", name="Uploads").click()
    expect(page.get_by_text("No recordings yet")).to_be_visible()
    upload = page.get_by_role("button", name="Upload")

    page.get_by_label("Files").set_input_files(arrest[1])
    upload.click()
    expect(page.get_by_role("alert")).to_contain_text("needs its header")
    assert ["status of 400" in page.errors.pop(), kept(site)] == [True, []]

    bare = tmp_path / "bare.csv"
    np.savetxt(bare, wfdb.rdrecord(str(arrest[0].with_suffix(""))).p_signal, "%.3f")
    page.get_by_label("Files").set_input_files(bare)
    page.get_by_label("Patient").fill(NAME)
    upload.click()
    dialog = page.get_by_role("dialog", name="Give the sampling rate")
    dialog.get_by_label("Sampling rate (Hz)").fill("250")
    assert accessibility_faults(page) == []
    page.keyboard.press("Enter")
    dialog = page.get_by_role("dialog", name="Give the unit")
    dialog.get_by_label("Unit").select_option("mV")
    dialog.get_by_role("button", name="Continue").click()

    row = page.get_by_role("row").filter(has_text=NAME)
    with page.expect_download() as download:
        row.get_by_role("link", name="PDF report").click()
    first = text_of(pages(download.value.path().read_bytes())[0])
    assert f"Patient {NAME} Ward 4W File bare.csv" in first
    assert "Longest at Ventricular fibrillation ▲ High 1 " in first
    expect(row).to_contain_text("high Ventricular fibrillation (1)")
    expect(page.get_by_label("Patient")).to_be_empty()
    assert accessibility_faults(page) == []

    row.get_by_role("button", name="Delete").click()
    page.get_by_role("dialog").get_by_role("button", name="Delete").click()
    expect(page.get_by_text("No recordings yet")).to_be_visible()


def test_an_upload_finds_what_analyze_does_for_its_ward_alone_to_see(site, arrest, started):
    answer = send(site, arrest, patient="P1")
    assert (answer.status_code, answer.json()["duration_s"]) == (202, 30)
    upload_id = ended(site, site.nurse)["id"]
    path, viewer = f"{UPLOADS}/{upload_id}", site.token("viewer", "4w", name="reader")
    expected = listing("analyze", arrest[0], "--ward", "4W", *site.options)
    assert site.call("GET", f"{path}/results", viewer).json() == expected | {"source": "arrest.hea"}
    report = site.call("GET", f"{path}/report", viewer)
    assert "plugins are off: Atrial fibrillation" in text_of(pages(report.content)[0])
    assert [niceness for _, niceness in started] == [10, 10]
    assert listing("alerts", *site.options) == []
    wait_for(lambda: not UploadDirectory(kept(site)[0]).files.exists())

    stranger = site.token("admin", "5E")
    assert listed(site, stranger) == []
    for method, end in [
        ("GET", ""),
        ("PATCH", ""),
        ("DELETE", ""),
        ("GET", "/report"),
        ("GET", "/results"),
    ]:
        assert site.call(method, path + end, stranger).status_code == 403
        assert site.call(method, path.replace("4W", "5E") + end, stranger).status_code == 404
    assert site.call("PATCH", path, site.nurse, json={"fs": 500}).status_code == 409
    trail = listing("audit", "--patient", "P1", *site.options)
    assert [(row["actor"], row["action"]) for row in trail] == [
        ("reader", "upload.report"),
        ("reader", "upload.results"),
        ("nurse", "upload.add"),
    ]


def test_what_is_refused_on_arrival_leaves_nothing_behind(site):
    def post(**request):
        answer = site.call("POST", UPLOADS, site.nurse, **request)
        assert kept(site) == []
        return f"{answer.status_code} {answer.json()['detail']}"

    start = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.csv"\r\n\r\n'
    form = {"Content-Type": "multipart/form-data; boundary=b"}
    assert "413 The upload is more than 20 MB" in post(files={"files": ("a", bytes(22_000_000))})
    assert "413 " in post(content=iter([start, bytes(20_100_000)]), headers=form)
    assert "400 The upload is cut short" in post(content=start + b"1\n2\n", headers=form)
    assert "422 fs: " in post(files={"files": ("a.csv", b"1")}, data={"fs": "nan"})
    assert "415 Send multipart" in post(content=b"1\n2\n")

    with socket.create_connection(("127.0.0.1", httpx.URL(site.url).port)) as connection:
        headers = {"Host": "x", "Authorization": f"Bearer {site.nurse}", "Content-Length": 9999}
        lines = "".join(f"{name}: {value}\r\n" for name, value in (headers | form).items())
        connection.sendall(f"POST {UPLOADS} HTTP/1.1\r\n{lines}\r\n".encode() + start)
        wait_for(lambda: kept(site))
    wait_for(lambda: not kept(site))


def test_a_long_job_shows_progress_outlives_its_process_and_ends_when_deleted(
    site, tmp_path, started
):
    samples = tmp_path / "long.dat"
    np.tile(np.rint(200 * real_ecg()[0]).astype("<i2"), 2500).tofile(samples)
    header = samples.with_suffix(".hea")
    header.write_text("long 1 360 9000000\nlong.dat 16 200/mV 16 0 0 0 0 II\n")
    path = f"{UPLOADS}/{send(site, [header, samples]).json()['id']}"
    wait_for(lambda: len(started) == 2)
    os.kill(started[1][0], signal.SIGKILL)
    wait_for(lambda: 0 < site.call("GET", path, site.nurse).json()["progress"] < 1)
    assert [niceness for _, niceness in started] == [10, 19, 19]
    assert site.call("GET", f"{path}/report", site.nurse).status_code == 409
    assert site.call("DELETE", path, site.nurse).status_code == 204
    wait_for(lambda: not is_alive(started[2][0]), 10)


def test_an_engine_that_starts_takes_up_what_a_crash_left(site, tmp_path, monkeypatch):
    def freeze_after_the_check(pid, niceness):
        pids.append(pid)
        if len(pids) > 1:
            os.kill(pid, signal.SIGSTOP)

    pids, folder = [], tmp_path / "wardbeat.db-uploads"
    with monkeypatch.context() as patch:
        patch.setattr(process, "lower_priority", freeze_after_the_check)
        send(site, [write_csv(tmp_path / "a.csv", real_ecg()[0])])
        wait_for(lambda: pids[1:])
    cut_off, half_sent, old = (UploadDirectory(folder / (digit * 32)) for digit in "123")
    for directory in (cut_off, half_sent, old):
        shutil.copytree(kept(site)[0], directory.path)
        directory.save(
            directory.read().updated(id=directory.path.name, state="running", progress=0.5)
        )
    os.kill(pids[1], signal.SIGCONT)
    half_sent.record.unlink()
    for directory in (half_sent, old):
        os.utime(directory.path, (0, 0))
    with Site(tmp_path) as restarted:
        upload = ended(restarted, restarted.token("viewer"))
        assert (upload["state"], kept(restarted)) == ("done", [cut_off.path])
