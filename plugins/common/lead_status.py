"""Whether a lead is on the patient, from the values of its latest samples."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import NamedTuple

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, Samples, Step, batch_leads, cached_per_step
from wardbeat.models.common import window
from wardbeat.models.common.gaps import LONGEST_GAP_S, has_missing, runs

_SPAN_S = 2
_PERCENTILES = np.array([0, 15, 35, 65, 85, 100])
_RANKS = (_SPAN_S * ECG_RATE_HZ - 1) * _PERCENTILES // 100

_MOST_LOST_S, _LOSS_WINDOW_S = 8.5, 18
_RECOVERY_S = 4
_FLAT_MV = 0.0002
"""Finer than any monitor's step, but above the rounding of the resampler."""
_FADED_MV = 0.1
_NARROWEST_RAILS_MV = 0.5


class LeadStatus(NamedTuple):
    lost_for_s: float
    """How long the lead is known to have been missing, constant or on its rails; 0 if it is on."""
    range_mv: float = 0.0
    spread_mv: float = 0.0
    """The range of the middle 70% of samples, which noise widens and QRS complexes do not."""
    fragmented_for_s: float = 0.0
    """How long gaps have taken so much of it that beats cannot be counted; 0 if they have not."""


@cached_per_step
def lead_statuses(steps: Sequence[Step]) -> Iterator[list[LeadStatus]]:
    signals = [window.latest(step) for step in steps]
    spans = [ecg[:, -_SPAN_S * ECG_RATE_HZ :] for ecg in signals]
    levels = batch_leads(lambda rows: np.sort(rows).take(_RANKS, axis=1).tolist(), spans)
    for step, ecg, leads in zip(steps, signals, levels, strict=True):
        found = [_status(lead, levels_mv) for lead, levels_mv in zip(ecg, leads, strict=True)]
        if has_missing(window.until_the_end(step, _RECOVERY_S)):
            found = list(map(_with_gaps, found, window.until_the_end(step, _LOSS_WINDOW_S)))
        yield found


def _with_gaps(status: LeadStatus, lead: Samples) -> LeadStatus:
    gaps = runs(np.isnan(lead))
    if not gaps or gaps[-1][1] <= len(lead) - _RECOVERY_S * ECG_RATE_HZ:
        return status
    lengths_s = [(stop - first) / ECG_RATE_HZ for first, stop in gaps]
    if gaps[-1][1] == len(lead) and lengths_s[-1] > LONGEST_GAP_S:
        return LeadStatus(lengths_s[-1])
    if gaps[0][0] == 0 and lengths_s[0] > LONGEST_GAP_S:  # The signal had not begun.
        del gaps[0], lengths_s[0]
    # One long outage that is over says little about the signal since.
    lost_s = sum(min(length_s, _RECOVERY_S) for length_s in lengths_s)
    if lost_s <= _MOST_LOST_S:
        return status
    return status._replace(fragmented_for_s=(len(lead) - gaps[0][0]) / ECG_RATE_HZ)


def _status(lead: Samples, levels_mv: list[float]) -> LeadStatus:
    if isnan(levels_mv[-1]):
        span = lead[-_SPAN_S * ECG_RATE_HZ :]
        if np.isnan(span).all():
            return LeadStatus(_SPAN_S)
        levels_mv = np.nanpercentile(span, _PERCENTILES).tolist()
    least, bottom, low, high, top, most = levels_mv
    flat = most - least < _FLAT_MV and not _has_just_faded(lead, least)
    on_the_rails = top - bottom > _NARROWEST_RAILS_MV and high - low > 0.97 * (top - bottom)
    return LeadStatus(_SPAN_S if flat or on_the_rails else 0, most - least, top - bottom)


def _has_just_faded(lead: Samples, level_mv: float) -> bool:
    """A coarse converter can hold one value for seconds of asystole, but only if it was quiet.

    A lead that comes off goes flat straight from a beat or an artefact, and stays so.
    """
    away_mv = np.abs(lead - level_mv)
    changes = np.flatnonzero(away_mv >= _FLAT_MV)
    if not len(changes):
        return False
    return bool(away_mv[max(changes[-1] - _SPAN_S * ECG_RATE_HZ, 0) :].max() < _FADED_MV)
