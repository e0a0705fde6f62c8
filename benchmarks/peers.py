"""Published beat detectors, run on the first lead of a record and scored as wardbeat is."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import wfdb

from wardbeat.adapters.evaluation.beats import Comparison
from wardbeat.adapters.evaluation.counts import DetectionCounts
from wardbeat.adapters.evaluation.folder import Record
from wardbeat.adapters.evaluation.reference import read_reference
from wardbeat.engine import Span

PACKAGES = {"XQRS": "wfdb", "SleepECG": "sleepecg", "NeuroKit2": "neurokit2"}


def score_peer(peer: str, record: Record, cache: Path) -> DetectionCounts:
    """A peer's beats change only with its version, so they are kept."""
    kept = cache / f"{peer}-{version(PACKAGES[peer])}-{record.folder.name}-{record.name}.npy"
    if not kept.exists():
        signal = wfdb.rdrecord(str(record.folder / record.name), channels=[0])
        samples = _detect(peer, np.nan_to_num(signal.p_signal[:, 0]), signal.fs)
        cache.mkdir(parents=True, exist_ok=True)
        np.save(kept, np.sort(samples) / signal.fs)
    found_s = np.load(kept)
    comparison = Comparison(
        read_reference(record), found_s, ["N"] * len(found_s), [Span(0, np.inf)]
    )
    return comparison.counts()["qrs"]


def _detect(peer: str, ecg: np.ndarray, rate_hz: float) -> np.ndarray:
    if peer == "XQRS":
        from wfdb.processing import xqrs_detect

        return xqrs_detect(ecg, rate_hz, verbose=False)
    if peer == "SleepECG":
        from sleepecg import detect_heartbeats

        return detect_heartbeats(ecg, rate_hz)
    from neurokit2 import ecg_clean, ecg_peaks

    return ecg_peaks(ecg_clean(ecg, rate_hz), rate_hz)[1]["ECG_R_Peaks"]
