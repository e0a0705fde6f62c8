"""Stores whose pages are really damaged: finding it, outliving it and repairing it."""

import asyncio
import json
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from sqlmodel import insert, text

from support import wait_for
from support.cli import attempt, listing, refusal, run
from support.damage import overwrite, pages_of
from support.engine import Engine, is_accepted, kind_of, recorded
from support.rig import on
from wardbeat.engine import Config, WardbeatError
from wardbeat.engine.admin.access import add_token, save_user
from wardbeat.engine.service import check
from wardbeat.engine.store import Store, audit, journal, lock, open_store, partitions, tables
from wardbeat.engine.store.appending import Appender
from wardbeat.engine.store.damage import DAMAGED
from wardbeat.engine.store.integrity import check_integrity
from wardbeat.engine.store.retention import prune
from wardbeat.engine.store.sqlite import wal_fault_warning

ROWS = 2000
FIRST_POSITION = 3_000_000_000


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A store with long pruned positions, and old traces, messages and audit rows."""
    monkeypatch.chdir(tmp_path)
    Path("wardbeat.toml").write_text("[http]\nport = 0\n[sources]\n[sinks]")
    times = [float(n) for n in range(ROWS)]
    trace = {"bed_key": "b", "ward_key": "w", "end_s": 0, "complete": True, "document": {}}
    rows = {
        tables.TraceRow: [
            {**trace, "id": f"t{t}", "start_s": t, "written_s": t, "samples": bytes(500)}
            for t in times
        ],
        tables.MessageRow: [
            {**journal.rejected_row("s", bytes(200), "why", t), "id": FIRST_POSITION + int(t)}
            for t in times
        ],
        tables.AuditRow: [{"time_s": t, "actor": "a", "action": "b", "target": "c"} for t in times],
    }
    last = FIRST_POSITION + ROWS - 1
    with closing(open_store(Config.parse({}, tmp_path))) as store, store.write() as session:
        for table, values in rows.items():
            session.connection().execute(insert(table), values)
        session.add(tables.ProgressRow(partition=0, position=last, replay_after=last))
    return tmp_path / "wardbeat.db"


def query(path, statement, *values):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement, values).fetchall()


def rows_on(path, pages):
    counts = dict(query(path, "SELECT pageno, ncell FROM dbstat"))
    return sum(counts[page] for page in pages)


def store_result():
    results = json.loads(attempt("check", "--json").out)
    return next((each["ok"], each["result"]) for each in results if each["part"] == "store")


def test_a_sound_store_passes(path):
    assert listing("db", "check") == {"ok": True, "damaged": [], "advice": None}
    assert store_result() == (True, f"{path} opens, and shows no damage")


@pytest.mark.parametrize(
    ("name", "table"),
    [("trace", "trace"), ("ix_trace_bed_start", "trace"), ("audit", "audit"), ("token", "token")],
)
def test_both_checks_name_the_damaged_table(path, name, table):
    pages = pages_of(path, name)
    overwrite(path, pages[len(pages) // 2])
    done = attempt("db", "check", "--json")
    assert (done.status, json.loads(done.out)["damaged"]) == (1, [table])
    assert "wardbeat db repair" in attempt("db", "check").out
    assert store_result() == (False, f"The store is damaged in {table}. Run `wardbeat db check`.")


@pytest.mark.parametrize("page", [0, 20, -1])
def test_with_little_time_a_table_is_read_at_its_ends_and_check_says_so(path, page, monkeypatch):
    overwrite(path, pages_of(path, "trace")[page])
    monkeypatch.setattr(check, "_EACH_TABLE_S", 0)
    is_ok, result = store_result()
    assert is_ok == (page == 20)
    assert "trace" in result
    assert "wardbeat db check" in result


def test_garbled_text_in_a_sound_page_is_found(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE audit SET detail = CAST(x'ff' AS TEXT) WHERE id = 7")
    assert "audit" in json.loads(attempt("db", "check", "--json").out)["damaged"]
    assert f"audit: {ROWS - 1} rows kept" in run("db", "repair")


def test_a_damaged_list_of_free_pages_is_found_and_repaired(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("DELETE FROM trace")
    overwrite(path, int.from_bytes(path.read_bytes()[32:36]))
    assert check_integrity(Store(path)).damaged == ["(free pages)"]
    assert not store_result()[0]
    assert "No row was lost" in run("db", "repair")
    assert listing("db", "check")["ok"]


def test_a_store_without_its_schema_is_left_for_a_restore(path):
    overwrite(path, 1, skip_bytes=100)
    before = path.read_bytes()
    assert "db check" in refusal("status")
    assert "db restore" in attempt("db", "check").out
    assert "db restore" in refusal("db", "repair")
    assert path.read_bytes() == before
    assert not list(path.parent.glob("*.new")) + list(path.parent.glob("*.damaged-*"))


def test_one_damaged_table_does_not_stop_the_pruning_of_others(path):
    overwrite(path, pages_of(path, "message")[0], pages_of(path, "trace")[0])
    with closing(Store(path)) as store:
        with pytest.raises(WardbeatError, match=r"Cannot prune message, trace \(StoreDamaged"):
            prune(store, Config().retention, time.time())
        assert store.is_damaged
    assert query(path, "SELECT count(*) FROM audit") == [(0,)]


@pytest.mark.parametrize("table", ["trace", "message"])
@pytest.mark.parametrize("places", [[5], [0], [-1], [3, 4, 6, 8]])
def test_repair_loses_only_the_rows_of_the_damaged_pages(path, table, places):
    pages = [pages_of(path, table)[place] for place in places]
    everything, lost = set(query(path, f"SELECT * FROM {table}")), rows_on(path, pages)
    overwrite(path, *pages)
    damaged_bytes = path.read_bytes()

    assert f"{table}: {ROWS - lost} rows kept" in run("db", "repair")
    assert listing("db", "check")["ok"]
    kept = set(query(path, f"SELECT * FROM {table}"))
    assert (len(kept), kept - everything) == (ROWS - lost, set())
    assert query(path, "SELECT count(*) FROM audit") == [(ROWS + 1,)]
    (old,) = path.parent.glob("wardbeat.db.damaged-*Z")
    assert old.read_bytes() == damaged_bytes
    assert path.stat().st_mode & 0o077 == 0


def test_repair_finds_the_rows_between_a_damaged_first_and_last_page(path):
    first, *_, last = pages_of(path, "message")
    lost = rows_on(path, [first, last])
    overwrite(path, first, last)
    assert f"message: {ROWS - lost} rows kept" in run("db", "repair")


@pytest.mark.parametrize("seed", range(8))
def test_repair_gets_past_a_page_whose_header_is_sound(path, seed):
    page = pages_of(path, "trace")[10 + seed]
    at_risk = rows_on(path, [page])
    overwrite(path, page, skip_bytes=2000 * (seed + 1), seed=seed)
    run("db", "repair")
    assert listing("db", "check")["ok"]
    assert query(path, "SELECT count(*) FROM trace")[0][0] >= ROWS - at_risk


def test_a_damaged_index_costs_no_row_and_spares_status(path):
    overwrite(path, pages_of(path, "ix_message_status_received")[0])
    status = listing("status")
    assert (status["rejected_messages"], DAMAGED in status["problems"]) == (None, True)
    assert "No row was lost" in run("db", "repair")
    assert listing("status")["rejected_messages"] == ROWS


def test_after_repair_no_position_is_used_twice(path):
    overwrite(path, pages_of(path, "message")[-1], *pages_of(path, "sqlite_sequence"))
    run("db", "repair")
    with closing(Store(path)) as store, store.write() as session:
        journal.append(session, [journal.rejected_row("s", b"", "why", 0)])
        assert journal.last_position(session) == partitions.furthest_position(session) + 1


@pytest.mark.parametrize("index", ["ix_message_status_received", "sqlite_autoindex_message_1"])
def test_intake_outlives_a_damaged_index_of_the_journal(path, index):
    def append(raw):
        return asyncio.run(Appender(store).append([journal.accepted_row("s", raw, [], 0)], {}))

    schema = "SELECT name FROM sqlite_master ORDER BY name"
    names, next_position = query(path, schema), FIRST_POSITION + ROWS
    with closing(Store(path)) as store:
        assert append(b"not yet analysed") == next_position
    overwrite(path, *pages_of(path, index))
    with closing(Store(path)) as store:
        assert append(b"new") == next_position + 1
        assert append(b"not yet analysed") == next_position + 1
        assert store.is_damaged
    assert query(path, "SELECT raw FROM message") == [(b"not yet analysed",), (b"new",)]
    assert json.loads(attempt("db", "check", "--json").out)["damaged"] == ["message"]

    assert "No row was lost" in run("db", "repair")
    assert query(path, "SELECT count(*) FROM message") == [(ROWS + 2,)]
    assert query(path, schema) == names


@on("postgres")
def test_a_damaged_page_is_found_in_postgres(postgres, store_table, tmp_path):
    def damaged():
        with closing(open_store(config)) as store:
            return check_integrity(store).damaged

    config = Config.parse({"store": store_table}, tmp_path)
    with closing(open_store(config)) as store, store.write() as session:
        audit(session, "test", "test", "test")
        file = session.scalar(text("SELECT pg_relation_filepath('audit')"))
    assert damaged() == []
    postgres.crash()
    postgres.start()  # Its recovery writes the page, and the second start has nothing to redo.
    postgres.crash()
    with (postgres.folder / "data" / file).open("r+b") as pages:
        pages.write(b"\xff" * 100)
    postgres.start()
    assert damaged() == ["audit"]


def test_a_file_that_was_cut_short_is_repaired(path):
    path.write_bytes(path.read_bytes()[: -2 * 16384])
    assert "db repair" in attempt("db", "check").out
    run("db", "repair")
    assert listing("db", "check")["ok"]
    assert query(path, "SELECT count(*) FROM trace") == [(ROWS,)]


def test_repair_is_refused_beside_an_engine(path):
    with lock.exclusive(path, ""):
        assert "Stop it before you repair" in refusal("db", "repair")


def test_vf_reaches_the_ehr_though_all_that_detection_does_not_need_is_damaged(path, ehr):
    with closing(Store(path)) as store, store.write() as session:
        save_user(session, "test", "admin", "admin", [], new=True)
        bearer = {"Authorization": f"Bearer {add_token(session, 'test', 'admin', None)}"}
    whole = ("trace", "coverage", "viewed_ward", "audit", "node", "token")
    indexes = ("ix_audit_time_s", "ix_trace_bed_start", "sqlite_autoindex_node_1")
    pages = [page for name in whole + indexes for page in pages_of(path, name)]
    old_messages = [pages_of(path, name)[1] for name in ("message", "ix_message_status_received")]
    overwrite(path, *pages, *old_messages)

    with Engine(path.parent, ehr.url) as engine:
        signal = recorded("cudb/cu01", 200, 235, bed="1", patient="A")
        assert all(map(is_accepted, engine.send(signal)))
        wait_for(lambda: "ventricular_fibrillation" in map(kind_of, ehr.resources("Flag")))
        wait_for(lambda: "Cannot prune" in engine.log and listing("status")["beds"])
        assert DAMAGED in listing("status")["problems"]
        answer = engine.http.get("/api/status", headers=bearer)
        assert (answer.status_code, answer.json()) == (503, {"detail": DAMAGED})
        assert engine.metric("wardbeat_store_damaged") == 1
        assert engine.metric("wardbeat_analysis_restarts_total") == 0
        assert "trace" in attempt("db", "check").out
        assert refusal("audit") == f"Error: {DAMAGED}\n"
        assert (wal_fault_warning() is None) == ("WAL-reset" not in engine.log)
        assert "WAL-reset" not in run("status")
        assert engine.is_ready()
        assert engine.stop() == 0
    run("db", "repair")
    assert listing("db", "check")["ok"]
    assert "ventricular_fibrillation" in [each["kind"] for each in listing("alerts")]


@pytest.mark.parametrize(
    ("faulty", "mended"),
    [((3, 44, 5), (3, 44, 6)), ((3, 50, 6), (3, 50, 7)), ((3, 51, 2), (3, 51, 3))],
)
def test_the_versions_with_the_wal_fault_are_known(faulty, mended):
    assert all(map(wal_fault_warning, (faulty, (3, 40, 1), (3, 45, 0))))
    assert not any(map(wal_fault_warning, (mended, (3, 52, 0))))


def test_check_warns_of_the_wal_fault_and_passes(path, monkeypatch):
    monkeypatch.setattr(check, "wal_fault_warning", lambda: wal_fault_warning((3, 40, 1)))
    assert "Warning: SQLite 3.40.1" in run("check")
