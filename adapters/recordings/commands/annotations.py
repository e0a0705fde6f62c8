"""Findings as WFDB annotation files, for viewers and for scoring tools such as bxb."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from wardbeat.engine import Results, WardbeatError

from ..recording import Recording

_EXTENSION = "wbt"
_END_OF_FILE = b"\0\0"
# Gravest first, as a file has one rhythm at a time.
_RHYTHMS = {
    "ventricular_fibrillation": "(VF",
    "asystole": "(ASYS",
    "sustained_ventricular_tachycardia": "(VT",
    "ventricular_tachycardia": "(VT",
    "lead_off": "(NOISE",
    "noise": "(NOISE",
    "idioventricular_rhythm": "(IVR",
    "atrial_flutter": "(AFL",
    "atrial_fibrillation": "(AFIB",
    "supraventricular_tachycardia": "(SVTA",
    "ventricular_bigeminy": "(B",
    "ventricular_trigeminy": "(T",
    "paced_rhythm": "(P",
}


class AnnotationFolder:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names: Counter[str] = Counter()
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unwritable(error) from None

    def write(self, recording: Recording, results: Results) -> Path:
        import wfdb

        name = self._record_name(recording.path)
        path = self._folder / f"{name}.{_EXTENSION}"
        marks = [(time_s, "+", rhythm) for time_s, rhythm in _rhythm_changes(results)]
        marks += [(beat.time_s, beat.label, "") for beat in results.beats]
        marks.sort()
        try:
            if marks:
                wfdb.wrann(
                    name,
                    _EXTENSION,
                    np.array([round(time_s * recording.rate_hz) for time_s, _, _ in marks]),
                    symbol=[symbol for _, symbol, _ in marks],
                    aux_note=[note for _, _, note in marks],
                    fs=recording.rate_hz,
                    write_dir=str(self._folder),
                )
            else:
                # The library refuses to write a file with no annotation.
                path.write_bytes(_END_OF_FILE)
        except OSError as error:
            raise self._unwritable(error) from None
        return path

    def _record_name(self, path: Path) -> str:
        """A valid one, and one that no earlier file of this run has taken."""
        name = re.sub(r"[^-\w]", "_", path.stem)
        self._names[name] += 1
        return name if self._names[name] == 1 else f"{name}_{self._names[name]}"

    def _unwritable(self, error: OSError) -> WardbeatError:
        return WardbeatError(
            f"Cannot write to {self._folder}: {error.strerror}. Give --annotations another folder."
        )


def _rhythm_changes(results: Results) -> Iterator[tuple[float, str]]:
    edges = sorted(
        (time_s, episode.kind.name, change)
        for episode in results.episodes
        for time_s, change in ((episode.start_s, 1), (episode.end_s, -1))
        if episode.kind.name in _RHYTHMS and time_s is not None and time_s < results.duration_s
    )
    under_way: Counter[str] = Counter()
    current = "(N"
    for time_s, together in groupby(edges, key=lambda edge: edge[0]):
        for _, kind, change in together:
            under_way[kind] += change
        rhythm = next((note for kind, note in _RHYTHMS.items() if under_way[kind]), "(N")
        if rhythm != current:
            current = rhythm
            yield time_s, rhythm
