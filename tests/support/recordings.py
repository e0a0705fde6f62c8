"""Real signal to save in other formats, and the means to read a recording back whole."""

from datetime import UTC, datetime
from functools import cache

import numpy as np
import wfdb

from support import shared
from wardbeat.adapters.recordings import open_recording

START = datetime(2024, 5, 1, 12, tzinfo=UTC)


@cache
def real_ecg(seconds=10):
    """Two leads in mV at 360 Hz, in steps of 5 uV."""
    return wfdb.rdrecord(str(shared("data", "mitdb", "101")), sampto=seconds * 360).p_signal.T


def joined(pieces):
    channels = {}
    for piece in pieces:
        for channel in piece:
            channels.setdefault(channel.name, []).append(channel.samples)
    return {name: np.concatenate(parts) for name, parts in channels.items()}


def read(path, **options):
    """The recording, and all its samples by channel."""
    recording = open_recording(path, **options)
    return recording, joined(recording.chunks(7, START))


def assert_same(samples, expected, within=1e-4):
    np.testing.assert_allclose(samples, expected, rtol=0, atol=within)


def write_wfdb(folder, name, signals, *, fs=360, labels=("II", "V1"), units=None, **fields):
    count = len(labels)
    wfdb.wrsamp(
        name,
        fs,
        list(units or ["mV"] * count),
        list(labels),
        np.transpose(signals),
        fmt=[fields.pop("fmt", "16")] * count,
        adc_gain=[200] * count,
        baseline=[0] * count,
        write_dir=str(folder),
        **fields,
    )
    return folder / f"{name}.hea"


def write_csv(path, samples_mv, fs=360):
    rows = (f"{n / fs:.4f},{value:.3f}\n" for n, value in enumerate(samples_mv))
    path.write_text("time (s),II (mV)\n" + "".join(rows))
    return path
