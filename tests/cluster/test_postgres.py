"""Moving to PostgreSQL, and the commands and the API on it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import tomli_w
import trustme
from sqlmodel import SQLModel

from support import free_port, wait_for
from support.cli import listing, refusal, run
from support.console import Site
from support.engine import recorded
from support.levels import waveforms
from support.rig import Rig, adt, on
from wardbeat.engine import load_config
from wardbeat.engine.store import open_store

SAMPLE = Path(__file__).parents[1] / "compatibility" / "format-0001" / "store.sql"


@pytest.fixture
def configure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **tables: Path("wardbeat.toml").write_text(tomli_w.dumps(tables))


def contents(store):
    with store.read() as session:
        return {
            name: session.connection().execute(table.select().order_by(*table.primary_key)).all()
            for name, table in SQLModel.metadata.tables.items()
            if name != "audit"
        }


@on("postgres")
def test_a_copied_store_is_whole_and_an_open_alert_goes_on(tmp_path, store_table, configure):
    old = Rig(tmp_path)
    old.send(adt("admit", "P1", 0), *waveforms("022"))
    configure(store=store_table)
    assert "Copied" in run("db", "copy", "wardbeat.db")
    assert "in use already" in refusal("db", "copy", "wardbeat.db")
    assert "store.copy" in [entry["action"] for entry in listing("audit")]

    with closing(old.store), closing(open_store(load_config())) as copy:
        assert contents(copy) == contents(old.store)
        old.store = copy
        old.restart()
        old.send(*waveforms("220", 3))
        assert (old.spans("grave"), old.patients("grave")) == ([(1, 5)], ["P1"])


@on("postgres")
def test_the_first_formats_store_can_be_copied(store_table, configure):
    with closing(sqlite3.connect("old.db")) as connection:
        connection.executescript(SAMPLE.read_text())
    configure(store=store_table)
    run("db", "copy", "old.db")
    assert listing("wards", "show", "4W")["plugins"]["af"]["enabled"] is False
    assert [each["reason"] for each in listing("messages", "search", "--failed")] == ["unreadable"]


@on("postgres")
def test_the_console_works_on_postgres_with_no_journal_outside(tmp_path, store_table):
    with Site(tmp_path, store=store_table, cluster={"partitions": 2}) as site:
        token = site.token("admin")

        def call(method, path, **options):
            answer = site.call(method, f"/api{path}", token, **options)
            assert answer.is_success, answer.text
            return answer.json() if answer.content else None

        call("GET", "/wards/4W/live")
        site.send([b"non\0sense", *recorded("cudb/cu01", 200, 240, bed="1", patient="P1")])

        def vf():
            alerts = call("GET", "/wards/4W/alerts")
            return [each for each in alerts if each["kind"] == "ventricular_fibrillation"]

        [alert] = wait_for(vf)
        path = f"/wards/4W/alerts/{alert['id']}"
        call("PUT", f"{path}/review", json={"verdict": "confirmed"})
        assert "confirmed" in str(call("GET", path))
        assert "P1" in str(call("GET", "/wards/4W/live"))
        assert call("GET", "/wards/4W/quality")["live"]["plugins"]["vf_vt"]["confirmed"] == 1
        assert len(call("GET", "/messages", params={"text": "n\0s"})) == 1
        for route in "/wards", "/outbox", "/audit", "/users", "/wards/4W/overrides":
            call("GET", route)
        assert call("GET", "/status")["nodes"][0]["serves"] == [
            "partition 0 of 2",
            "partition 1 of 2",
        ]


@on("postgres")
def test_a_wrong_password_is_named_and_not_repeated(store_table, configure):
    configure(store={"url": store_table["url"].replace("@", ":hunter2@")})
    message = refusal("db", "upgrade")
    assert ("store.password" in message, "hunter2" in message) == (True, False)


@on("postgres")
def test_tls_checks_the_servers_certificate(postgres, store_table, configure):
    authority = trustme.CA()
    postgres.offer_tls(authority.issue_cert("127.0.0.1"))
    url = f"{store_table['url']}?sslmode=verify-full&sslrootcert=ca.pem"
    configure(store=store_table | {"url": url})
    trustme.CA().cert_pem.write_to_path("ca.pem")
    assert "certificate verify failed" in refusal("db", "upgrade")
    authority.cert_pem.write_to_path("ca.pem")
    run("db", "upgrade")


def test_what_needs_the_other_database_says_so(configure):
    configure()
    assert "must share PostgreSQL" in refusal("serve", "--role", "worker")
    assert "did you mean 'worker'" in refusal("serve", "--role", "workers")
    assert "Set store.url" in refusal("db", "copy", "old.db")
    configure(journal={"type": "jetstream"})
    assert "needs PostgreSQL" in refusal("serve")
    configure(store={"url": f"postgresql://127.0.0.1:{free_port()}/site"})
    assert "pg_dump" in refusal("db", "backup", "saved.db")
    assert "Start PostgreSQL" in refusal("wards", "list")
