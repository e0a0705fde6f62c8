"""Findings that are sent again: dead letters, repairs, late links, and after a restore."""

import time

import pytest
from sqlmodel import select

from support import wait_for
from support.delivering import Pager, depths, dispatching, sinks_for
from support.ehr import Ehr, Reply
from support.engine import kind_of
from support.levels import waveforms
from support.rig import Rig, adt, on_both
from wardbeat.engine.store import backup, outbox, resends
from wardbeat.engine.store.tables import FindingRow, OutboxRow
from wardbeat.engine.web.review import record_review


@pytest.fixture
def ehr():
    with Ehr() as ehr:
        yield ehr


@pytest.fixture
def pager():
    with Pager() as pager:
        yield pager


def connect(rig, **tables):
    rig.sinks = sinks_for(**tables)
    rig.restart()
    return tables


def deliver(rig, tables, until=lambda: True):
    with dispatching(rig, sinks_for(**tables)):
        wait_for(lambda: until() and all(dead for _, dead in depths(rig)), 20)


def retry_all(rig):
    with rig.store.write() as session:
        resends.retry(session, outbox.chosen(session, [], all_dead=True), "test")


def judge(rig, tables, kind, verdict):
    with rig.store.write() as session:
        row = session.exec(select(FindingRow).where(FindingRow.kind == kind)).first()
        record_review(session, sinks_for(**tables), "nurse", row, verdict, "seen")


@pytest.mark.parametrize(
    ("refused", "levels", "verdict", "resent"),
    [
        ("start", "0122", None, []),
        ("start", "0110", None, []),
        ("start", "011", "acknowledged", [("P1", "Mild", "start")]),
        ("end", "0110", "confirmed", [("P1", "Mild", "end")]),
    ],
)
def test_a_retry_pages_only_what_is_still_true(rig, pager, refused, levels, verdict, resent):
    tables = connect(rig, pager=pager.table())
    rig.send(*waveforms(levels))
    if verdict:
        judge(rig, tables, "mild", verdict)
    pager.answer = lambda patient, title, phase: "AE" if phase == refused else "AA"
    deliver(rig, tables)
    assert depths(rig) == {("pager", True): 1}
    pager.answer, pager.accepted = lambda *alarm: "AA", []
    retry_all(rig)
    deliver(rig, tables)
    assert pager.accepted == resent


@pytest.mark.parametrize(
    ("levels", "settings", "resent"),
    [
        ("22", {}, ("P1", "Grave", "update")),
        ("220", {}, ("P1", "Mild", "end")),
        ("22", {"kinds": ["mild"]}, ("P1", "Mild", "end")),
    ],
)
def test_a_repair_leaves_the_pager_as_the_alert_stands(rig, pager, levels, settings, resent):
    def sinks():
        [sink] = sinks_for(pager=pager.table()).values()
        sink.settings = sink.settings.model_copy(update=settings)
        return {"pager": sink}

    rig.sinks = sinks()
    rig.restart()
    rig.send(*waveforms("011" + levels))
    with rig.store.write() as session:
        start, *_ = rows = session.exec(select(OutboxRow).order_by(OutboxRow.id)).all()
        outbox.remove(session, rows)
        resends.repair(session, [start])
    with dispatching(rig, sinks()):
        wait_for(lambda: not depths(rig))
    assert pager.accepted == [resent]


def test_a_patient_is_looked_up_when_the_bed_starts(rig, ehr):
    rig.send(*waveforms("000"))
    assert not depths(rig)
    deliver(rig, {"ehr": {"type": "fhir", "url": ehr.url}}, lambda: ehr.requests)
    assert [str(request) for request in ehr.requests] == ["GET /fhir/Patient?identifier=P1"]


@on_both
def test_what_left_unlinked_is_linked_once_the_search_works_even_after_a_restart(rig, ehr):
    tables, record = {"ehr": {"type": "fhir", "url": ehr.url}}, ehr.add_patient("P1")
    ehr.always("GET", Reply(503))
    rig.send(*waveforms("0" * 60 + "22"))

    def links():
        found = ehr.resources("Flag") + ehr.resources("Observation")
        return [each["subject"].get("reference") for each in found]

    deliver(rig, tables)
    assert links() == [None] * 4
    ehr.always("GET", None)
    deliver(rig, tables, lambda: links() == [record] * 4)


def restored(rig, tmp_path, tables):
    """The backup, in the place of a store that is lost."""
    rig.store.close()
    for file in tmp_path.glob("wardbeat.db*"):
        file.unlink()
    backup.restore(tmp_path / "backup.db", tmp_path / "wardbeat.db")
    rig = Rig(tmp_path)
    connect(rig, **tables)
    return rig


def chart(ehr):
    def content(resource):
        return {**resource, "meta": resource["meta"].get("tag")}

    found = ehr.resources("Flag") + ehr.resources("Observation")
    return {each["id"]: content(each) for each in found if kind_of(each) in ("mild", "grave")}


@pytest.mark.parametrize("analysed", [True, False])
def test_a_restore_takes_nothing_back_and_pages_nobody_again(tmp_path, ehr, pager, analysed):
    rig = Rig(tmp_path)
    fhir = {"type": "fhir", "url": ehr.url, "find_patients": False}
    tables = connect(rig, ehr=fhir, pager=pager.table(min_priority="low", max_age_s=1e10))
    signal = [adt("admit", "P1", -9), *waveforms("0110022", patient=None)]
    (rig.send if analysed else rig.journal)(*signal)
    backup.back_up(rig.store.path, tmp_path / "backup.db")
    rig.send(*waveforms("2200", 7, patient=None))
    rig.send(adt("merge", "P2", 12, merged="P1"))
    judge(rig, tables, "mild", "rejected")
    judge(rig, tables, "grave", "confirmed")
    deliver(rig, tables)
    before, pager.accepted = chart(ehr), []
    assert {each["status"] for each in before.values()} > {"entered-in-error", "final", "inactive"}

    rig = restored(rig, tmp_path, tables)
    rig.wait(0.1)
    with dispatching(rig, sinks_for(**tables)) as dispatcher:
        wait_for(lambda: dispatcher.delivered >= 3)
        assert chart(ehr) == before
        rig.wait(40)
        wait_for(lambda: not depths(rig), 20)
    assert chart(ehr) == before
    assert {phase for _, title, phase in pager.accepted if title in ("Mild", "Grave")} == {"end"}


def test_after_a_restore_what_was_owed_arrives_and_no_flag_stays_active(tmp_path, ehr, pager):
    rig = Rig(tmp_path)
    tables = connect(rig, ehr={"type": "fhir", "url": ehr.url}, pager=pager.table())
    rig.send(*waveforms("0110"), *waveforms("022", bed="2", patient="P2"))
    backup.back_up(rig.store.path, tmp_path / "backup.db")
    with rig.store.write() as session:
        outbox.remove(session, session.exec(select(OutboxRow)).all())
    rig.send(*waveforms("022", bed="3", patient="P3"))
    rig.send(*waveforms("022", ward="ICU", patient="P4"))
    deliver(rig, tables)
    pager.accepted = []

    def flags():
        return {f["subject"]["identifier"]["value"]: f["status"] for f in ehr.resources("Flag")}

    tables["ehr"]["wards"] = ["4W"]
    rig = restored(rig, tmp_path, tables)
    rig.now_s = time.time()
    rig.send(*waveforms("22", 3, bed="2", patient="P2"))
    deliver(rig, tables, lambda: flags()["P3"] == "inactive")
    assert flags() == {"P1": "inactive", "P2": "active", "P3": "inactive", "P4": "active"}
    assert [alarm for alarm in pager.accepted if alarm[2] != "end"] == [("P2", "Grave", "start")]
