"""Windows of beats from before events, and from anywhere else in the same and other patients."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import HORIZON_S, LEAST_SIGNAL_S, RR_RANGE_S, WINDOW_S, Event, Floats
from ..features import Feature, Window, features
from ..symbols import SYMBOLS_PER_S, beat_string, ecg_string, usual_rr_s
from .events import spans
from .learners import variability
from .timelines import Timeline

EVENTS_BY_DATABASE: dict[str, tuple[Event, ...]] = {
    "ltafdb": ("af", "svt", "vt", "bradycardia", "rvr"),
    "mitdb": ("af", "svt", "vt", "bradycardia", "rvr"),
    "nsrdb": ("af", "svt", "vt", "bradycardia", "rvr"),
    "afpdb": ("af",),
    "svdb": ("svt", "vt"),
    "sddb": ("vt", "bradycardia"),
    "vfdb": ("vt",),
}
"""The events whose absence from a database's marks can be believed."""
GAPS_S = np.arange(30, HORIZON_S, 60)
"""Each stands for one minute of the horizon."""
CONTROL_GAP_S = 2 * HORIZON_S
"""A window that is nearer to an onset, yet beyond the horizon, serves only calibration."""
MOST_CONTROLS = 60

_MOST_ONSETS = 20
_SHORTENED_SHARE = 0.25


class Inputs(NamedTuple):
    """A window as each of the methods takes it."""

    features: dict[str, Feature]
    beat_string: Floats
    ecg_string: Floats
    """Empty where there is no signal."""
    variability: Floats


class Example(NamedTuple):
    inputs: Inputs
    database: str
    patient: str
    fold: int
    gap_s: float
    """From the window's end to the next onset."""
    minutes: float
    """How many of the record's minutes it was drawn for."""


def examples(timeline: Timeline, rng: np.random.Generator) -> Iterator[tuple[Event, Example]]:
    minutes_s = np.arange(timeline.duration_s - 30, WINDOW_S, -60)
    anywhere_s = rng.permutation(minutes_s)[:MOST_CONTROLS]
    anywhere = [_window(timeline, end_s, rng) for end_s in anywhere_s]
    source = timeline.database, timeline.patient, timeline.fold
    for event in EVENTS_BY_DATABASE[timeline.database]:
        stretches, onsets_s = spans(timeline, event)
        gaps_s = gaps_to_onset_s(anywhere_s, stretches, onsets_s)
        for window, gap_s in zip(anywhere, gaps_s, strict=True):
            if window and gap_s > HORIZON_S:
                yield event, Example(window, *source, gap_s, len(minutes_s) / len(anywhere))
        foreseeable_s = onsets_s[gaps_to_onset_s(onsets_s - 30, stretches, onsets_s).round() == 30]
        drawn_s = rng.permutation(foreseeable_s)[:_MOST_ONSETS]
        for gap_s in GAPS_S.tolist():
            ends_s = drawn_s - gap_s
            for end_s in ends_s[gaps_to_onset_s(ends_s, stretches, onsets_s).round() == gap_s]:
                if window := _window(timeline, end_s, rng):
                    yield event, Example(window, *source, gap_s, len(foreseeable_s) / len(drawn_s))


def gaps_to_onset_s(ends_s: Floats, stretches: Floats, onsets_s: Floats) -> Floats:
    """NaN for a window that touches the event, or begins before the record."""
    begun = np.searchsorted(stretches[:, 0], ends_s, side="right")
    clear: NDArray[np.bool_] = np.append(0, stretches[:, 1])[begun] <= ends_s - WINDOW_S
    next_s = np.append(onsets_s, np.inf)[np.searchsorted(onsets_s, ends_s)]
    return np.where(clear, next_s - ends_s, np.nan)


def _window(timeline: Timeline, end_s: float, rng: np.random.Generator) -> Inputs | None:
    """Some are cut short, as at the start of a stream or after noise."""
    shortened = rng.random() < _SHORTENED_SHARE
    length_s = rng.uniform(LEAST_SIGNAL_S, WINDOW_S) if shortened else WINDOW_S
    beats = np.arange(*np.searchsorted(timeline.beats_s, [end_s - length_s, end_s]))
    rr_s = timeline.rr_s[beats]
    beats = beats[(rr_s >= RR_RANGE_S[0]) & (rr_s <= RR_RANGE_S[1])]
    rr_s, ventricular = window = Window(timeline.rr_s[beats], timeline.labels[beats] == "V")
    if rr_s.sum() < LEAST_SIGNAL_S:
        return None
    string = beat_string(rr_s, usual_rr_s(rr_s), ventricular)
    first, stop = (round(SYMBOLS_PER_S * time_s) for time_s in (end_s - length_s, end_s))
    waves = ecg_string(timeline.ecg_levels[first:stop])
    return Inputs(features(window), string, waves, variability(rr_s))
