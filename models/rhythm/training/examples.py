"""The labelled strips of the 2017 challenge, as the plugin would meet them."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pywt

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.training.corpus import records
from wardbeat.models.common.training.detectors import observe

from ..strip import NEEDS, AnalysedStrip, StripBuffer

logger = logging.getLogger(__name__)

_LABELS = "NAO~"
"""In the order of the model's classes."""
_WAVELET, _LEVELS = "db8", 8


class Example(NamedTuple):
    strip: AnalysedStrip
    label: int
    fold: int


def examples(data: Path) -> list[Example]:
    found = []
    for record in records(data, "cinc2017"):
        label = _LABELS.index(record.row["label"])
        found.append(Example(_strip(record.ecg[0]), label, record.fold))
        if len(found) % 500 == 0:
            logger.info("%d strips analysed", len(found))
    return found


def denoised(raw: list[Example], validation_fold: int) -> list[Example]:
    """The detectors are the slow part, so they run again only on the fold that will be judged."""
    found = []
    for strip, label, fold in raw:
        lead = _wavelet_denoised(strip.ecg[0])
        cleaned = _strip(lead) if fold == validation_fold else replace(strip, ecg=lead[None])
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


def _strip(lead: Samples) -> AnalysedStrip:
    buffer = StripBuffer()
    observe(["I"], lead[None], NEEDS, buffer.add)
    return buffer.cut(len(lead) / ECG_RATE_HZ)
