"""The figures by which a risk is judged, on forecasts whose right figures can be counted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wardbeat.adapters.evaluation.tasks.forecasts import Forecast, figures
from wardbeat.engine import Span

MINUTES = np.arange(1, 61)


def hour(patient, risks):
    """The event is under way from minute 40.25 to minute 42."""
    return Forecast(patient, 60.0 * MINUTES, risks, [Span(2415, 2520)], np.array([2415.0]))


def raised(*minutes, to=0.3, otherwise=0.001):
    return np.where(np.isin(MINUTES, minutes), to, otherwise)


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 10_000))
def test_the_auc_is_the_share_of_pairs_in_the_right_order(seed):
    risks = np.random.default_rng(seed).integers(5, size=(3, 60)) / 10
    before = risks[:, (MINUTES >= 36) & (MINUTES <= 39)]
    controls = risks[:, ((MINUTES >= 2) & (MINUTES <= 30)) | (MINUTES >= 44)]

    def area(higher, lower):
        return (1 + np.sign(np.subtract.outer(higher, lower)).mean()) / 2

    found = figures([hour(str(number), own) for number, own in enumerate(risks)])
    assert found["auc"]["value"] == pytest.approx(area(before, controls))
    assert found["horizons"][0]["auc"]["value"] == pytest.approx(area(before[:, -1], controls))
    within = np.mean(list(map(area, before, controls)))
    assert found["auc_within_patients"]["value"] == pytest.approx(within)
    low, high = found["auc"]["ci95"]
    assert low <= found["auc"]["value"] <= high


def test_knowing_only_the_person_is_chance_within_a_patient():
    well = Forecast("well", 60.0 * MINUTES, raised(), [], np.zeros(0))
    found = figures([hour("ill", raised(otherwise=0.3)), well])
    assert found["auc"]["value"] > 0.75
    assert found["auc_within_patients"] == {"value": 0.5, "ci95": None}


def test_warnings_are_false_unless_the_event_follows():
    found = figures([hour("a", raised(10, 12, 20, 37, 38))])
    by_threshold = {each["threshold"]: each for each in found["warnings"]}
    assert (by_threshold[0.2]["onsets_foreseen"], by_threshold[0.2]["false_per_day"]) == (1, 48)
    assert (by_threshold[0.5]["onsets_foreseen"], by_threshold[0.5]["false_per_day"]) == (0, 0)
    assert found["calibration"][-1] == pytest.approx(
        {"from": 0.3, "minutes": 5, "mean_risk": 0.3, "observed": 0.4}
    )
