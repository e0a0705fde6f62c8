"""How well one risk, charted each minute, foresees the onsets of its event."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import Span

Floats: TypeAlias = NDArray[np.float64]

WINDOW_S, HORIZON_S = 120, 300
THRESHOLDS = (0.02, 0.05, 0.1, 0.2, 0.5)

_GAPS_S = (30, 90, 150, 210, 270)
_CONTROL_GAP_S = 600
_RECOVERY_S = 180
_RISK_EDGES = (0, 0.01, 0.03, 0.1, 0.3, np.inf)
_RESAMPLES = 2000
_FEWEST_PATIENTS = 3
"""With an onset. Resampling fewer gives an interval that is far too narrow."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """One risk through one record."""

    patient: str
    times_s: Floats
    risks: Floats
    """NaN where none was given, and 1 where the plugin took the event to be under way."""
    spans: list[Span]
    onsets_s: Floats

    @cached_property
    def gaps_s(self) -> Floats:
        """To the next onset. NaN where the window touches the event or the record's start."""
        begun = np.searchsorted([span.start_s for span in self.spans], self.times_s, "right")
        free_since_s = np.array([0, *(span.end_s for span in self.spans)])[begun]
        next_s = np.append(self.onsets_s, np.inf)[np.searchsorted(self.onsets_s, self.times_s)]
        return np.where(free_since_s <= self.times_s - WINDOW_S, next_s - self.times_s, np.nan)

    def between(self, least_s: float, most_s: float = np.inf) -> NDArray[np.bool_]:
        """The minutes that are this far from the next onset, and have a risk."""
        return (self.gaps_s > least_s) & (self.gaps_s <= most_s) & ~np.isnan(self.risks)

    def foreseen(self, threshold: float = -np.inf) -> int:
        """Onsets with such a risk 0.5 to 4.5 minutes before. By default, with any risk or none."""
        chosen = (self.gaps_s > _GAPS_S[0]) & (self.gaps_s <= _GAPS_S[-1])
        if threshold > -np.inf:
            chosen &= self._raised(threshold)
        return len(set(np.searchsorted(self.onsets_s, self.times_s[chosen])))

    def warnings(self, threshold: float) -> list[Span]:
        """From the first raised minute to the last, as the plugin joins them by default."""
        times_s = self.times_s[self._raised(threshold)]
        groups = np.split(times_s, np.flatnonzero(np.diff(times_s) > _RECOVERY_S) + 1)
        return [Span(group[0], group[-1]) for group in groups if len(group)]

    def is_false(self, warning: Span) -> bool:
        reach = Span(warning.start_s, warning.end_s + HORIZON_S)
        return not any(reach.touches(span) for span in self.spans)

    def _raised(self, threshold: float) -> NDArray[np.bool_]:
        return (self.risks >= threshold) & (self.risks < 1)


def figures(forecasts: Sequence[Forecast]) -> dict[str, Any]:
    judged = np.concatenate([each.risks[~np.isnan(each.gaps_s)] for each in forecasts])
    return {
        "onsets": sum(each.foreseen() for each in forecasts),
        "patients_with_onsets": len({each.patient for each in forecasts if each.foreseen()}),
        "minutes": len(judged),
        "minutes_without_risk": int(np.isnan(judged).sum()),
        **_areas(forecasts, _GAPS_S[0], _GAPS_S[-1]),
        "horizons": [
            {"minutes_before": (least_s + most_s) / 120, **_areas(forecasts, least_s, most_s)}
            for least_s, most_s in pairwise(_GAPS_S)
        ],
        "calibration": _calibration(forecasts),
        "warnings": [_warnings(forecasts, threshold) for threshold in THRESHOLDS],
    }


def _areas(forecasts: Sequence[Forecast], least_s: float, most_s: float) -> dict[str, Any]:
    """Under the ROC curve: of all minutes, and the mean of each patient's against their own."""
    by_patient = defaultdict(list)
    for each in forecasts:
        by_patient[each.patient].append(each)
    before, controls = (
        [
            np.sort(np.concatenate([each.risks[each.between(*gaps_s)] for each in own]))
            for own in by_patient.values()
        ]
        for gaps_s in ((least_s, most_s), (_CONTROL_GAP_S,))
    )
    wins = np.array([[_wins(risks, others) for others in controls] for risks in before])
    pairs = np.outer([len(risks) for risks in before], [len(risks) for risks in controls])
    # The first row takes each patient once, and the others resample them.
    count = len(by_patient)
    drawn = np.random.default_rng(0).multinomial(count, np.ones(count) / count, _RESAMPLES)
    drawn[0] = 1
    paired = pairs.diagonal() > 0
    own_areas = wins.diagonal()[paired] / pairs.diagonal()[paired]
    return {
        "auc": _estimate(
            (drawn @ wins * drawn).sum(1), (drawn @ pairs * drawn).sum(1), pairs.any(1).sum()
        ),
        "auc_within_patients": _estimate(
            drawn[:, paired] @ own_areas, drawn[:, paired].sum(1), paired.sum()
        ),
    }


def _wins(risks: Floats, in_order: Floats) -> float:
    """A tie counts half."""
    under, up_to = in_order.searchsorted(risks, "left"), in_order.searchsorted(risks, "right")
    return float((under + up_to).sum() / 2)


def _estimate(parts: Floats, wholes: Floats, patients: int) -> dict[str, Any] | None:
    if not wholes[0]:
        return None
    shares = parts[wholes > 0] / wholes[wholes > 0]
    interval = np.quantile(shares, (0.025, 0.975)).tolist()
    return {"value": float(shares[0]), "ci95": interval if patients >= _FEWEST_PATIENTS else None}


def _calibration(forecasts: Sequence[Forecast]) -> list[dict[str, float]]:
    risks = np.concatenate([each.risks[each.between(0)] for each in forecasts])
    began = np.concatenate([each.gaps_s[each.between(0)] <= HORIZON_S for each in forecasts])
    return [
        {
            "from": low,
            "minutes": int(chosen.sum()),
            "mean_risk": float(risks[chosen].mean()),
            "observed": float(began[chosen].mean()),
        }
        for low, high in pairwise(_RISK_EDGES)
        if (chosen := (risks >= low) & (risks < high)).any()
    ]


def _warnings(forecasts: Sequence[Forecast], threshold: float) -> dict[str, float]:
    minutes = max(sum(len(each.times_s) for each in forecasts), 1)
    warnings = [(each, warning) for each in forecasts for warning in each.warnings(threshold)]
    return {
        "threshold": threshold,
        "onsets_foreseen": sum(each.foreseen(threshold) for each in forecasts),
        "false_per_day": sum(each.is_false(w) for each, w in warnings) * 24 * 60 / minutes,
        "share_of_time": float(sum(w.duration_s / 60 + 1 for _, w in warnings) / minutes),
    }
