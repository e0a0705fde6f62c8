import sqlite3
from contextlib import closing

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlmodel import SQLModel, delete, func, select

from support.levels import waveforms
from support.rig import adt, on_both
from wardbeat.engine import Config, WardbeatError
from wardbeat.engine.core.config import Retention
from wardbeat.engine.store import STORE_FORMAT, backup, journal, lock, open_store
from wardbeat.engine.store.retention import prune
from wardbeat.engine.store.tables import FindingRow, MessageRow, OutboxRow, PatientEventRow

DAY_S = 86400


def count(store, table):
    with store.read() as session:
        return session.exec(select(func.count()).select_from(table)).one()


@on_both
def test_the_migrations_build_the_tables(rig):
    with rig.store.read() as session:
        context = MigrationContext.configure(session.connection())
        assert compare_metadata(context, SQLModel.metadata) == []
    assert rig.store.format() == STORE_FORMAT


def test_the_stores_files_are_private(rig, tmp_path):
    modes = {file.name: file.stat().st_mode & 0o777 for file in tmp_path.iterdir()}
    assert modes == dict.fromkeys(
        [f"wardbeat.db{end}" for end in ("", "-wal", "-shm", ".key")], 0o600
    )


def test_a_newer_store_is_refused_untouched(tmp_path):
    config, path = Config.parse({}, tmp_path), tmp_path / "wardbeat.db"
    open_store(config).close()
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    before = path.read_bytes()
    with pytest.raises(WardbeatError, match="newer release"):
        open_store(config)
    assert path.read_bytes() == before


def test_a_file_that_is_no_store_is_named(tmp_path):
    (tmp_path / "wardbeat.db").write_text("notes " * 100)
    with pytest.raises(WardbeatError, match=r"wardbeat\.db: file is not a database"):
        open_store(Config.parse({}, tmp_path))


def test_the_journal_gives_back_what_it_was_given():
    waveform, event = waveforms("1")[0], adt("merge", "A", 3, merged="B")
    waveform.channels[0].samples[5] = np.nan
    again, same_event = journal.unpack(journal.pack([waveform, event]))
    assert (again.location, again.patient, same_event) == (
        waveform.location,
        waveform.patient,
        event,
    )
    assert again.channels[0].start == waveform.channels[0].start
    np.testing.assert_array_equal(again.channels[0].samples, waveform.channels[0].samples)


@on_both
def test_pruning_spares_failed_messages_longer_and_anything_unfinished(rig):
    with rig.store.write() as session:
        journal.append(session, [journal.rejected_row("monitors", b"?", "unreadable", rig.now_s)])
    rig.send(*waveforms("0110"))
    rig.wait(31)
    rig.journal(*waveforms("0", bed="unanalysed"))

    def left_after(days):
        prune(rig.store, Retention(), rig.now_s + days * DAY_S)
        return count(rig.store, MessageRow), count(rig.store, FindingRow)

    assert [left_after(days) for days in (2, 4, 31, 91)] == [(6, 3), (2, 3), (1, 3), (1, 3)]
    with rig.store.write() as session:
        session.exec(delete(OutboxRow))
    assert left_after(91) == (1, 1), "the open feed_lost stays"


@on_both
def test_patients_who_left_long_ago_are_forgotten(rig):
    rig.send(adt("admit", "A", 0), adt("discharge", "A", 5), adt("admit", "B", 9))
    rig.wait(100 * DAY_S)
    rig.send(adt("admit", "C", 20, bed="2"))
    with rig.store.read() as session:
        assert session.exec(select(PatientEventRow.patient_id).order_by("patient_id")).all() == [
            "B",
            "C",
        ]


def test_a_backup_of_a_store_in_use_restores_whole(rig, tmp_path):
    rig.send(*waveforms("0110"))
    saved, other = tmp_path / "saved.db", tmp_path / "other"
    backup.back_up(rig.store.path, saved)
    open_store(Config.parse({}, other)).close()
    assert backup.restore(saved, other / "wardbeat.db").exists()
    restored = open_store(Config.parse({}, other))
    assert [count(restored, table) for table in (MessageRow, FindingRow, OutboxRow)] == [4, 1, 2]
    assert saved.stat().st_mode & 0o777 == 0o600


def test_a_restore_is_refused_under_a_running_engine_or_from_a_damaged_file(rig, tmp_path):
    saved = tmp_path / "saved.db"
    backup.back_up(rig.store.path, saved)
    with lock.exclusive(rig.store.path, ""), pytest.raises(WardbeatError, match="Stop it"):
        backup.restore(saved, rig.store.path)
    saved.write_bytes(saved.read_bytes()[:20000])
    with pytest.raises(WardbeatError, match="malformed"):
        backup.restore(saved, rig.store.path)
    assert rig.store.format() == STORE_FORMAT
