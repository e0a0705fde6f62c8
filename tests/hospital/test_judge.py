"""The judge finds a fault that is put before it, and the shrinker cuts its scenario down."""

import pytest
from hl7apy.core import Message

from hospital import detectors
from hospital.play import play
from hospital.receivers import Pager
from hospital.scenario import Scenario, Trouble, generate
from hospital.shrink import shrink

VF = Trouble(15, 0, "vf", {"for_s": 16})
CALM = Scenario(0, 2, False, (VF,))


def checks(scenario):
    return {failure.check for failure in play(scenario)}


def test_a_scenario_plays_alike_each_time_and_from_its_printed_form():
    scenario, told = generate(3), []
    for each in (scenario, Scenario.from_json(scenario.to_json())):
        play(each, lambda ehr, pager: told.append((ehr.alerts, pager.alerts)))
    assert all(told[0])
    assert told[0] == told[1]


def test_the_quick_alarm_writer_writes_what_hl7apy_does(monkeypatch):
    take, pages = Pager.take, []

    def keep(self, raw, reader):
        pages.append(raw)
        take(self, raw, reader)

    monkeypatch.setattr(Pager, "take", keep)
    play(CALM)
    monkeypatch.setattr("hospital.driver.QuickMessage", Message)
    play(CALM)
    assert len(pages) == 4
    assert pages[:2] == pages[2:]


def test_a_blind_detector_is_caught_and_its_scenario_shrinks(monkeypatch):
    monkeypatch.setattr(detectors.VfVt, "rules", ())
    clutter = (Trouble(8, 1, "resends", {"after_s": 4}), VF._replace(options={"for_s": 24}))
    cluttered = CALM._replace(beds=3, troubles=clutter)
    assert shrink(cluttered, lambda each: "late_vf" in checks(each)) == CALM


def test_a_false_alarm_is_caught(monkeypatch):
    rules = (("sinus", detectors.Bradycardia.kinds[0], 5),)
    monkeypatch.setattr(detectors.Bradycardia, "rules", rules)
    assert "false_alarm" in checks(CALM)


@pytest.mark.parametrize(
    ("check", "old", "new"),
    [
        ("wrong_patient", b"|P1^", b"|P2^"),
        ("no_patient", b"|P1^", b'|""^'),
        ("left_open", b"|inactive|", b"|active|"),
        ("out_of_order", b"|end|", b"|start|"),
        ("ended_early", b"|active|", b"|inactive|"),
    ],
)
def test_a_wrong_page_is_caught(monkeypatch, check, old, new):
    take = Pager.take
    monkeypatch.setattr(Pager, "take", lambda self, raw, to: take(self, raw.replace(old, new), to))
    assert check in checks(CALM)
