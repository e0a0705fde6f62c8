"""An upgrade in the middle of a shift, from a store that an earlier release itself wrote."""

import lzma
import runpy
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from support import wait_for
from support.ehr import Ehr
from support.engine import Engine, kind_of
from wardbeat.engine import Finding

WARDS = Path(__file__).with_name("wards")
SCRIPT = runpy.run_path(str(WARDS / "write_store.py"))
SETTINGS = (
    "[retention]\nmessages_days = 1e5\nfindings_days = 1e5\n[analysis]\nfeed_lost_after_s = 8"
)


def contents(folder):
    with closing(sqlite3.connect(folder / "wardbeat.db")) as store:
        documents = store.execute("SELECT document FROM finding").fetchall()
        traces = store.execute("SELECT id, kept, samples FROM trace WHERE complete").fetchall()
    findings = (Finding.model_validate_json(document) for (document,) in documents)
    return {finding.id: finding for finding in findings}, set(traces)


def of_kind(findings, kind):
    return {each.location.bed: each for each in findings.values() if each.kind == kind}


@pytest.mark.parametrize("dump", sorted(WARDS.glob("*.sql.xz")), ids=lambda path: path.name)
def test_alerts_verdicts_traces_and_expected_beds_outlast_an_upgrade(tmp_path, dump):
    with closing(sqlite3.connect(tmp_path / "wardbeat.db")) as store:
        store.executescript(lzma.decompress(dump.read_bytes()).decode())
        # As if it had been written just now.
        [(age_s,)] = store.execute("SELECT ? - max(received_s) FROM message", [time.time()])
        with store:
            store.execute("UPDATE message SET received_s = received_s + ?", [age_s])
            for table in ("trace", "finding"):
                store.execute(f"UPDATE {table} SET written_s = written_s + ?", [age_s])
    before, traces_before = contents(tmp_path)
    going_on = of_kind(before, "ventricular_fibrillation")["in VF"]
    assert (going_on.end, going_on.review.verdict) == (None, "acknowledged")

    with Ehr() as ehr, Engine(tmp_path, ehr.url, SETTINGS) as engine:
        engine.send(SCRIPT["waveforms"]("in VF", SCRIPT["STOPPED_AT_S"], 80))
        wait_for(lambda: "calm" in of_kind(contents(tmp_path)[0], "feed_lost"))
        engine.settle()
    after, traces_after = contents(tmp_path)

    assert traces_before <= traces_after
    assert {id_ for id_ in before if after[id_] != before[id_]} == {going_on.id}
    ended = after[going_on.id]
    assert (ended.review, ended.alert.id) == (going_on.review, going_on.alert.id)
    assert (ended.end - ended.start).total_seconds() == pytest.approx(35, abs=3)
    new = {each.kind for id_, each in after.items() if each.alert and id_ not in before}
    assert new == {"feed_lost"}
    assert of_kind(after, "feed_lost")["calm"].patient.id == "calm"
    [flag] = [each for each in ehr.resources("Flag") if kind_of(each) == going_on.kind]
    assert (flag["identifier"][0]["value"], flag["status"]) == (going_on.id, "inactive")
