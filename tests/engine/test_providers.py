"""One provider for each product, and how a third party's takes the place of ours."""

import asyncio

import pytest

from support.levels import channel
from support.rig import Rig
from wardbeat.engine import (
    BEATS,
    Analysis,
    Beats,
    Detector,
    Host,
    Profile,
    WardbeatError,
    ward_profile,
)
from wardbeat.engine.admin.wards import Ward
from wardbeat.engine.pipeline.plan import make_plan
from wardbeat.engine.service.check import _check_plugins
from wardbeat.engine.store.tables import WardRow

RIVALRY = "beat and finder both provide beats"


class Finder(Detector):
    name = "finder"
    provides = (BEATS,)

    def process(self, step):
        step[BEATS] = Beats((), step.end_s)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    rig = Rig(tmp_path, [])
    rig.detectors = {**Host().detectors, "finder": Finder}
    monkeypatch.setattr(Host, "detectors", rig.detectors)
    with rig.editing() as editor:
        editor.add("5E")
    yield rig
    rig.store.close()


def finders(profile, rig):
    plan = make_plan(profile, rig.detectors)
    return [each.name for each in plan if BEATS in each.declared.provides]


def test_a_second_provider_is_refused_by_both_names(rig):
    both = Profile.load().with_plugin("finder", enabled=True)
    with pytest.raises(WardbeatError, match=RIVALRY):
        Analysis(both)
    with rig.editing() as editor:
        with pytest.raises(WardbeatError, match=RIVALRY):
            editor.change("5E", "finder", enabled=True)
        with pytest.raises(WardbeatError, match=RIVALRY):
            editor.replace(Ward(name="5E", plugins=both.plugins), None)


def test_a_swap_is_one_change_and_ours_does_not_run_quietly(rig):
    with rig.editing() as editor:
        ward = editor.change("5E", "finder", enabled=True, instead_of="beat")
        assert finders(ward.live_profile, rig) == ["finder"]
        with pytest.raises(WardbeatError, match="--reason"):
            editor.change("5E", "qt", enabled=True, instead_of="vf_vt")


def test_a_provider_on_trial_replaces_ours_in_shadow_alone(rig):
    with rig.editing() as editor:
        ward = editor.change("5E", "finder", enabled=True, shadow=True)
    overridden = ward.shadow_profile.with_plugin("af", enabled=False)
    assert (finders(ward.live_profile, rig), finders(overridden, rig)) == (["beat"], ["finder"])


def test_a_stored_ward_with_two_keeps_running_with_a_warning(rig, caplog):
    ward = Ward(name="5E", plugins=Profile.load().with_plugin("finder", enabled=True).plugins)
    with rig.store.write() as session:
        session.merge(WardRow(key="5e", document=ward.model_dump_json()))
    assert finders(ward.live_profile, rig) == ["beat", "finder"]
    assert RIVALRY in caplog.text
    assert f"Warning: on ward 5E, {RIVALRY}" in asyncio.run(_check_plugins(rig.config, Host()))
    with rig.editing() as editor:
        editor.change("5E", "af", enabled=False)
    analysis = Analysis(ward_profile(rig.config, "5E"))
    analysis.feed([channel("000")])
    assert analysis.finish().tracebacks == {}
