"""What each release stored must open, whole, in this one.

Each `format-N` folder holds a configuration for one machine and for a cluster, a ward file, a
record of a cluster's journal and an SQL dump of a store, all made from simulated signal. Add a
folder with each new format, and never change an old one.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlmodel import SQLModel

from support.cli import listing, run
from support.ehr import Ehr
from support.engine import Engine, kind_of
from wardbeat.engine import Service, load_config
from wardbeat.engine.core.config import CONFIG_FORMAT
from wardbeat.engine.store import STORE_FORMAT, journal, open_store

FORMATS = sorted(Path(__file__).parent.glob("format-*"))
TOKEN = "wb_format_1"


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def site(request, tmp_path, monkeypatch):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    with closing(sqlite3.connect("wardbeat.db")) as connection:
        connection.executescript(Path("store.sql").read_text())
    run("db", "upgrade")
    return tmp_path


def test_the_newest_formats_have_their_sample():
    assert f"VALUES('{STORE_FORMAT}')" in (FORMATS[-1] / "store.sql").read_text()
    assert f"version = {CONFIG_FORMAT}" in (FORMATS[-1] / "wardbeat.toml").read_text()


def test_the_configuration_and_the_wards_open(site):
    assert {source.type for source in Service(load_config()).sources.values()} >= {"mllp", "fhir"}
    assert "0 changed" in run("wards", "import", "wards.toml")
    assert listing("wards", "show", "4W")["plugins"]["af"]["enabled"] is False
    assert [user["name"] for user in listing("users", "list")] == ["viewer"]
    assert "plugin.disable" in [entry["action"] for entry in listing("audit")]
    assert [each["reason"] for each in listing("messages", "search", "--failed")] == ["unreadable"]


def test_a_stored_ward_takes_up_the_detectors_added_since(site):
    plugins = listing("wards", "show", "4W")["plugins"]
    assert plugins["av_block"]["enabled"] is plugins["pulse"]["enabled"] is True


def test_the_upgraded_store_has_todays_tables(site):
    with closing(open_store(load_config())) as store, store.read() as session:
        context = MigrationContext.configure(session.connection())
        assert compare_metadata(context, SQLModel.metadata) == []


def test_a_clusters_configuration_and_journal_open(site):
    assert Service(load_config(Path("cluster.toml")), ["worker"]).config.cluster.partitions == 16
    row = journal.from_record(Path("journal.record").read_bytes())
    [waveform] = journal.unpack(row["contents"])
    assert (waveform.patient.id, waveform.channels[0].samples.tolist()) == ("SIM1", [0, 0.5, -1])
    # The same slot, or a bed would change partitions; the same digest, or a resend would be new.
    assert journal.accepted_row("monitors", row["raw"], [waveform], row["received_s"]) == row


def test_an_engine_carries_on_from_the_store(site):
    forever = "[retention]\nmessages_days = 1e5\nfindings_days = 1e5"
    with Ehr() as ehr, Engine(site, ehr.url, forever) as engine:
        engine.settle()
        headers = {"Authorization": f"Bearer {TOKEN}"}
        alerts = engine.http.get("/api/wards/4W/alerts", headers=headers).json()
    charted = {(alert["kind"], alert["patient"]) for alert in alerts}
    assert ("ventricular_fibrillation", "SIM1") in charted
    flags = {(kind_of(flag), flag["status"]) for flag in ehr.resources("Flag")}
    assert ("ventricular_fibrillation", "inactive") in flags
