"""The nine-symbol automata, over ECG and acceleration, that a hospital learns for itself."""

from collections import deque
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ValidationError

from wardbeat.engine import QUALITY, Motion, Samples, Step

from . import LEAST_SIGNAL_S, WINDOW_S, Floats
from .automaton import AutomatonPair
from .curves import Risk, greatest
from .symbols import SYMBOLS_PER_S, WAVEFORM_SYMBOLS, ecg_levels, waveform_string

_NOTHING = np.zeros(0, np.float32)


class Levels(NamedTuple):
    """What a string is made from, in a fraction of its memory."""

    ecg: Floats
    activity_g: Floats


class Waveforms:
    """The last two minutes of the first usable lead, and of the acceleration's magnitude."""

    def __init__(self) -> None:
        self._ecg_mv: deque[Samples] = deque(maxlen=WINDOW_S)
        self._magnitude_g: deque[Samples] = deque(maxlen=WINDOW_S)

    def add(self, step: Step) -> None:
        leads = zip(step.ecg(), step[QUALITY].usable, strict=True)
        whole = (lead for lead, usable in leads if usable and np.isfinite(lead).all())
        self._ecg_mv.append(next(whole, _NOTHING).copy())
        self._magnitude_g.append(_magnitude_g(step.motion) if step.motion else _NOTHING)

    def levels(self) -> Levels | None:
        """None unless there is enough of both."""
        ecg_mv = np.concatenate(self._ecg_mv, dtype=float)
        magnitude_g = np.concatenate(self._magnitude_g, dtype=float)
        seconds = sum(len(second) > 0 for second in self._ecg_mv)
        count = min(seconds * SYMBOLS_PER_S, len(magnitude_g))
        if count < LEAST_SIGNAL_S * SYMBOLS_PER_S:
            return None
        activity_g = np.abs(magnitude_g - magnitude_g.mean())
        return Levels(ecg_levels(ecg_mv)[-count:], activity_g[-count:])


def _magnitude_g(motion: Motion) -> Samples:
    """One sample for each symbol. A sensor that is switched off sends zeros."""
    every = motion.rate_hz / SYMBOLS_PER_S
    picked = motion.samples[:, np.arange(0, motion.samples.shape[1] - 1e-6, every).astype(int)]
    magnitude: Samples = np.sqrt(np.square(picked).sum(axis=0))
    return magnitude[magnitude > 0]


class OwnAutomata(BaseModel, allow_inf_nan=False, defer_build=True):
    contrast: AutomatonPair
    slope: float
    intercept: float
    """With the slope, it turns the log likelihood ratio per symbol into log odds."""
    validation_auc: float

    def risk(self, levels: Levels) -> Risk:
        string = waveform_string(*levels)
        log_odds = self.intercept + self.slope * self.contrast.log_ratio(string) / len(string)
        words = self.contrast.word_contributions(string)
        patterns = (
            " ".join(WAVEFORM_SYMBOLS[symbol] for symbol in word)
            + (" (raises)" if words[word] > 0 else " (lowers)")
            for word in greatest(words)
        )
        return Risk.of(float(log_odds), patterns)


def load_automata(path: Path) -> OwnAutomata:
    """Raises ValueError. A file that was replaced is read anew."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}; make one with `wardbeat train early_warning`")
    return _read(path, path.stat().st_mtime_ns)


@lru_cache(16)
def _read(path: Path, _modified_ns: int) -> OwnAutomata:
    foreign = ValueError(f"{path} holds no automata; make them with `wardbeat train early_warning`")
    try:
        automata = OwnAutomata.model_validate_json(path.read_bytes())
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    except ValidationError:
        raise foreign from None
    if any(len(each.chances[0]) != len(WAVEFORM_SYMBOLS) for _, each in automata.contrast):
        raise foreign
    return automata
