import pytest
from sqlmodel import select

from support.adt import bed, events
from support.levels import GRAVE, Levels, waveforms
from support.rig import Rig, adt, on_both
from wardbeat.engine import QUALITY, Detector, Location, Patient, Quality, WardbeatError
from wardbeat.engine.admin import care
from wardbeat.engine.admin.shadow import compare_alerts, parse_pair
from wardbeat.engine.store.tables import StandbyRow

BED = Location("4w", None, "1")


def override(rig, patient="A", duration_s=3600, **settings):
    with rig.store.write() as session:
        care.add_override(
            *(session, rig.detectors, "test", Patient(patient), "levels"),
            enabled=None,
            settings=settings,
            reason="known",
            duration_s=duration_s,
        )


def standby(rig, duration_s=600):
    with rig.store.write() as session:
        care.start_standby(session, "test", BED, "at X-ray", duration_s)
    rig.wait(0)


def test_disabling_ends_open_alerts_on_that_ward_alone(rig):
    rig.send(*waveforms("011"), *waveforms("011", ward="ICU"))
    with rig.editing() as editor:
        editor.change("4w", "levels", enabled=False)
    rig.send(*waveforms("122", 3), *waveforms("100", 3, ward="ICU"))
    ends = {each.location.ward: each.end.second for each in rig.chart()}
    assert (ends, rig.spans("grave")) == ({"4W": 3, "ICU": 4}, [])


def test_a_new_setting_keeps_what_the_detector_has_learned(rig):
    rig.send(*waveforms("1" * 30))
    with rig.editing() as editor:
        editor.change("4W", "levels", settings={"mild_mv": 1.5})
    rig.send(*waveforms("1" * 30, 30))
    assert (rig.spans("mild"), rig.chart("age")[0].value) == ([(0, 30)], 60)


def test_an_override_never_passes_to_the_next_patient(rig):
    override(rig, mild_mv=5)
    rig.send(*waveforms("0110", patient="A"), *waveforms("0110", 4, patient="B"))
    assert rig.patients("mild") == ["B"]


@on_both
def test_an_override_ends_at_discharge(rig):
    override(rig, mild_mv=5)
    rig.send(adt("admit", "A", 0), *waveforms("0110", patient=None), adt("discharge", "A", 4))
    rig.send(adt("admit", "A", 10), *waveforms("0110", 10, patient=None))
    assert rig.spans("mild") == [(11, 13)]


def test_an_override_expires(rig):
    override(rig, duration_s=20, mild_mv=5)
    rig.send(*waveforms("011", patient="A"))
    rig.wait(25)
    rig.send(*waveforms("10", 3, patient="A"))
    assert rig.spans("mild") == [(3, 4)]


def test_an_override_is_checked(rig):
    with pytest.raises(WardbeatError, match="did you mean 'mild_mv'"):
        override(rig, mildmv=5)


@on_both
def test_standby_ends_alerts_and_its_expiry_brings_back_feed_lost(rig):
    rig.send(*waveforms("011"))
    standby(rig)
    rig.send(*waveforms("22", 3))
    rig.wait(500)
    assert (rig.spans("mild"), rig.spans("grave"), rig.spans("feed_lost")) == ([(1, 3)], [], [])
    rig.wait(200)
    rig.wait(31)
    assert [each.end for each in rig.chart("feed_lost")] == [None]


def test_standby_ends_feed_lost(rig):
    rig.send(*waveforms("00"))
    rig.wait(31)
    standby(rig)
    assert rig.chart("feed_lost")[0].alert.phase == "end"


@pytest.mark.parametrize("announced", [True, False])
def test_standby_never_passes_to_the_next_patient(rig, announced):
    rig.send(*waveforms("00", patient="A"))
    standby(rig)
    if announced:
        rig.journal(adt("admit", "B", 10))
    rig.send(*waveforms("0220", 10, patient=None if announced else "B"))
    assert rig.patients("grave") == ["B"]


@on_both
def test_shadow_is_recorded_and_compared_but_sends_nothing(rig):
    with rig.editing() as editor:
        editor.change("4W", "levels", settings={"mild_mv": 1.5}, shadow=True)
    rig.send(*waveforms("0110220"))
    assert (rig.spans("mild"), rig.spans("grave")) == ([(1, 3), (4, 6)], [(4, 6)])
    with rig.store.read() as session:
        assert compare_alerts(session, "4w", 0) == [
            {"kind": "grave", "live": 1, "shadow": 1, "only_live": 0, "only_shadow": 0},
            {"kind": "mild", "live": 1, "shadow": 0, "only_live": 1, "only_shadow": 0},
        ]
        assert compare_alerts(session, "4w", 0, [parse_pair("mild=grave", rig.detectors)]) == [
            {"kind": "mild=grave", "live": 1, "shadow": 1, "only_live": 1, "only_shadow": 1},
        ]


@pytest.mark.parametrize(
    ("line", "is_lifted"),
    [
        ("A02 9:00 ADA 4W^^1", True),
        ("A02 9:00 ADA 4W^^1^North", True),
        ("A08 9:00 ADA 4W^^1^North", True),
        ("A02 9:00 ADA 4W^^1^South", False),
        ("A08 9:00 BEN 4W^^1^North class=P", False),
    ],
)
def test_a_standby_ends_when_a_patient_may_have_come_into_that_bed(rig, line, is_lifted):
    with rig.store.write() as session:
        care.start_standby(session, "test", bed("4W^^1^North"), "at X-ray", 600)
    rig.send(*events("A01 8:00 ADA 4W^^2", line))
    with rig.store.read() as session:
        assert (session.exec(select(StandbyRow)).first() is None) == is_lifted


def test_enabling_a_detector_that_ran_quietly_raises_nothing_that_is_over(tmp_path):
    class Lingering(Levels):
        """It provides for another, and is slow to end an episode."""

        provides = (QUALITY,)

        def process(self, step):
            step[QUALITY] = Quality((True,), (True,))
            if step.ecg()[0, 125] >= 2:
                step.begin(GRAVE, step.start_s)

    class Reader(Detector):
        name, needs = "reader", (QUALITY,)

        def process(self, step):
            pass

    rig = Rig(tmp_path, [Lingering, Reader])
    for enabled, start_s, digits in ((False, 0, "0220"), (True, 4, "002")):
        with rig.editing() as editor:
            editor.change("4W", "levels", enabled=enabled)
        rig.send(*waveforms(digits, start_s))
    assert rig.spans("grave") == [(6, None)]


def test_a_detector_enabled_in_mid_minute_measures_only_what_it_saw(rig):
    for enabled, start_s, count in ((False, 0, 50), (True, 50, 70)):
        with rig.editing() as editor:
            editor.change("4W", "levels", enabled=enabled)
        rig.send(*waveforms("0" * count, start_s))
    assert rig.spans("age") == [(50, 60), (60, 120)]
