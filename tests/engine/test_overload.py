"""When the analysis is behind, beds that look lethal go first, and the findings stay the same."""

import time
from dataclasses import replace

import numpy as np
import pytest

from support.ehr import Ehr
from support.engine import kind_of, recorded
from support.fhir_findings import sink_to
from support.levels import START, Levels, waveforms
from support.rig import Rig, adt
from wardbeat.engine import Detector, Host, Profile
from wardbeat.engine.pipeline.guard import Guard
from wardbeat.engine.pipeline.plan import make_plan
from wardbeat.engine.store import journal
from wardbeat.engine.worker.overload import OverloadScheduler

CALM_BEDS, SECONDS = 30, 60


class Screening(Levels):
    @staticmethod
    def looks_urgent(ecg_mv, rate_hz):
        return np.ptp(ecg_mv) == 0


def with_qrs(waveform):
    [lead] = waveform.channels
    spike = np.eye(len(lead.samples), dtype=np.float32)[10]
    return replace(waveform, channels=(replace(lead, samples=lead.samples + spike),))


def ward(event=None):
    """Each second's messages. Bed 1 loses its QRS complexes late, and turns grave for a while."""
    calm = [
        list(map(with_qrs, waveforms("0" * SECONDS, bed=f"c{n}", patient=f"C{n}")))
        for n in range(CALM_BEDS)
    ]
    failing = waveforms("0" * 48 + "2" * 8 + "0" * 4, patient=None)
    failing[:45] = map(with_qrs, failing[:45])
    seconds = [list(second) for second in zip(*calm, failing, strict=True)]
    seconds[40] += filter(None, [event])
    return seconds


def overloaded(folder, seconds, *others):
    rig = Rig(folder, [*others, Screening], now_s=START.timestamp())
    for messages in seconds:
        rig.now_s += 1
        rig.journal(*messages)
    return rig


def work_until(rig, kind):
    """Returns the share of the journal that has had its turn by then."""
    while not rig.chart(kind):
        assert rig.worker.work(rig.end())
    return rig.worker.position / rig.end().position


@pytest.fixture(autouse=True)
def _rounds_are_counted_in_entries(monkeypatch):
    monkeypatch.setattr("wardbeat.engine.worker.worker._ROUND_S", 1000)


def of_beds(rig):
    return [each for each in rig.queued() if each.kind != "analysis_delayed"]


@pytest.mark.parametrize("killed", [False, True])
def test_a_lethal_looking_bed_goes_first_and_nothing_else_changes(tmp_path, killed):
    (tmp_path / "calm").mkdir()
    calm = Rig(tmp_path / "calm", now_s=START.timestamp())
    for messages in ward():
        calm.send(*messages)

    rig = overloaded(tmp_path, ward())
    assert work_until(rig, "grave") < 0.2
    if killed:
        rig.restart()
    rig.wait(0.1)

    def told(findings):
        return sorted((each.id, each.revision, each.end or each.start) for each in findings)

    assert told(of_beds(rig)) == told(calm.queued())
    [delay] = rig.chart("analysis_delayed")
    assert delay.technical
    assert delay.alert.ended


@pytest.mark.parametrize(
    "method",
    [
        lambda ecg_mv, rate_hz: 1 / 0,
        lambda ecg_mv, rate_hz: ecg_mv,
        lambda ecg_mv, rate_hz: time.sleep(0.01),
        lambda: True,
    ],
)
def test_a_faulty_check_is_left_out_and_harms_nothing(tmp_path, caplog, method):
    class Faulty(Detector):
        name = "faulty"
        looks_urgent = staticmethod(method)

        def process(self, step):
            pass

    rig = overloaded(tmp_path, ward(), Faulty)
    assert work_until(rig, "grave") < 0.2
    assert not rig.chart("plugin_failed")
    assert caplog.text.count("faulty.looks_urgent is left out") == 1


def test_a_check_that_picks_every_bed_cannot_crowd_out_a_life_critical_one(tmp_path, monkeypatch):
    class Eager(Detector):
        name = "eager"
        looks_urgent = staticmethod(lambda ecg_mv, rate_hz: True)

        def process(self, step):
            pass

    monkeypatch.setattr(Screening, "life_critical", True)
    assert work_until(overloaded(tmp_path, ward(), Eager), "grave") < 0.2


def test_no_bed_overtakes_the_admission_of_its_next_patient(tmp_path):
    rig = overloaded(tmp_path, ward(adt("admit", "NEXT", 40)))
    assert work_until(rig, "grave") < 0.9
    assert {each.patient.id for each in rig.queued() if each.kind == "grave"} == {"NEXT"}


def test_a_backlog_from_downtime_raises_no_alert(tmp_path):
    rig = overloaded(tmp_path, ward())
    rig.restart()
    rig.wait(1)
    assert rig.chart("grave")
    assert not rig.chart("analysis_delayed")


def test_the_delay_reaches_an_ehr_that_takes_only_some_wards(tmp_path):
    rig = Rig(tmp_path, ehr={"wards": ["ICU"]})
    rig.journal(*(message for second in ward() for message in second))
    rig.wait(20)
    with Ehr() as ehr, sink_to(ehr.url) as sink:
        sink.send(rig.queued()[0])
        assert list(map(kind_of, ehr.resources("Flag"))) == ["analysis_delayed"]


@pytest.mark.parametrize(
    ("record", "from_s", "urgent"),
    [("cudb/cu01", 214, True), ("cudb/cu01", 100, False), ("mitdb/119", 0, False)],
)
def test_the_default_detectors_tell_real_vf_from_a_beating_heart(record, from_s, urgent):
    plan = make_plan(Profile.load(), Host().detectors)
    scheduler = OverloadScheduler(lambda ward: plan, Guard())
    for at, waveform in enumerate(recorded(record, from_s, from_s + 5, bed="1", patient="P"), 1):
        scheduler.screen(journal.Entry(at, 0.0, "monitors", journal.pack([waveform])))
    assert bool(scheduler.pick(lambda key: set(), 100)) == urgent


def test_measurements_that_wait_for_a_lull_outlive_a_kill(tmp_path):
    beds = [waveforms("0" * 61, bed=f"b{n}", patient=f"P{n}") for n in range(100)]
    rig = Rig(tmp_path)
    *before, due, after = zip(*beds, strict=True)
    for messages in before:
        rig.journal(*messages)
    rig.wait(0.1)
    rig.journal(*due)
    rig.worker.work(rig.end())
    assert 0 < len(rig.queued()) < len(beds)
    rig.restart()
    rig.send(*after)
    assert sorted(each.location.bed for each in rig.queued()) == sorted(
        bed[0].location.bed for bed in beds
    )
