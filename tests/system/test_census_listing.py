"""`wardbeat census` and its route, and standby by facility, on a running engine."""

import socket

import pytest

from support import wait_for
from support.adt import bed, written
from support.cli import listing, refusal, run
from support.console import Site
from support.dialects import waveform
from support.mllp import framed
from support.reporting import Reporter, report_beds
from support.reporting import bed as bed_report
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.engine import Waveform

MONITORS = ("4W^^1", "4W^^2^Main St", "4W^^9")
ADT = (
    "A01 8:00 ADA 4W^^1^MAIN visit=V1 name=Test^Ada born=19500102 sex=F",
    "A01 8:00 BEN 4W^^2^MAIN visit=V2",
    "A01 8:00 EVE 5E^^1^MAIN visit=V3",
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as site:
        signal = [Waveform(waveform().channels, bed(place)) for place in MONITORS]
        with socket.create_connection(("127.0.0.1", site.mllp_port)) as connection:
            for raw in (*map(written, ADT), *map(encode_waveform, signal)):
                connection.sendall(framed(raw))
                assert b"MSA|CA" in connection.recv(4096)
        wait_for(lambda: sum(bool(e["signal"]) for e in listing("census", *site.options)) == 3)
        yield site


def test_the_census_lists_patients_and_the_monitors_that_adt_has_not_named(site):
    ada, misspelt, ben, unknown = listing("census", "--ward", "4w", *site.options)
    details = [ada[key] for key in ("patient", "family_name", "birth_date", "visit", "problem")]
    assert (details, bool(ada["signal"])) == (["ADA", "Test", "1950-01-02", "V1", None], True)
    assert (ben["patient"], ben["signal"]) == ("BEN", None)
    assert (misspelt["facility"], "another facility" in misspelt["problem"]) == ("Main St", True)
    assert (unknown["ward"], unknown["bed"], "never named" in unknown["problem"]) == (
        "4W",
        "9",
        True,
    )
    assert "Test, Ada" in run("census", *site.options)


@pytest.mark.parametrize("kind", ["duplicate_feed", "clock_skew", "not_monitored"])
def test_an_open_alert_and_the_lack_of_adt_are_noted(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Reporter(tmp_path) as reporter:
        beds = [bed_report(key=f'["4w", "", "{n}"]', place=f"4W {n}") for n in "12"]
        report_beds(reporter.store, reporter.store.client, beds)
        reporter.alert(kind, "medium", bed="1")
        reporter.alert("not_monitored", "low", bed="2")  # Low is deliberate, and no problem.
        alerting, quiet = (entry["problem"] for entry in listing("census"))
        assert kind in alerting
        assert quiet.startswith("There is no ADT")
        assert alerting in run("census")
        reporter.alert(kind, "medium", bed="1", is_open=False)
        assert [entry["problem"] for entry in listing("census")] == [quiet, quiet]


def test_the_route_keeps_to_the_callers_wards_and_is_audited(site):
    token = site.token("viewer", "5E", name="night")
    assert site.call("GET", "/api/wards/4W/census", token).status_code == 403
    entries = site.call("GET", "/api/wards/5E/census", token).json()
    assert [entry["patient"] for entry in entries] == ["EVE"]
    assert "patient EVE" in run("audit", "--actor", "night", *site.options)


def test_a_standby_without_a_facility_is_for_the_one_bed_that_fits(site):
    place = "--ward", "4W", "--bed", "7", *site.options
    for name in ("North", "South"):
        run("standby", "start", *place, "--facility", name, "--for", "1h", "--reason", "bath")
    assert "--facility" in refusal("standby", "end", *place)
    run("standby", "end", *place, "--facility", "north")
    assert [row["bed"] for row in listing("standby", "list", *site.options)] == ["4W 7 at South"]
    run("standby", "end", *place)
    assert listing("standby", "list", *site.options) == []
