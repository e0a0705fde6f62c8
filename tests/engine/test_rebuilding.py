"""A bed whose checkpoint cannot be used: after an upgrade, or on a node with another key."""

import pickle
from pathlib import Path

import pytest
from sqlmodel import select, update

from support.feeds import levels, pages
from support.levels import waveforms
from support.rig import adt, on_both
from wardbeat.engine.store.tables import CheckpointRow
from wardbeat.engine.worker.bed import Bed


def upgrade(rig):
    with rig.store.write() as session:
        session.exec(update(CheckpointRow).values(build="another"))
    rig.restart()


@on_both
@pytest.mark.parametrize("lasted_s", [2, 100])
def test_an_open_alert_goes_on_under_its_identifiers(rig, lasted_s):
    rig.send(*waveforms("0" + "2" * lasted_s))
    upgrade(rig)
    rig.send(*waveforms("220", 1 + lasted_s))
    assert (rig.spans("grave"), pages(rig, "grave")) == ([(1, 3 + lasted_s)], ["start", "end"])
    assert len({each.alert.id for each in rig.queued() if each.alert}) == 1


def test_measurements_keep_their_minutes(rig):
    rig.send(*waveforms("0" * 100))
    upgrade(rig)
    rig.send(*waveforms("0" * 81, 100))
    assert [end_s for _, end_s in rig.spans("age")] == [60, 120, 180]


def test_an_alert_that_is_not_found_again_ends(rig):
    rig.send(*waveforms("022"))
    with rig.editing() as editor:
        editor.change("4W", "levels", enabled=False)
    upgrade(rig)
    rig.send(*waveforms(levels((0, 25)), 3))
    assert rig.spans("grave") == [(1, 3)]


@on_both
@pytest.mark.parametrize(("down_s", "end_s"), [(60, None), (3600, 3)])
def test_a_monitor_that_never_reconnects_is_a_lost_feed(rig, down_s, end_s):
    rig.send(*waveforms("022"))
    rig.now_s += down_s
    upgrade(rig)
    assert (rig.spans("grave"), rig.spans("feed_lost")) == ([(1, end_s)], [])
    rig.wait(31)
    assert (rig.spans("grave"), rig.spans("feed_lost")) == ([(1, 3)], [(3, None)])
    assert rig.patients("feed_lost") == ["P1"]


def test_a_lost_feed_stays_lost_until_signal_returns(rig):
    rig.send(*waveforms("00"))
    rig.wait(31)
    upgrade(rig)
    rig.wait(100)
    assert pages(rig, "feed_lost") == ["start"]
    rig.send(*waveforms("0", 200))
    assert pages(rig, "feed_lost") == ["start", "end"]


@pytest.mark.parametrize("still_sending", [False, True])
def test_a_discharged_patients_monitor_is_not_expected(rig, still_sending):
    rig.send(*waveforms("000"), adt("discharge", "P1", 3))
    rig.send(*waveforms("00" * still_sending, 3))
    upgrade(rig)
    rig.wait(31)
    assert rig.chart("feed_lost") == []


def test_a_checkpoint_that_the_engine_did_not_write_is_never_loaded(rig, tmp_path):
    class Forged:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    rig.send(*waveforms("022"))
    with rig.store.write() as session:
        row = session.exec(select(CheckpointRow)).one()
        row.state = row.state[:32] + pickle.dumps(Forged())
    rig.restart()
    rig.send(*waveforms("20", 3))
    assert not (tmp_path / "loaded").exists()
    assert rig.spans("grave") == [(1, 4)]


def test_a_fault_of_the_engines_own_on_one_bed_splits_no_alert(rig, monkeypatch):
    rig.send(*waveforms("022"))
    with monkeypatch.context() as patched:
        patched.setattr(Bed, "receive", lambda *arguments: 1 / 0)
        rig.journal(*waveforms("2", 3))
        rig.worker.work(rig.end())
    assert rig.worker.beds.faults == 1
    rig.worker.beds.faults = 0
    rig.send(*waveforms("220", 4))
    assert (rig.spans("grave"), pages(rig, "grave")) == ([(1, 6)], ["start", "end"])
