"""What `status --strict`, the metrics and the Prometheus rules count as problems."""

import asyncio
import json
import re
import shutil
import subprocess
import time
from collections import defaultdict
from unittest.mock import patch

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support import ROOT, require, wait_for
from support.cli import attempt, listing, run
from support.engine import Engine
from support.levels import waveforms
from support.reporting import Reporter, bed
from wardbeat.engine.service import health
from wardbeat.engine.service.backlog_trend import BacklogTrend
from wardbeat.engine.store import outbox

RULES = ROOT / "deploy" / "alert-rules.yml"
ALERTS = re.findall(r"alert: (\w+)", RULES.read_text())


@pytest.fixture
def reporter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Reporter(tmp_path) as reporter:
        yield reporter


def samples(text):
    for family in text_string_to_metric_families(text):
        for name, labels, value, *_ in family.samples:
            inner = ",".join(f"{key}={json.dumps(each)}" for key, each in labels.items())
            yield f"{name}{{{inner}}}", value


def assert_firing(folder, series, expected):
    """Exactly these fire after 20 minutes of the series, in promtool's notation."""
    require(shutil.which("promtool"), "needs promtool: apt-get install prometheus")
    firing = 'group by (alertname) (ALERTS{alertstate="firing"})'
    wanted = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in expected]
    test = {
        "interval": "30s",
        "input_series": [{"series": name, "values": each} for name, each in series.items()],
        "promql_expr_test": [{"expr": firing, "eval_time": "20m", "exp_samples": wanted}],
    }
    file = folder / "rules-test.json"
    file.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    done = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def assert_problem(reporter, words=None, alert=None):
    """`status` has this one problem or none, and the real metrics fire this one rule or none."""
    metrics = reporter.metrics()
    problems = listing("status")["problems"]
    assert [words in each for each in problems] == [True] * bool(words), problems
    assert attempt("status", "--strict").status == bool(words)
    assert "Secret" not in run("status", "--json") + run("status") + metrics
    assert "4W" not in metrics
    series = {name: f"{value}+0x40" for name, value in samples(metrics)}
    assert_firing(reporter.folder, series | {'up{job="wardbeat"}': "1+0x40"}, filter(None, [alert]))


@pytest.mark.parametrize(
    ("states", "is_problem"),
    [
        (["silent", "silent"], True),
        (["silent", "standby"], True),
        (["silent", "live"], False),
        (["standby"], False),
        ([], False),
    ],
)
def test_a_source_whose_beds_are_all_silent_is_a_problem(reporter, states, is_problem):
    reporter.beds = [bed(state=state) for state in states] + [bed(source="telemetry")]
    expected = "All beds of source monitors are silent", "WardbeatSourceSilent"
    assert_problem(reporter, *expected * is_problem)


@pytest.mark.parametrize(
    ("in_census", "state", "is_problem"),
    [
        (False, "live", True),
        (False, "standby", False),
        (True, "live", False),
        (None, "live", False),
    ],
)
def test_a_bed_that_adt_has_never_named_is_a_problem(reporter, in_census, state, is_problem):
    reporter.beds = [bed(in_census=in_census, state=state, facility="North")]
    assert_problem(reporter, *("4W 1 at North", "WardbeatBedsNotInCensus") * is_problem)


@pytest.mark.parametrize(
    ("kind", "priority", "cure", "rule"),
    [
        ("not_monitored", "medium", "tell the ward", "WardbeatBedsNotMonitored"),
        ("patient_conflict", "medium", "Correct the patient", "WardbeatFeedInDoubt"),
        ("duplicate_feed", "low", "Stop one", "WardbeatFeedInDoubt"),
        ("clock_skew", "low", "Set the monitor's clock", "WardbeatFeedInDoubt"),
    ],
)
def test_an_open_technical_alert_is_a_problem_until_it_ends(reporter, kind, priority, cure, rule):
    reporter.alert(kind, priority)
    assert_problem(reporter, cure, rule)
    assert f"({kind}): 4W 1." in run("status")
    assert "Secret cause" in run("alerts", "--open")
    reporter.alert(kind, priority, is_open=False)
    assert_problem(reporter)


def test_a_bed_that_is_deliberately_not_monitored_is_listed_but_no_problem(reporter):
    reporter.alert("not_monitored", "low")
    assert_problem(reporter)
    assert "Deliberately not monitored: 4W 1" in run("status")


def test_a_sink_that_answers_too_slowly_is_a_problem(reporter):
    """Three findings come in the time that it takes to deliver one."""
    finding, now_s = reporter.alert("feed_lost", "medium", is_open=False), time.time()
    for ahead_s in range(0, 250, 10):
        with reporter.store.write() as session:
            outbox.enqueue(session, [("ehr", finding)] * 3)
        batch = asyncio.run(reporter.dispatcher._take_batch())
        asyncio.run(reporter.dispatcher._deliver(batch))
        with patch.object(health, "time", wraps=time) as clock:
            clock.time.return_value = now_s + ahead_s
            asyncio.run(reporter.health.report_once())
    assert reporter.dispatcher.delivered
    with patch.object(BacklogTrend, "sample"):  # It would see the clock go back.
        assert_problem(reporter, "sink ehr keeps growing", "WardbeatSinkBacklogGrowing")


@pytest.mark.parametrize(
    ("depths", "waited_s", "is_growing"),
    [
        ([10 * (n // 6) + 40 - 5 * (n % 6) for n in range(24)], 100, True),
        ([50 - 10 * (n % 6) for n in range(24)], 100, False),
        ([30 - n for n in range(24)], 1000, False),
        ([7] * 24, 1000, False),
        ([1] * 12 + [2] * 12, 1, False),
        (list(range(1, 12)), 100, False),
    ],
    ids=["bursts pile up", "bursts clear", "draining", "steady", "busy", "only begun"],
)
def test_only_a_lasting_rise_counts_as_a_growing_backlog(reporter, depths, waited_s, is_growing):
    finding, trend = reporter.alert("feed_lost", "medium"), BacklogTrend()
    for number, depth in enumerate(depths):
        now_s = 1e9 + 10 * number
        with reporter.store.write() as session:
            with patch("time.time", return_value=now_s - waited_s):
                outbox.enqueue(session, [("ehr", finding)] * depth)
            trend.sample(session, now_s)
            session.rollback()
    assert trend.growing == ({"ehr"} if is_growing else set())


def test_every_other_rule_fires_on_its_fault(tmp_path):
    faults = {
        "WardbeatDown": ('up{job="wardbeat"}', "0+0x40"),
        "WardbeatNotReady": ("wardbeat_ready", "0+0x40"),
        "WardbeatUnserved": ("wardbeat_unserved", "1+0x40"),
        "WardbeatStoreDamaged": ("wardbeat_store_damaged", "1+0x40"),
        "WardbeatLagging": ("wardbeat_lag_seconds", "11+0x40"),
        "WardbeatLateSignal": ("wardbeat_late_beds", "1+0x40"),
        "WardbeatSinkFailing": ('wardbeat_sink_failing{sink="ehr"}', "1+0x40"),
        "WardbeatPluginFailed": ("wardbeat_analysis_restarts_total", "0+0x30 1+0x9"),
        "WardbeatDeadLetters": ('wardbeat_outbox_dead{sink="ehr"}', "1+0x40"),
        "WardbeatMessagesRefused": ('wardbeat_messages_total{outcome="refused"}', "0+1x40"),
    }
    assert_firing(tmp_path, dict(faults.values()), faults)


def test_every_rule_has_a_row_in_the_runbook():
    manual = (ROOT / "docs" / "operations.md").read_text()
    assert re.findall(r"^\| `(Wardbeat\w+)`", manual, re.MULTILINE) == ALERTS


def test_a_real_engine_exports_what_the_rules_name_and_sees_its_source_go_silent(tmp_path, ehr):
    with Engine(tmp_path, ehr.url, "[analysis]\nfeed_lost_after_s = 2") as engine:
        engine.send(waveforms("000"))
        wait_for(lambda: engine.metric("wardbeat_source_silent"))
        assert "All beds of source monitors are silent" in engine.run("status").stdout
        metrics = engine.http.get("/metrics").text
    exported = defaultdict(set)
    for family in text_string_to_metric_families(metrics):
        for sample in family.samples:
            exported[sample.name].update(sample.labels)
    for name, label in re.findall(r"(wardbeat_\w+)(?:\{(\w+))?", RULES.read_text()):
        assert name in exported
        assert label in {"", *exported[name]}
