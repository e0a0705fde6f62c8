"""Three hundred scenarios: sixty of each group of troubles, and sixty that mix them."""

import json

import pytest

from hospital.play import play
from hospital.scenario import GROUPS, Scenario, generate
from hospital.shrink import report


@pytest.mark.parametrize("first_seed", range(0, 60, 20))
@pytest.mark.parametrize("group", [*GROUPS, None])
def test_no_guarantee_is_broken(group, first_seed):
    for seed in range(first_seed, first_seed + 20):
        scenario = generate(seed, group)
        if failures := play(scenario):
            pytest.fail(report(scenario, failures[0].check), pytrace=False)


RARE = {
    "a burst after a stall, by a clock that puts the last patient in the bed": [
        (0, 0, "wrong_clock", {"by_s": -3600, "changed_hands": True}),
        (8, 0, "stall", {"for_s": 36}),
        (21, 0, "asystole", {}),
    ],
    "the same sender names another patient on a new connection, during backfill": [
        (0, 0, "names_patient", {}),
        (10, 0, "backfill", {"age_s": 0, "newest_first": True}),
        (
            17,
            0,
            "second_gateway",
            {"offset_s": 2, "sender": "GW1", "source": "monitors", "carries": "another's"},
        ),
    ],
    "a second gateway copies a feed whose stamps are whole seconds": [
        (0, 0, "whole_second_stamps", {}),
        (
            16,
            0,
            "second_gateway",
            {"offset_s": 2, "sender": "GW2", "source": "monitors", "carries": "the same"},
        ),
        (20, 0, "vf", {"for_s": 16}),
    ],
}


@pytest.mark.parametrize(("seed", "name"), [*zip((5571, 5617, 6055), RARE, strict=True)])
def test_troubles_that_seldom_meet_break_no_guarantee(seed, name):
    assert play(Scenario.from_json(json.dumps([seed, 2, False, RARE[name]]))) == []
