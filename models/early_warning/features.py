"""What is measured in a window of beats, in terms that a clinician can read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import Floats
from .symbols import beat_string, ramp, usual_rr_s

_RECENT_S = 30


class Window(NamedTuple):
    """The clean intervals of a stretch of signal, in order."""

    rr_s: Floats
    ventricular: NDArray[np.bool_]
    """Of the beat that ends each."""


class Feature(NamedTuple):
    value: float
    unit: str
    instability: bool = False
    """More of it may raise a risk, but never lower one."""


def features(window: Window) -> dict[str, Feature]:
    usual_s = usual_rr_s(window.rr_s)
    recent = np.cumsum(window.rr_s) > window.rr_s.sum() - _RECENT_S
    return _ectopy(window, usual_s, recent) | _rhythm(window, usual_s, recent)


def _ectopy(window: Window, usual_s: Floats, recent: NDArray[np.bool_]) -> dict[str, Feature]:
    """Soft counts of words of the beat alphabet, and how early their beats come."""
    rr_s, is_ventricular = window
    ventricular, early, late = beat_string(rr_s, usual_s, is_ventricular).T[:3]
    share, minutes, recent_minutes = rr_s / usual_s, rr_s.sum() / 60, rr_s[recent].sum() / 60
    per_min = {
        "early beats": early.sum() / minutes,
        "very early beats": ramp(share, 0.75, 0.6) @ (1 - ventricular) / minutes,
        "early beats lately": early[recent].sum() / recent_minutes,
        "early beats in pairs": early[:-1] @ early[1:] / minutes,
        "early beats with a pause": early[:-1] @ late[1:] / minutes,
        "early beats in bigeminy": early[:-2] @ early[2:] / minutes,
        "late beats": late.sum() / minutes,
        "ventricular beats": ventricular.sum() / minutes,
        "ventricular beats lately": ventricular[recent].sum() / recent_minutes,
        "ventricular couplets": ventricular[:-1] @ ventricular[1:] / minutes,
        "ventricular beats in bigeminy": ventricular[:-2] @ ventricular[2:] / minutes,
    }
    found = {name: Feature(count, "/min", True) for name, count in per_min.items()}
    for name, beats in (("early", early > 0.5), ("ventricular", is_ventricular)):
        spread_s = rr_s[beats].std() if beats.any() else 0.0
        found[f"spread of {name} coupling"] = Feature(1000 * spread_s, " ms", True)
    for name, beats in (("conducted", ~is_ventricular), ("ventricular", is_ventricular)):
        prematurity = 1 - share[beats].min(initial=1)
        found[f"greatest {name} prematurity"] = Feature(100 * prematurity, "%", True)
    return found


def _rhythm(window: Window, usual_s: Floats, recent: NDArray[np.bool_]) -> dict[str, Feature]:
    rr_s, per_min = window.rr_s, 60 / usual_s
    rate, lately = 60 / rr_s.mean(), 60 / rr_s[recent].mean()
    changes = np.abs(np.diff(np.log(rr_s)))
    on_time = (np.abs(rr_s / usual_s - 1) < 0.12) & ~window.ventricular
    between_on_time = changes[on_time[1:] & on_time[:-1]]
    sinus_changes = between_on_time if len(between_on_time) > 4 else changes
    return {
        "swing of the rate": Feature(100 * per_min.std() / rate, "%", True),
        "heart rate": Feature(rate, "/min"),
        "heart rate lately": Feature(lately, "/min"),
        "change of the rate": Feature(lately - 60 / rr_s[: len(rr_s) // 3].mean(), "/min"),
        "slowest rate": Feature(per_min.min(), "/min"),
        "fastest rate": Feature(per_min.max(), "/min"),
        "sinus variability": Feature(100 * sinus_changes.mean(), "%"),
        "median beat-to-beat change": Feature(100 * np.sort(changes)[len(changes) // 2], "%"),
        "irregular intervals": Feature(100 * float(np.mean(changes > 0.08)), "%"),
    }
