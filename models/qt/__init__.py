"""QRS onset, QRS end and T end on a median beat, and QT beat by beat. See CARD.md."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, OnnxModel, Samples, weights_fingerprint
from wardbeat.models.common.median_beat import Positions, cut, unit_vectors

MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))
FINGERPRINT = weights_fingerprint(MODEL.path)

SPAN = np.arange(-80, 240)
"""The samples around a beat that the network sees."""
SPAN_S = SPAN / ECG_RATE_HZ

_T_WAVE = np.arange(30, 110, 4)
_STRETCHES = np.linspace(0.8, 1.2, 81)
_PAST_T_END_S = 0.03
_LEAST_FIT = 0.7


class Boundaries(NamedTuple):
    """Seconds from the moment by which the beats were laid over each other."""

    qrs_onset_s: float
    qrs_end_s: float
    t_end_s: float
    uncertainty_s: float
    """Half the range in which the network expects the T end two times in three."""
    paced: float
    """The probability that a pacemaker drives the ventricles."""


def clearest_leads(ecg: Samples, at: Positions) -> Positions:
    """The one or two rows whose T waves stand out most from their noise."""
    waves = cut(ecg, at, _T_WAVE)
    mean = waves.mean(axis=0)
    noise_mv = np.abs(waves - mean).mean(axis=(0, 2)) + 0.01
    return np.sort(np.argsort(-np.ptp(mean, axis=1) / noise_mv)[:2])


def delineate(beat: Samples, next_beat_s: float, model: OnnxModel = MODEL) -> Boundaries:
    """One lead gets its own boundaries. Two get those of the heartbeat as they show it."""
    pair = beat[[0, -1]]
    views = np.stack([pair, -pair])
    context = np.array([[next_beat_s, len(beat) > 1]], np.float32)
    probabilities, paced = model.run({"pairs": views, "context": context})
    onset, end, t_end = probabilities.mean(axis=0).cumsum(axis=1)
    edges_s = SPAN_S + 0.5 / ECG_RATE_HZ
    early_s, t_end_s, late_s = np.interp([0.16, 0.5, 0.84], t_end, edges_s).tolist()
    onset_s, end_s = (float(np.interp(0.5, each, edges_s)) for each in (onset, end))
    return Boundaries(onset_s, end_s, t_end_s, (late_s - early_s) / 2, float(paced.mean()))


def stretched_t_ends_s(
    beats: Samples, template: Samples, boundaries: Boundaries
) -> NDArray[np.float64]:
    """Each beat's T end, from the stretch of the template's ST-T that fits it; NaN if none does."""
    start_s, end_s = boundaries.qrs_end_s, boundaries.t_end_s
    inside = (start_s < SPAN_S) & (end_s + _PAST_T_END_S > SPAN_S)
    sources_s = start_s + (SPAN_S[inside] - start_s) / _STRETCHES[:, np.newaxis]
    stretched = np.stack([np.interp(sources_s, SPAN_S, lead) for lead in template], axis=1)
    seen, expected = (unit_vectors(_without_slope(x)) for x in (beats[..., inside], stretched))
    fits = seen @ expected.T
    best = fits.argmax(axis=1)
    found = (fits.max(axis=1) > _LEAST_FIT) & (best > 0) & (best < len(_STRETCHES) - 1)
    return np.where(found, start_s + (end_s - start_s) * _STRETCHES[best], np.nan)


def _without_slope(waves: Samples) -> Samples:
    """What is left of the baseline's wander is nearly straight across one T wave."""
    ramp = np.linspace(-1, 1, waves.shape[-1])
    return np.asarray(waves - (waves @ ramp / (ramp @ ramp))[..., np.newaxis] * ramp, np.float32)
