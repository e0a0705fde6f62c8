import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx

from support import shared
from wardbeat.adapters.simulator.receiver import FhirReceiver, receiving

WARDBEAT = Path(sys.executable).with_name("wardbeat")


@contextmanager
def demo(folder, *arguments):
    with subprocess.Popen(
        [WARDBEAT, "demo", *arguments],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder), "COLUMNS": "40"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_a_minute_shows_every_alert_by_its_full_name(tmp_path):
    with demo(tmp_path, "--seconds", "60", "--record", shared("data", "mitdb", "101")) as process:
        output, errors = process.communicate(timeout=240)
    assert (process.returncode, errors) == (0, "")
    for line in (
        "bed-2  ALERT  low     Ventricular bigeminy (ventricular_bigeminy)",
        "bed-3  ALERT  low     Bradycardia (bradycardia)",
        "bed-4  ALERT  medium  Atrial fibrillation (atrial_fibrillation)",
        "with rapid ventricular response and low activity (af_rvr_low_activity)",
        "bed-5  ALERT  high    Ventricular fibrillation (ventricular_fibrillation)",
        "bed-5  ended  high    Ventricular fibrillation",
        "bed-6  ALERT  medium  Lead off (lead_off)",
        "bed-7  recorded: 101.hea",
    ):
        assert line in output
    assert "bed-1  ALERT" not in output
    assert not list(tmp_path.glob("wardbeat*"))


def test_its_link_signs_in_and_ctrl_c_ends_it_cleanly(tmp_path):
    with demo(tmp_path) as process, httpx.Client(trust_env=False, timeout=60) as browser:
        link = next(line for line in process.stdout if line.startswith("Console")).split()[-1]
        assert "Sign in" in browser.get(httpx.URL(link).join("/"), follow_redirects=True).text
        assert (
            'data-script="/static/pages/wards.js"' in browser.get(link, follow_redirects=True).text
        )
        assert any("until Ctrl-C" in line for line in process.stdout)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=120)
    assert (process.returncode, errors) == (0, "")
    assert "The FHIR endpoint received" in output
    assert not list(tmp_path.glob("wardbeat*"))


def test_a_bad_recording_is_refused_before_anything_starts(tmp_path):
    with demo(tmp_path, "--record", "absent.edf") as process:
        output, errors = process.communicate(timeout=120)
    assert (process.returncode, output) == (1, "")
    assert "absent.edf: There is no such file" in errors


def test_the_receiver_refuses_what_is_no_transaction():
    chart = FhirReceiver(print)
    with receiving(chart) as url:
        answer = httpx.post(url, json={"resourceType": "Patient"}, trust_env=False)
    assert (answer.status_code, chart.counts()) == (400, {})
