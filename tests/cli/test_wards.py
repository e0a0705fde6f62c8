from pathlib import Path

import pytest

from support.cli import listing, refusal, run
from wardbeat.engine import Host, Profile
from wardbeat.engine.pipeline.plan import make_plan
from wardbeat.engine.pipeline.profiles import profile_names


@pytest.fixture(autouse=True)
def two_wards(in_empty_folder):
    run("wards", "add", "4W")
    run("wards", "add", "Ärzte [bold]", "--profile", "icu")


def enabled(ward):
    return {each["name"] for each in listing("plugins", "list", "--ward", ward) if each["enabled"]}


@pytest.mark.parametrize("name", profile_names())
def test_every_profile_runs_all_default_plugins(name):
    profile = Profile.load(name)
    assert sum(choice.enabled for choice in profile.plugins.values()) == 10
    assert not any(planned.problem for planned in make_plan(profile, Host().detectors))


def test_a_switch_touches_one_ward_and_is_audited():
    run("plugins", "disable", "af", "--ward", "4w", "--reason", "all in known AF")
    assert enabled("ÄRZTE [BOLD]") - enabled("4W") == {"af"}
    entry = listing("audit")[0]
    assert (entry["action"], entry["target"], entry["detail"], entry["reason"]) == (
        "plugin.disable",
        "ward 4W",
        "af",
        "all in known AF",
    )
    assert "Ärzte [bold]" in run("wards", "list")


@pytest.mark.parametrize(
    "command",
    [
        ("disable", "vf_vt"),
        ("disable", "bradycardia", "--reason", " "),
        ("set", "bradycardia", "priorities.asystole=none"),
    ],
)
def test_silencing_a_lethal_rhythm_needs_a_reason(command):
    assert "--reason" in refusal("plugins", *command, "--ward", "4W")
    run("plugins", *command, "--ward", "4W", "--reason", "palliative care")


def test_settings_add_up_and_an_empty_value_restores_the_default():
    def priorities():
        return listing("wards", "show", "4W")["plugins"]["pvc"]["settings"].get("priorities")

    run("plugins", "set", "pvc", "priorities.frequent_pvcs=none", "--ward", "4W")
    run("plugins", "set", "pvc", "priorities.ventricular_run=medium", "--ward", "4W")
    assert priorities() == {"frequent_pvcs": "none", "ventricular_run": "medium"}
    run("plugins", "set", "pvc", "priorities.frequent_pvcs=", "--ward", "4W")
    assert priorities() == {"ventricular_run": "medium"}
    run("plugins", "set", "pvc", "priorities=", "--ward", "4W")
    assert priorities() is None


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (("wards", "add", "4w"), "exists already"),
        (("wards", "add", "5W", "--profile", "icuu"), "did you mean 'icu'"),
        (("wards", "show", "5W"), "wards add"),
        (("wards", "import", "nowhere.toml"), "nowhere.toml"),
        (("plugins", "enable", "afib", "--ward", "4W"), "did you mean 'af'"),
        (("plugins", "show", "nothing"), "choose from"),
        (("plugins", "set", "af", "x", "--ward", "4W"), "NAME=VALUE"),
        (("plugins", "set", "af", "nothing=1", "--ward", "4W"), "no setting 'nothing'"),
        (("plugins", "set", "af", "priorities.atrial_fibrillation=loud", "--ward", "4W"), "'low'"),
        (("plugins", "compare", "--ward", "4W"), "nothing in shadow"),
        (("standby", "start", "--ward", "4W", "--bed", "1", "--for", "3", "--reason", "x"), "30m"),
        (
            ("standby", "start", "--ward", "4W", "--bed", "1", "--for", "3d", "--reason", "x"),
            "24 h",
        ),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(command, cause):
    assert cause in refusal(*command)
    assert len(listing("audit")) == 2


def test_wards_survive_export_and_import():
    run("plugins", "disable", "af", "--ward", "4W")
    run("plugins", "set", "pvc", "priorities.frequent_pvcs=high", "--ward", "4W", "--shadow")
    run("wards", "export", "wards.toml")
    run("init", "other")
    run("wards", "import", "wards.toml", "--config", "other/wardbeat.toml")
    assert run("wards", "export", "--config", "other/wardbeat.toml") == run("wards", "export")
    assert "0 changed" in run("wards", "import", "wards.toml")


def test_an_import_is_all_or_nothing_and_leaves_nothing_off_by_omission():
    text = "[wards.5W.plugins.af.settings]\n[wards.4W.plugins.vf_vt]\nenabled = false"
    Path("wards.toml").write_text(text)
    assert "--reason" in refusal("wards", "import", "wards.toml")
    assert len(listing("wards", "list")) == 2
    run("wards", "import", "wards.toml", "--reason", "trial")
    assert (len(enabled("5W")), len(enabled("4W"))) == (10, 9)


def test_overrides_and_standbys_are_listed_until_they_end():
    reason = ("--for", "2h", "--reason", "known AF")
    run("overrides", "add", "af", "--disable", "--patient", "P1", *reason)
    run("standby", "start", "--ward", "4W", "--bed", "1", *reason)
    assert [each["patient"] for each in listing("overrides", "list")] == ["P1"]
    assert [each["bed"] for each in listing("standby", "list")] == ["4W 1"]
    run("overrides", "remove", "1")
    run("standby", "end", "--ward", "4w", "--bed", "1")
    assert listing("overrides", "list") == listing("standby", "list") == []
    actions = [each["action"] for each in listing("audit", "--patient", "P1")]
    assert actions == ["override.remove", "patient.view", "override.add"]
