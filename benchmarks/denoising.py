"""What each way of denoising does to the signal itself. Part of accuracy.py."""

from pathlib import Path

import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from wardbeat.adapters.evaluation.folder import Record
from wardbeat.adapters.evaluation.reference import read_reference
from wardbeat.engine import ECG_RATE_HZ
from wardbeat.models.common.training.augment import qrs_height
from wardbeat.models.common.training.corpus import read_ecg
from wardbeat.models.denoise import remove_baseline, remove_noise

SNR_DB = 12
NOISE_TEST_FROM_S = 1200

_LENGTH = 300 * ECG_RATE_HZ
_QRS = np.arange(-30, 31)
_FINER = 8


def _low_pass(ecg: np.ndarray) -> np.ndarray:
    return sosfiltfilt(butter(2, 25, fs=ECG_RATE_HZ, output="sos"), ecg)


METHODS = {
    "Wavelet baseline removal": remove_baseline,
    "Wavelet, then autoencoder": lambda ecg: remove_noise(remove_baseline(ecg)),
    "Wavelet, then 25 Hz low-pass": lambda ecg: _low_pass(remove_baseline(ecg)),
}


def measure(record: Record, nstdb: Path) -> dict[str, tuple[float, float, float]]:
    """By method: the gain in dB against wander and against muscle noise, and the QRS's widening.

    The truth is the record's first lead without its own baseline.
    """
    clean = remove_baseline(read_ecg(record.folder / record.name)[1][:1, :_LENGTH])
    wander, muscle = (_noise(nstdb / kind) * qrs_height(clean) for kind in ("bw", "ma"))
    reference = read_reference(record)
    at = np.rint(reference.beats_s[np.isin(reference.labels, ["N", "Q"])] * ECG_RATE_HZ).astype(int)
    at = at[(at > len(_QRS)) & (at < _LENGTH - len(_QRS))]
    return {
        name: (
            10 * np.log10(wander.var() / (method(clean + wander) - clean).var()),
            10 * np.log10(muscle.var() / (method(clean + muscle) - clean).var()),
            _width_ms(method(clean + muscle), at) - _width_ms(clean, at),
        )
        for name, method in METHODS.items()
    }


def _noise(path: Path) -> np.ndarray:
    """At `SNR_DB` for a QRS height of one, as nst counts it."""
    noise = read_ecg(path)[1][:1, NOISE_TEST_FROM_S * ECG_RATE_HZ :][:, :_LENGTH]
    level = np.sqrt(noise.reshape(-1, ECG_RATE_HZ).var(axis=1).mean())
    return (noise - noise.mean()) / level / np.sqrt(8) / 10 ** (SNR_DB / 20)


def _width_ms(ecg: np.ndarray, at: np.ndarray) -> float:
    """Of the mean beat, from its first to its last slope over a fifth of the steepest."""
    slopes = np.abs(resample_poly(np.diff(ecg[0, at[:, None] + _QRS].mean(axis=0)), _FINER, 1))
    return 1000 * np.ptp(np.flatnonzero(slopes > slopes.max() / 5)) / (_FINER * ECG_RATE_HZ)
