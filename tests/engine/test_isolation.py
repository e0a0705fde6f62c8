"""No plugin takes down another or the bed, whatever it declares, reports, provides or changes."""

import math
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from pydantic import model_validator

from support.engine import install_plugin
from support.levels import GRAVE, Levels, channel, waveforms
from support.rig import Rig
from wardbeat.engine import (
    BEATS,
    FINAL_BEATS,
    QUALITY,
    Analysis,
    Beat,
    Beats,
    Detector,
    DetectorSettings,
    EpisodeKind,
    Host,
    MeasurementKind,
    Product,
    Profile,
    Quality,
    WardbeatError,
)
from wardbeat.engine.admin.wards import Ward, signal_change
from wardbeat.engine.pipeline.plan import make_plan
from wardbeat.engine.store.tables import WardRow

ODD = EpisodeKind("odd", "Odd", "low")


def plugin(act=lambda self, step: None, **attributes):
    """A class that pickle can find, as an installed plugin's is."""
    made = type("Odd", (Detector,), {"name": "odd", "kinds": (ODD,), "process": act, **attributes})
    made.__module__, sys.modules[__name__].Odd = __name__, made
    return made


def reporting(kind, **details):
    return plugin(lambda self, step: step.begin(kind, 0, **details), kinds=(kind,))


def providing(product, make):
    return plugin(lambda self, step: step.__setitem__(product, make(step)), provides=(product,))


def raising(error):
    def act(*arguments):
        raise error

    return act


def settings_that(act):
    check = model_validator(mode="after")(lambda self: act())
    return type("OddSettings", (DetectorSettings,), {"check": check})


class Unspeakable(WardbeatError):
    def __str__(self):
        raise RuntimeError


def vandal(self, step):
    step.start_s, step.end_s, step.leads, step.final = math.nan, None, (), True
    step.cache["level"] = None
    self.settings.priorities["odd"] = "bogus"


def beats(*new):
    return providing(FINAL_BEATS, lambda step: Beats(new, step.end_s))


FAILING = {
    "code": lambda: reporting(replace(ODD, snomed=12345)),
    "priority": lambda: reporting(replace(ODD, priority="urgent")),
    "title": lambda: reporting(replace(ODD, title="\ud800")),
    "huge detail": lambda: reporting(ODD, count=10**5000),
    "BaseException": lambda: plugin(raising(GeneratorExit())),
    "unprintable error": lambda: plugin(raising(Unspeakable())),
    "surrogate in error": lambda: plugin(raising(WardbeatError("\ud800"))),
    "settings model": lambda: plugin(settings_model=settings_that(raising(SystemExit()))),
    "beat at NaN": lambda: beats(Beat(math.nan)),
    "beat in samples": lambda: beats(Beat(5000.0)),
    "beats going back": lambda: beats(Beat(0.1), Beat(0.9)),
    "beat label": lambda: beats(Beat(0.5, object())),
    "no beat": lambda: beats(0.5),
    "quality of no lead": lambda: providing(QUALITY, lambda step: Quality((), ())),
    "our product's name": lambda: providing(Product("quality", int), lambda step: 1),
}
RUNNING = {
    "details": lambda: reporting(
        ODD, text="\ud800\0", big=10**30, small=np.float32(1), flag=np.True_, **{"\udc00": 1}
    ),
    "version": lambda: plugin(lambda self, step: step.begin(ODD, 0), version=(1, 2)),
    "lists": lambda: reporting(replace(ODD, absorbs=["mild"], mdc=["1", "MDC_ODD"])),
    "absorbs": lambda: reporting(replace(ODD, priority="medium", absorbs={"grave"})),
    "technical": lambda: reporting(
        replace(ODD, priority="high", technical=True, absorbs={"grave"})
    ),
    "NumPy beats": lambda: beats(Beat(np.float32(0.5), np.str_("N"), np.float32(1), np.True_)),
    "beat twice": lambda: beats(Beat(0.5), Beat(0.5, rr_s=0.0)),
    "changes the step": lambda: plugin(vandal),
    "holds a lock": lambda: plugin(lambda self, step: setattr(self, "lock", threading.Lock())),
    "exits when saved": lambda: plugin(__getstate__=raising(SystemExit())),
    "fails when loaded": lambda: plugin(__setstate__=raising(ValueError())),
    "is falsy": lambda: plugin(__bool__=raising(ValueError())),
}


@pytest.mark.parametrize("case", [*FAILING, *RUNNING])
def test_a_grave_alert_is_raised_and_kept_beside_a_plugin_with(tmp_path, case):
    rig = Rig(tmp_path)
    rig.detectors["odd"] = {**FAILING, **RUNNING}[case]()
    on = {"enabled": True}
    ward = Ward(name="4W", plugins={"odd": on, "levels": on}, shadow={"odd": on})
    with rig.store.write() as session:
        session.merge(WardRow(key="4w", document=ward.model_dump_json()))
        signal_change(session)
    rig.restart()
    rig.send(*waveforms("0022"))
    rig.worker.save()
    rig.restart()
    rig.send(*waveforms("2200", 4))
    rig.store.close()
    assert rig.spans("grave") == [(2, 6)]
    assert [f.alert.phase for f in rig.queued() if f.kind == "grave"][-1] == "end"
    assert [f.plugin for f in rig.chart("plugin_failed")] == ["odd"] * (case in FAILING)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"kinds": (replace(ODD, snomed=12345),)}, "snomed=12345; make it a string"),
        ({"kinds": (MeasurementKind("odd", "Odd", None),)}, "unit=None"),
        ({"kinds": (replace(ODD, absorbs=5),)}, "absorbs=5; make it a set"),
        ({"kinds": ODD}, "make `kinds` a tuple"),
        ({"needs": ("beats",)}, "make `needs` a tuple of Product"),
        ({"settings_model": dict}, "make `settings_model` a subclass"),
    ],
)
def test_a_bad_declaration_is_refused_by_plugin_field_and_cure(attributes, message):
    with pytest.raises(WardbeatError, match=f"plugin odd: .*{message}"):
        Analysis(detectors=[plugin(**attributes)])


def test_the_host_leaves_out_a_bad_class_and_tells_the_ward_why(tmp_path, monkeypatch):
    install_plugin(tmp_path, "troublemakers")
    monkeypatch.syspath_prepend(tmp_path)
    host = Host()
    assert "miscoded" not in host.detectors
    assert "hangs" in host.detectors
    [planned] = make_plan(Profile().only("miscoded"), host.detectors)
    assert "snomed=12345" in planned.problem
    assert planned.problem in host.problems[0]


def alerted(levels, *detectors):
    analysis = Analysis(detectors=detectors)
    analysis.feed([channel(levels)])
    return [alert.episode.kind.name for alert in analysis.finish().alerts]


def test_kinds_that_absorb_each_other_both_alert():
    ring = EpisodeKind("odd", "Odd", "high", absorbs={"grave"}, absorbed_by={"grave"})

    def act(self, step):
        if step.start_s >= 1:
            step.begin(ring, 1)

    assert sorted(alerted("022", Levels, plugin(act, kinds=(ring,)))) == ["grave", "odd"]


def test_no_kind_absorbs_the_alert_of_a_failure():
    cover = reporting(replace(ODD, priority="high", absorbs={"plugin_failed"}))
    assert "plugin_failed" in alerted("00", cover, plugin(raising(ValueError()), name="broken"))


def test_the_cache_is_shared_within_a_package_and_no_further():
    def write(self, step):
        step.cache["key"] = "written"

    def reader(name, module):
        def read(self, step):
            seen[name] = step.cache.get("key")

        return type(name, (Detector,), {"name": name, "process": read, "__module__": module})

    seen = {}
    alerted("0", plugin(write), reader("kin", __name__), reader("stranger", "elsewhere"))
    assert seen == {"kin": "written", "stranger": None}


def test_beats_that_stand_still_are_a_failure_and_not_a_silence():
    stuck = providing(BEATS, lambda step: Beats((), 0.0))
    assert alerted("0" * 40, stuck) == ["plugin_failed"]


def test_what_asystole_needs_is_critical_and_runs_even_when_switched_off():
    profile = Profile.load().with_plugin("beat", enabled=False)
    plan = make_plan(profile.with_plugin("noise_quality", enabled=False), Host().detectors)
    critical = {each.name for each in plan if each.critical}
    assert critical == {"noise_quality", "vf_vt", "beat", "bradycardia"}


@pytest.mark.parametrize(("life_critical", "longest_s"), [(True, 21), (False, 161)])
def test_the_provider_of_a_critical_detector_is_tried_again_as_soon(life_critical, longest_s):
    tried_s = []
    broken = providing(BEATS, lambda step: tried_s.append(step.start_s))
    attributes = {"needs": (BEATS,), "kinds": (GRAVE,), "life_critical": life_critical}
    alerted("0" * 400, broken, plugin(name="lethal", **attributes))
    assert max(np.diff(tried_s)) == longest_s


def test_a_provider_that_reads_a_later_product_does_not_fail_its_provider():
    def judge(self, step):
        step[QUALITY] = Quality((True,), (True,))

    odd = plugin(judge, provides=(QUALITY,), uses=(BEATS,))
    plan = make_plan(Profile().only("odd", "bradycardia"), {**Host().detectors, "odd": odd})
    assert [each.problem for each in plan if each.problem] == []
