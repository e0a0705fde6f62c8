"""Learns the nine-symbol automata from a hospital's own ECG and acceleration.

The recordings need no annotations: the `rvr_low_activity` detector marks the events in them.
"""

import csv
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from wardbeat.engine import QUALITY, Analysis, Channel, Detector, Host, Profile, Step, WardbeatError
from wardbeat.models.common.training.corpus import FOLDS

from .. import HORIZON_S, Floats
from ..automaton import AutomatonPair
from ..symbols import waveform_string
from ..waveform import Levels, OwnAutomata, Waveforms
from . import learners
from .examples import GAPS_S, MOST_CONTROLS, gaps_to_onset_s
from .learners import Mask

FILE_NAME = "rvr_low_activity.json"

_START = datetime.fromtimestamp(0, UTC)
_PIECE_S = 600
_MV_PER_UNIT = {"v": 1e3, "mv": 1.0, "uv": 1e-3}
_G_PER_UNIT = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665, "m/s^2": 1 / 9.80665}


class _Example(NamedTuple):
    string: Floats
    patient: str
    before: bool
    minutes: float


def train_automata(folder: Path, out: Path, seed: int) -> None:
    rng, records = np.random.default_rng(seed), _patients_by_record(folder)
    drawn: list[_Example] = []
    for number, (record, patient) in enumerate(records.items(), 1):
        print(f"Analysing record {number} of {len(records)}", file=sys.stderr)
        drawn += _examples(folder / record, patient, rng)
    strings = [each.string for each in drawn]
    before = np.array([each.before for each in drawn], bool)
    folds = _folds(drawn)
    if min(len(set(folds[before])), len(set(folds[~before]))) < 2:
        raise WardbeatError(
            f"{folder} gives {before.sum()} clean windows before rapid AF at rest, and "
            f"{(~before).sum()} others. Each kind must come from several patients. Add recordings."
        )

    weights = learners.balanced([each.patient for each in drawn], before)

    def learn(training: Mask) -> AutomatonPair:
        return learners.learn_automata(
            strings, training, before, weights, learners.LONGEST_WAVEFORM_WORD
        )

    scores = learners.out_of_fold(
        folds,
        lambda training, validation: learners.log_ratios(learn(training), strings, validation),
    )
    slope, intercept = learners.calibrate(scores, before, np.array([e.minutes for e in drawn]))
    learned = OwnAutomata(
        contrast=learn(np.ones(len(drawn), bool)),
        slope=slope,
        intercept=intercept,
        validation_auc=roc_auc_score(before, scores),
    )
    path = (out / FILE_NAME).resolve()
    path.write_text(learned.model_dump_json())
    print(
        f"Learned from {before.sum()} windows before an onset and {(~before).sum()} others. "
        f"AUC on patients held out: {learned.validation_auc:.2f}, where chance gives 0.50."
    )
    if not slope:
        print("The automata foresee nothing, so their risk is a constant. Add recordings.")
    print(f"To use them: wardbeat plugins set early_warning automata={path} --ward WARD")


def _patients_by_record(folder: Path) -> dict[str, str]:
    """Each record is a patient, unless a RECORDS.csv gives subjects or keeps some for testing."""
    listing = folder / "RECORDS.csv"
    if not listing.is_file():
        return {path.stem: path.stem for path in sorted(folder.glob("[!.]*.hea"))}
    lines = listing.read_text("utf-8-sig", "replace").splitlines() or [""]
    reader = csv.DictReader(lines, restval="", delimiter=";" if ";" in lines[0] else ",")
    rows = [{name.strip().lower(): v.strip() for name, v in row.items() if name} for row in reader]
    if not rows or "record" not in rows[0]:
        raise WardbeatError(f"{listing} lists no record. Give it a column named record.")
    return {
        row["record"]: row.get("subject") or row["record"]
        for row in rows
        if row["record"] and row.get("split", "train").lower() == "train"
    }


def _folds(drawn: list[_Example]) -> NDArray[np.int_]:
    """Patients with an onset are dealt first, so that they spread over the folds."""
    patients = list(dict.fromkeys(e.patient for e in sorted(drawn, key=lambda e: not e.before)))
    return np.array([patients.index(each.patient) % FOLDS for each in drawn], int)


def _examples(record: Path, patient: str, rng: np.random.Generator) -> list[_Example]:
    seen: list[tuple[float, Levels]] = []

    class Recorder(Detector):
        name = "recorder"
        needs = (QUALITY,)
        waveforms = Waveforms()

        def process(self, step: Step) -> None:
            self.waveforms.add(step)
            if step.measurements_due and (levels := self.waveforms.levels()):
                seen.append((step.end_s, levels))

    profile = Profile.load().only("rvr_low_activity", Recorder.name)
    analysis = Analysis(profile, detectors=[*Host().detectors.values(), Recorder])
    for channels in _pieces(record):
        analysis.feed(channels)
    episodes = analysis.finish().episodes
    if failed := [each.plugin for each in episodes if each.kind.name == "plugin_failed"]:
        raise WardbeatError(f"Plugin {failed[0]} failed on {record}. Leave that record out.")
    events = [(e.start_s, e.end_s) for e in episodes if e.kind.name == "af_rvr_low_activity"]
    stretches = np.array(events, float).reshape(-1, 2)
    gaps_s = gaps_to_onset_s(np.array([end_s for end_s, _ in seen]), stretches, stretches[:, 0])
    before = np.flatnonzero((gaps_s >= GAPS_S[0]) & (gaps_s <= HORIZON_S))
    others = np.flatnonzero(gaps_s > HORIZON_S)
    controls = rng.permutation(others)[:MOST_CONTROLS]
    return [_Example(waveform_string(*seen[at][1]), patient, True, 1) for at in before] + [
        _Example(waveform_string(*seen[at][1]), patient, False, len(others) / len(controls))
        for at in controls
    ]


def _pieces(record: Path) -> Iterator[list[Channel]]:
    try:
        header = wfdb.rdheader(str(record))
        size = round(_PIECE_S * header.fs)
        for first in range(0, header.sig_len, size):
            stop = min(first + size, header.sig_len)
            piece = wfdb.rdrecord(str(record), first, stop, smooth_frames=False)
            yield _channels(record, piece, _START + timedelta(seconds=first / header.fs))
    except WardbeatError:
        raise
    except Exception:  # The library has no error type of its own.
        raise WardbeatError(f"Cannot read {record} as a WFDB record. Copy it again.") from None


def _channels(record: Path, piece: wfdb.Record, start: datetime) -> list[Channel]:
    """Signals are told apart by their units, and any in another unit is left out."""
    signals = list(zip(piece.units, piece.samps_per_frame, piece.e_p_signal, strict=True))
    leads, axes = (
        [
            (piece.fs * per_frame, start, np.asarray(scales[unit.lower()] * samples, np.float32))
            for unit, per_frame, samples in signals
            if unit.lower() in scales
        ]
        for scales in (_MV_PER_UNIT, _G_PER_UNIT)
    )
    if not leads or not 1 <= len(axes) <= 3:
        raise WardbeatError(
            f"{record} needs both ECG, in V, mV or uV, and one to three axes of acceleration, in "
            "g, mg or m/s2. Correct the units in its header, or leave it out."
        )
    return [Channel("ecg", f"lead {number}", *lead) for number, lead in enumerate(leads)] + [
        Channel("accelerometer", name, *axis) for name, axis in zip("XYZ", axes, strict=False)
    ]
