"""Fuzz the CSV reader. Needs `pip install atheris`.

python tests/recordings/fuzz.py CORPUS_FOLDER -max_total_time=600
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from itertools import islice
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["wardbeat"]):
    import wardbeat.adapters.recordings.readers.delimited.reader  # noqa: F401 - else imported late
    from wardbeat.adapters.recordings import open_recording
    from wardbeat.engine import WardbeatError

START = datetime(2024, 5, 1, tzinfo=UTC)
SEEDS = [
    "time (s),II (mV),ACC_X (g)\n0,0.1,1\n0.004,-0.2,1\n0.008,,1\n0.012,1.1,1\n",
    'Ward export\n\nZeit [ms];"V1 [µV]"\r\n0;1,5\r\n2;-300,25\r\n4;NaN\r\n10;900\r\n',
    "Timestamp\tECG (mV)\n2024-05-01T12:00:00.000Z\t0.5\n2024-05-01T12:00:00.008Z\t-0.5\n",
    "Name,x\nSample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n-104.5\n99.9\n950\n",
    "0.1\n0.2\n-0.9\n",
]


def read(path, raw):
    path.write_bytes(raw)
    options = {"fs": 250, "units": "mV"} if len(raw) % 2 else {}
    with suppress(WardbeatError):
        for channels in islice(open_recording(path, **options).chunks(1, START), 20):
            assert not any(np.isinf(channel.samples).any() for channel in channels)


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS):
        for encoding in ("utf-8", "utf-16"):
            (corpus / f"{number}.{encoding}").write_text(seed, encoding)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, partial(read, Path(folder, "ecg.csv")))
        atheris.Fuzz()
