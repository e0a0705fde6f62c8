"""Score VF on patients that the model has not seen. cudb has no test split to do it with.

python benchmarks/cross_validate_vf.py DATA OUT
"""

from pathlib import Path
from typing import Annotated
from unittest.mock import patch

import typer

from wardbeat.engine import ECG_RATE_HZ, OnnxModel
from wardbeat.models import vf
from wardbeat.models.common.training import per_second
from wardbeat.models.common.training.corpus import FOLDS, Record, records
from wardbeat.models.common.training.detectors import analyse
from wardbeat.models.vf.training.train import STEPS, WIDTHS, examples_by_fold

_SHORTEST_S = _IN_TIME_S = 10


def cross_validate(
    data: Annotated[Path, typer.Argument(help="Folder of databases.")],
    out: Annotated[Path, typer.Argument(help="Folder for the fold models, reused if present.")],
    seed: int = 0,
    steps: Annotated[int | None, typer.Option(help="Train for less long than usual.")] = None,
) -> None:
    """Train without each fold, and run the streaming pipeline on that fold's records."""
    out.mkdir(parents=True, exist_ok=True)
    paths = [out / f"vf-without-fold-{fold}.onnx" for fold in range(FOLDS)]
    if not all(path.is_file() for path in paths):
        folds = list(examples_by_fold(data, seed))
        for left_out, path in enumerate(paths):
            examples = per_second.Examples.joined(folds[:left_out] + folds[left_out + 1 :])
            per_second.fit(examples, WIDTHS, steps or STEPS, seed, path)
    for database in ("cudb", "vfdb"):
        delays_s: list[float] = []
        false, hours = 0, 0.0
        for record in records(data, database):
            with patch.object(vf, "MODEL", OnnxModel(paths[record.fold])):
                record_delays_s, record_false = _score(record)
            if record_delays_s or record_false:
                shown = ", ".join(f"{delay_s:.0f}" for delay_s in record_delays_s)
                print(f"{record.name}: seconds to alert [{shown}], {record_false} false")
            delays_s += record_delays_s
            false += record_false
            hours += record.ecg.shape[1] / ECG_RATE_HZ / 3600
        found = sum(delay_s < float("inf") for delay_s in delays_s)
        in_time = sum(delay_s <= _IN_TIME_S for delay_s in delays_s)
        print(
            f"{database}: {found} of {len(delays_s)} found, {in_time} within {_IN_TIME_S} s, "
            f"{false} false in {hours:.1f} h"
        )


def _score(record: Record) -> tuple[list[float], int]:
    """The time to alert for each VF that is long enough, and the number of false episodes."""
    results = analyse([f"ECG{row}" for row in range(len(record.ecg))], record.ecg, "vf_vt")
    predicted = [
        (episode.start_s, episode.end_s or results.duration_s, episode.detected_s)
        for episode in results.episodes
        if episode.kind.name == "ventricular_fibrillation"
    ]
    delays_s, true = [], set()
    for name, start_s, end_s in record.rhythms:
        if name == "VF":
            touching = [call for call in predicted if call[0] < end_s and call[1] > start_s]
            true.update(touching)
            if min(end_s, results.duration_s) - start_s >= _SHORTEST_S:
                detected_s = min((call[2] for call in touching), default=float("inf"))
                delays_s.append(max(detected_s - start_s, 0.0))
    return delays_s, len(predicted) - len(true)


if __name__ == "__main__":
    typer.run(cross_validate)
