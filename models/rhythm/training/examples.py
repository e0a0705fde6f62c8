"""The labelled strips of the 2017 challenge, as the plugin would meet them."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pywt

from wardbeat.engine import ECG_RATE_HZ, Analysis, Channel, Detector, Host, Profile, Samples, Step
from wardbeat.models.common.training.corpus import records

from ..strip import NEEDS, Strip, Tape

logger = logging.getLogger(__name__)

_LABELS = "NAO~"
"""In the order of the model's classes."""
_WAVELET, _LEVELS = "db8", 8


class Example(NamedTuple):
    strip: Strip
    label: int
    fold: int


def examples(data: Path) -> list[Example]:
    record_strip, found = _recorder(), []
    for record in records(data, "cinc2017"):
        label = _LABELS.index(record.row["label"])
        found.append(Example(record_strip(record.ecg[0]), label, record.fold))
        if len(found) % 500 == 0:
            logger.info("%d strips analysed", len(found))
    return found


def denoised(raw: list[Example], judged_fold: int) -> list[Example]:
    """The detectors are the slow part, so they run again only on the fold that will be judged."""
    record_strip, found = _recorder(), []
    for strip, label, fold in raw:
        lead = _wavelet_denoised(strip.ecg[0])
        cleaned = record_strip(lead) if fold == judged_fold else replace(strip, ecg=lead[None])
        found.append(Example(cleaned, label, fold))
    return found


def _wavelet_denoised(lead: Samples) -> Samples:
    """Nguyen's wavelet and depth. Drop the drift, and shrink what is over 30 Hz (Donoho)."""
    # Mirroring lets the shortest strips reach that depth.
    margin = 4 * ECG_RATE_HZ
    mirrored = np.pad(np.nan_to_num(lead), margin, "symmetric")
    drift, *details = pywt.wavedec(mirrored, _WAVELET, level=_LEVELS)
    noise_mv = np.median(np.abs(details[-1])) / 0.6745
    threshold_mv = noise_mv * np.sqrt(2 * np.log(len(lead)))
    details[-2:] = [np.sign(d) * np.maximum(np.abs(d) - threshold_mv, 0) for d in details[-2:]]
    rebuilt = pywt.waverec([np.zeros_like(drift), *details], _WAVELET)
    return np.asarray(rebuilt[margin : margin + len(lead)], np.float32)


def _recorder() -> Callable[[Samples], Strip]:
    """A function that streams one lead through the installed detectors."""
    strips: list[Strip] = []
    tape = Tape()

    class Recorder(Detector):
        name = "recorder"
        needs = NEEDS

        def process(self, step: Step) -> None:
            tape.add(step)
            if step.final:
                strips.append(tape.cut(step.end_s))

    def record_strip(lead: Samples) -> Strip:
        nonlocal tape
        tape = Tape()
        analysis = Analysis(Profile().only(Recorder.name), detectors=detectors)
        analysis.feed([Channel("ecg", "I", ECG_RATE_HZ, datetime.fromtimestamp(0, UTC), lead)])
        analysis.finish()
        return strips.pop()

    detectors: list[type[Detector]] = [*Host().detectors.values(), Recorder]
    return record_strip
