"""Every bed that sends is monitored, or an alert says within 30 s that it is not."""

import time

import pytest

from support.feeds import feed, pages
from support.levels import START
from support.rig import Rig, on_both
from wardbeat.engine import Detector, EpisodeKind, Location
from wardbeat.engine.admin import care
from wardbeat.engine.service.coverage import CoverageMonitor
from wardbeat.engine.worker.bed import Bed


class Lethal(Detector):
    name = "lethal"
    kinds = (EpisodeKind("ventricular_fibrillation", "VF"), EpisodeKind("asystole", "Asystole"))
    life_critical = True

    def process(self, step):
        if (step.ecg() > 5).any():
            raise ValueError


class Ward:
    def __init__(self, rig):
        self.rig, self.monitor, self.second = rig, CoverageMonitor(rig.store, rig.sinks), 0

    def run(self, digits, *, analysing=True, block_s=1):
        """A space is a second without signal."""
        rig = self.rig
        for digit in digits:
            self.second += 1
            rig.now_s = START.timestamp() + self.second
            if digit != " " and self.second % block_s == 0:
                start_s = self.second - block_s
                [sent] = feed(
                    digit * block_s, message_s=block_s, start_s=start_s, seed=start_s, patient="A"
                )
                rig.journal(sent.content)
                self.monitor.note("monitors", sent.content, rig.end().position, rig.now_s)
            while analysing and rig.worker.work(rig.end()):
                pass
            self.monitor.check()

    @property
    def phases(self):
        return pages(self.rig, "not_monitored")


@pytest.fixture
def ward(tmp_path, store_table, monkeypatch):
    rig = Rig(tmp_path, [Lethal], store=store_table, now_s=START.timestamp())
    monkeypatch.setattr(time, "time", lambda: rig.now_s)
    yield Ward(rig)
    rig.store.close()


@pytest.mark.parametrize("block_s", [1, 10, 25])
def test_a_healthy_or_a_lost_feed_raises_none(ward, block_s):
    ward.run("0" * 75 + " " * 70, block_s=block_s)
    assert (ward.phases, pages(ward.rig, "feed_lost")) == ([], ["start"])


@on_both
@pytest.mark.parametrize("known_for_s", [0, 10])
def test_an_analysis_that_has_stopped_is_reported_until_it_has_caught_up(ward, known_for_s):
    ward.run("0" * known_for_s)
    ward.run("0" * 14, analysing=False)
    assert ward.phases == []
    ward.run("0" * 4, analysing=False)
    [alert] = ward.rig.chart("not_monitored")
    assert (alert.patient.id, alert.alert.priority, alert.location.bed) == ("A", "medium", "1")
    ward.monitor = CoverageMonitor(ward.rig.store, ward.rig.sinks)
    ward.rig.restart()
    ward.run("0" * 20, analysing=False)
    assert ward.phases == ["start"]
    ward.run("0" * 8)
    assert ward.phases == ["start", "end"]


def test_a_feed_that_is_lost_while_the_analysis_is_down_is_reported(ward):
    ward.run("0" * 10)
    ward.run(" " * 50, analysing=False)
    assert ward.phases == ["start"]
    ward.run(" " * 3)
    assert (ward.phases, pages(ward.rig, "feed_lost")) == (["start", "end"], ["start"])


def test_a_lethal_detector_that_keeps_failing_is_reported(ward):
    ward.run("0" * 10 + "9" * 22)
    assert "plugin_failed" in ward.rig.chart("not_monitored")[0].details["cause"]
    ward.run("0" * 30)
    assert ward.phases == ["start", "end"]


def test_a_bed_on_which_the_engine_keeps_failing_is_reported(ward, monkeypatch):
    ward.run("0" * 10)
    monkeypatch.setattr(Bed, "apply_policy", lambda *arguments: 1 / 0)
    ward.run("0" * 28)
    assert ward.phases == ["start"]


def test_switching_detection_off_is_said_at_low_priority(ward):
    with ward.rig.editing() as editor:
        editor.change("4W", "lethal", enabled=False, reason="comfort care")
    ward.run("0" * 25)
    assert [each.alert.priority for each in ward.rig.chart("not_monitored")] == ["low"]


@pytest.mark.parametrize("analysing", [True, False])
def test_a_bed_on_standby_is_not_expected_to_be_monitored(ward, analysing):
    ward.run("9" * 25, analysing=analysing)
    with ward.rig.store.write() as session:
        care.start_standby(session, "test", Location("4W", None, "1"), "at X-ray", 600)
    ward.run("9" * 40, analysing=analysing)
    assert ward.phases == ["start", "end"]
