"""One reading of the QT interval from the last few seconds, or the reason that there is none."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean, median
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, Beat, Step
from wardbeat.models import qt
from wardbeat.models.common import median_beat

Reason: TypeAlias = Literal[
    "lead_off", "noise", "too_few_beats", "atrial_fibrillation", "paced", "unclear_t_wave"
]

WINDOW_S = 25
"""The signal that a reading may reach back into."""

_FEWEST_BEATS = 3
_FIBRILLATING = 0.3
"""The mean chance over the window. It takes the first half of a 10 s strip to rise."""
_PACED_SHARE = 0.4
_EARLY = 0.8
_LONGEST_RR_S = 3.0


class StepContext(NamedTuple):
    """What the other detectors made of one step."""

    beats: tuple[Beat, ...]
    connected: bool
    usable: tuple[str, ...]
    fibrillation: float


class BeatQt(NamedTuple):
    qrs_onset_s: float
    qt_s: float


class Reading(NamedTuple):
    qt_s: float
    qrs_s: float
    rr_s: float
    doubt_s: float
    leads: tuple[str, ...]
    beats: list[BeatQt]


def read(step: Step, seconds: Sequence[StepContext], most_doubt_s: float) -> Reading | Reason:
    usable = Counter(lead for second in seconds for lead in second.usable if lead in step.leads)
    longest = max(usable.values(), default=0)
    if longest < len(seconds) / 2:
        connected = sum(second.connected for second in seconds) >= len(seconds) / 2
        return "noise" if connected else "lead_off"
    beats = [beat for second in seconds for beat in second.beats]
    reliable = [beat for beat in beats if beat.reliable]
    if len(reliable) < _FEWEST_BEATS:
        return "noise" if len(beats) >= _FEWEST_BEATS else "too_few_beats"
    if sum(beat.label == "Q" for beat in reliable) > _PACED_SHARE * len(reliable):
        return "paced"
    if fmean(second.fibrillation for second in seconds) > _FIBRILLATING:
        return "atrial_fibrillation"
    leads = [lead for lead in step.leads if usable[lead] >= 0.8 * longest]
    return _measure(step, leads, beats, most_doubt_s)


def _measure(
    step: Step, leads: list[str], beats: list[Beat], most_doubt_s: float
) -> Reading | Reason:
    intervals_s = [b.rr_s for b in beats if b.reliable and b.rr_s and b.rr_s < _LONGEST_RR_S]
    times_s, next_beat_s = _undisturbed(beats)
    start_s = step.start_s + 1 - WINDOW_S
    ecg = step.ecg(WINDOW_S)[[step.leads.index(lead) for lead in leads]]
    at = np.rint((np.array(times_s) - start_s) * ECG_RATE_HZ).astype(np.intp)
    at = at[median_beat.are_whole(ecg, at, qt.SPAN)]
    if len(at) < _FEWEST_BEATS or not intervals_s:
        return "too_few_beats"
    ecg = median_beat.without_baseline(ecg, at)
    rows = qt.clearest_leads(ecg, at)
    alike = median_beat.aligned(ecg[rows], at)
    if len(alike) < max(_FEWEST_BEATS, len(at) / 3):
        return "noise"
    cuts = median_beat.cut(ecg[rows], alike, qt.SPAN)
    template = median_beat.typical(cuts)
    found = qt.delineate(template, next_beat_s)
    if found.paced > 0.5:
        return "paced"
    if (
        found.uncertainty_s > most_doubt_s
        or not found.qrs_end_s + 0.05 < found.t_end_s < next_beat_s
    ):
        return "unclear_t_wave"
    onsets_s = start_s + alike / ECG_RATE_HZ + found.qrs_onset_s
    each_qt_s = qt.stretched_t_ends_s(cuts, template, found) - found.qrs_onset_s
    return Reading(
        found.t_end_s - found.qrs_onset_s,
        found.qrs_end_s - found.qrs_onset_s,
        fmean(intervals_s),
        found.uncertainty_s,
        tuple(leads[row] for row in rows),
        [BeatQt(*each) for each in np.c_[onsets_s, each_qt_s][~np.isnan(each_qt_s)].tolist()],
    )


def _undisturbed(beats: list[Beat]) -> tuple[list[float], float]:
    """The conducted beats whose T wave no early beat runs into, and the usual wait for the next."""
    waits_s = [later.rr_s for later in beats[1:]]
    conducted = [
        (beat.time_s, wait_s)
        for beat, wait_s in zip(beats, [*waits_s, None], strict=True)
        if beat.reliable and beat.label == "N"
    ]
    usual_s = median([wait_s for _, wait_s in conducted if wait_s] or [1.0])
    times_s = [time_s for time_s, wait_s in conducted if (wait_s or usual_s) > _EARLY * usual_s]
    return times_s, usual_s
