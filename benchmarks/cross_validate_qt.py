"""Score the QT delineator on patients that it has not seen, beside the wavelet method.

python benchmarks/cross_validate_qt.py DATA OUT
"""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from wardbeat.engine import ECG_RATE_HZ, OnnxModel
from wardbeat.models.common.training.corpus import FOLDS
from wardbeat.models.qt import SPAN_S, delineate, stretched_t_ends_s
from wardbeat.models.qt.training.annotated import AnnotatedBeats, read_annotated
from wardbeat.models.qt.training.train import STEPS, examples_for, fit, save

_WAVELET_SCALES_S = (0.02, 0.03, 0.04)
_LEAST_LOBE = 0.4
"""Of the larger lobe, for a T wave to count as biphasic."""


def cross_validate(
    data: Annotated[Path, typer.Argument(help="Folder of databases.")],
    out: Annotated[Path, typer.Argument(help="Folder for the fold models, reused if present.")],
    seed: int = 0,
    steps: Annotated[int, typer.Option(help="Train for less long than usual.")] = STEPS,
) -> None:
    """Train one delineator without each fold, and print its errors in ms, AF and pacing apart."""
    out.mkdir(parents=True, exist_ok=True)
    annotated = read_annotated(data, out)
    models = [out / f"qt-without-fold-{fold}.onnx" for fold in range(FOLDS)]
    if not all(model.is_file() for model in models):
        examples = examples_for(annotated, data, steps, seed)
        for fold, model in enumerate(models):
            save([fit([each for each in examples if each.fold != fold], steps, seed)], model)
    errors_s: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for each in annotated:
        if each.paced or each.fibrillating:
            continue
        for name, values in _errors_s(each, models[each.record.fold]).items():
            for group in _groups(each):
                errors_s[f"{group}, {name}"][each.record.name] += values
    for name, by_record in sorted(errors_s.items()):
        pooled = 1000 * np.concatenate(list(by_record.values()))
        within = 1000 * np.mean([np.std(values) for values in by_record.values() if values])
        print(
            f"{name}: {pooled.mean():.1f} +- {pooled.std():.1f}, within records {within:.1f}, "
            f"n = {len(pooled)}"
        )


def _groups(annotated: AnnotatedBeats) -> list[str]:
    if annotated.record.database == "qtdb":
        return ["qtdb"]
    by_form = f"ludb, any lead with a {_t_wave_form(annotated)} T wave"
    return [by_form, "ludb, lead II"] if annotated.leads == ("ii",) else [by_form]


def _t_wave_form(annotated: AnnotatedBeats) -> str:
    """By its lobes over and under the level at its marked end."""
    _, end_s, t_end_s = annotated.boundaries_s
    wave = annotated.median[0, (end_s + 0.3 * (t_end_s - end_s) < SPAN_S) & (t_end_s >= SPAN_S)]
    over, under = wave.max() - wave[-1], wave[-1] - wave.min()
    if min(over, under) > _LEAST_LOBE * max(over, under):
        return "biphasic"
    return "positive" if over > under else "negative"


def _errors_s(annotated: AnnotatedBeats, model: Path) -> dict[str, list[float]]:
    """For each beat in the QT Database, and for the mean beat in LUDB."""
    found = delineate(annotated.median, annotated.next_beat_s, OnnxModel(model))
    marks_s = annotated.marks_s
    if annotated.record.database == "ludb":
        marks_s = marks_s.mean(axis=0, keepdims=True)
    onset_s, end_s, t_end_s = marks_s.T
    errors_s = {
        "QRS onset": found.qrs_onset_s - onset_s,
        "QRS duration": found.qrs_end_s - found.qrs_onset_s - (end_s - onset_s),
        "QT": found.t_end_s - found.qrs_onset_s - (t_end_s - onset_s),
        "T end": found.t_end_s - t_end_s,
    }
    if annotated.record.database == "qtdb":
        stretched_s = stretched_t_ends_s(annotated.beats, annotated.median, found) - t_end_s
        errors_s["T end by stretching"] = stretched_s[~np.isnan(stretched_s)]
    for scale_s in _WAVELET_SCALES_S:
        errors_s[f"T end by a {scale_s} s wavelet"] = _wavelet_t_end_s(annotated, scale_s) - t_end_s
    return {name: values.tolist() for name, values in errors_s.items()}


def _wavelet_t_end_s(annotated: AnnotatedBeats, scale_s: float) -> float:
    """The modulus maximum of a Mexican hat's transform that follows the T wave's last lobe.

    It is given the marked QRS complex, and takes the lead with the larger T wave.
    """
    onset_s, end_s, _ = annotated.boundaries_s
    times = np.arange(-50, 51) / ECG_RATE_HZ / scale_s
    hat = (1 - times**2) * np.exp(-(times**2) / 2)
    outside = (onset_s > SPAN_S) | (end_s < SPAN_S)
    latest_s = min(0.45 * np.sqrt(annotated.next_beat_s), annotated.next_beat_s - 0.25)
    searched = (end_s + 0.06 < SPAN_S) & (max(latest_s, end_s + 0.1) > SPAN_S)
    transforms = np.array(
        [
            np.convolve(np.interp(SPAN_S, SPAN_S[outside], lead[outside]), hat, "same")
            for lead in annotated.median
        ]
    )
    lead, peak = np.unravel_index(np.abs(transforms * searched).argmax(), transforms.shape)
    wave = transforms[lead, peak:] * np.sign(transforms[lead, peak])
    turns = np.flatnonzero(np.diff(np.sign(np.diff(wave)))) + 1
    turns = np.append(
        turns[np.argmax(wave[turns] < 0) :] if len(turns) else [], [len(wave) - 1] * 2
    )
    first, second = turns[:2].astype(int)
    biphasic = wave[first] < -0.8 * wave[0]
    return float(SPAN_S[peak + (second if biphasic else first)])


if __name__ == "__main__":
    typer.run(cross_validate)
