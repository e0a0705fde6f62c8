"""Three hundred scenarios: sixty of each group of troubles, and sixty that mix them."""

import pytest

from hospital.play import play
from hospital.scenario import GROUPS, Scenario, Trouble, generate
from hospital.shrink import report
from hospital.troubles import CATALOGUE


@pytest.mark.parametrize("first_seed", range(0, 60, 20))
@pytest.mark.parametrize("group", [*GROUPS, None])
def test_no_guarantee_is_broken(group, first_seed):
    for seed in range(first_seed, first_seed + 20):
        scenario = generate(seed, group)
        if failures := play(scenario):
            pytest.fail(report(scenario, failures[0].check), pytrace=False)


def at(at_s, name, **options):
    """A trouble of the first bed. Options that are not given take their simplest values."""
    simplest = {key: values[0] for key, values in CATALOGUE[name].options.items()}
    return Trouble(at_s, 0, name, simplest | options)


def ward(seed, *troubles):
    return Scenario(seed, 2, False, troubles)


RARE = {
    "a burst after a stall, by a clock that puts the last patient in the bed": ward(
        5571, at(0, "wrong_clock", changed_hands=True), at(8, "stall", for_s=36), at(21, "asystole")
    ),
    "the same sender names another patient on a new connection, during backfill": ward(
        5617,
        at(0, "names_patient"),
        at(10, "backfill"),
        at(17, "second_gateway", sender="GW1", carries="another's"),
    ),
    "a second gateway copies a feed whose stamps are whole seconds": ward(
        6055, at(0, "whole_second_stamps"), at(16, "second_gateway"), at(20, "vf")
    ),
    "so does one of the same name": ward(
        6055,
        at(0, "whole_second_stamps"),
        at(16, "second_gateway", offset_s=0, sender="GW1"),
        at(20, "vf"),
    ),
    "a second gateway copies a feed whose stamps are a little out": ward(
        7096, at(0, "jitter", jitter_s=0.2), at(8, "second_gateway"), at(23, "vf")
    ),
    "a second gateway copies a lossy feed": ward(
        33, at(0, "loss", one_in=6), at(10, "second_gateway"), at(20, "vf")
    ),
    "another's signal starts beside a lossy feed": ward(
        7130, at(0, "loss"), at(22, "vf"), at(27, "second_gateway", carries="another's")
    ),
    "a clock is set back while messages are out of order": ward(
        5953, at(14, "reordering", by_s=2.2), at(15, "vf"), at(25, "clock_step")
    ),
    "backfill comes in a stall, by the clock as it was before it was set back": ward(
        7010, at(20, "clock_step"), at(26, "vf"), at(30, "backfill"), at(32, "stall")
    ),
    "a live message overtakes the backlog that holds a VF": ward(
        14, at(0, "loss"), at(26, "stall", for_s=36), at(26, "vf", for_s=24)
    ),
    "another's signal takes over in a stall": ward(
        14, at(15, "vf"), at(21, "stall"), at(22, "second_gateway", carries="another's")
    ),
    "a gateway catches up on the VF that passed before another took over": ward(
        280, at(12, "stall", for_s=36), at(13, "vf"), at(31, "second_gateway")
    ),
    "backfill comes for a feed that stopped before it had proved live": ward(
        9012, at(6, "kill", monitor_returns=False), at(21, "backfill", newest_first=False)
    ),
    "a clock is set back within a burst": ward(
        2359, at(22, "vf"), at(26, "clock_step"), at(29, "upgrade", for_s=10)
    ),
    "a held message is placed after its patient's discharge": ward(
        8830, at(0, "loss", one_in=6), at(22, "discharge"), at(24, "update", visit="planned")
    ),
    "a cancelled admission comes for a bed on standby": ward(
        6585, at(13, "cancellation_comes_first"), at(18, "standby", for_s=38, unplugged=True)
    ),
}


@pytest.mark.parametrize("name", RARE)
def test_troubles_that_seldom_meet_break_no_guarantee(name):
    assert play(RARE[name]) == []
