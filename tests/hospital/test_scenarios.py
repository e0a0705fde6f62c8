"""Three hundred scenarios: sixty of each group of troubles, and sixty that mix them."""

import pytest

from hospital.play import play
from hospital.scenario import GROUPS, generate
from hospital.shrink import report


@pytest.mark.parametrize("first_seed", range(0, 60, 20))
@pytest.mark.parametrize("group", [*GROUPS, None])
def test_no_guarantee_is_broken(group, first_seed):
    for seed in range(first_seed, first_seed + 20):
        scenario = generate(seed, group)
        if failures := play(scenario):
            pytest.fail(report(scenario, failures[0].check), pytrace=False)
