"""Measure the default detectors on the test splits, for docs/accuracy.md and the denoising card.

    python benchmarks/accuracy.py DATA

DATA holds the public databases, each with a RECORDS.csv. Needs the peers extra.
"""

import argparse
import os
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import denoising
import numpy as np
import peers
import strips
from pages import DOCS, table, write_tables

from wardbeat.adapters.evaluation.batch import Unscored, score_record
from wardbeat.adapters.evaluation.counts import DetectionCounts
from wardbeat.adapters.evaluation.folder import Record, list_records
from wardbeat.adapters.evaluation.mixing import AddedMotion, Noise
from wardbeat.adapters.evaluation.record_evaluation import Conditions
from wardbeat.adapters.evaluation.summary import summarise
from wardbeat.engine import Profile, WardbeatError

ROOT = Path(__file__).parents[1]

HEADINGS = ("Task", "Data", "Measured")
BEAT_DATABASES = ("mitdb", "svdb")
NOISES = {
    "electrode motion at 4 dB": ("em", 4),
    "electrode motion at 0 dB": ("em", 0),
    "muscle noise at 4 dB": ("ma", 4),
    "baseline wander at 4 dB": ("bw", 4),
}
DENOISERS = {"remove_baseline": "bw", "remove_noise": "ma"}
"""Each setting of the beat plugin, and the noise that it is meant for."""
STILL_FROM_S = 38 * 60

Summaries = dict[str, dict[str, Any]]


def plan(data: Path) -> dict[str, tuple[list[Record], Conditions]]:
    """Each run by name, the long ones first so that the processes finish together."""

    def test(database: str) -> list[Record]:
        return list_records(data / database, "test")

    def noise(kind: str, snr_db: float) -> Noise:
        return Noise.read(data / "nstdb" / kind, denoising.NOISE_TEST_FROM_S, snr_db)

    default = Profile.load()
    af, beat, quality = (default.only(name) for name in ("af", "beat", "noise_quality"))
    runs = {
        "nsrdb": (test("nsrdb"), Conditions()),
        **{name: (test(name), Conditions(af)) for name in ("ltafdb", "afdb")},
        "cinc2017": (test("cinc2017")[::2], Conditions(af)),
        **{
            name: (test(name), Conditions())
            for name in (*BEAT_DATABASES, "vfdb", "cinc2015", "exercise")
        },
        "cinc2015 pulse": (test("cinc2015"), Conditions(pulse_from=data / "cinc2015-pulse")),
        "cudb": (list_records(data / "cudb"), Conditions(default.only("vf_vt"))),
        "em 6": (test("mitdb")[::2], Conditions(beat, noise=noise("em", 6))),
    }
    for name, mix in NOISES.items():
        runs[name] = (test("mitdb")[::2], Conditions(quality, noise=noise(*mix)))
    for setting, kind in DENOISERS.items():
        for on in (False, True):
            profile = beat.with_plugin("beat", settings={setting: on})
            conditions = Conditions(profile, lead="MLII", noise=noise(kind, 6))
            runs[f"{setting} {on}"] = (test("mitdb")[::7], conditions)
    rapid_af = list_records(data / "mitdb", "test", ["202"])
    still = AddedMotion.read(data / "holter-activity" / "accelerometer", STILL_FROM_S)
    runs["still"] = (rapid_af, Conditions(motion=still))
    runs["running"] = (rapid_af, Conditions(motion=AddedMotion.read(data / "exercise/s4_run", 0)))
    return runs


def measure(data: Path, cache: Path, most: int | None, jobs: int) -> dict[str, str]:
    """The tables, by name."""
    runs = {name: (records[:most], how) for name, (records, how) in plan(data).items()}
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        ours = {
            name: [pool.submit(score_record, record, conditions) for record in records]
            for name, (records, conditions) in runs.items()
        }
        theirs = {
            (peer, name): [pool.submit(peers.score_peer, peer, r, cache) for r in runs[name][0]]
            for peer in peers.PACKAGES
            for name in BEAT_DATABASES
        }
        denoised = [pool.submit(denoising.measure, r, data / "nstdb") for r in runs["mitdb"][0]]
        summaries = {}
        for name, futures in ours.items():
            scores = [future.result() for future in futures]
            if unscored := [score for score in scores if isinstance(score, Unscored)]:
                pool.shutdown(cancel_futures=True)
                raise WardbeatError(f"{name}, record {unscored[0].record}: {unscored[0].cause}")
            summaries[name] = summarise(scores)
            if name in BEAT_DATABASES:
                summaries[name]["s"] = {s.record: s.counts["s"] for s in scores if "s" in s.counts}
            print(f"Scored {name}", file=sys.stderr)
        counts = {
            key: sum((f.result() for f in futures), DetectionCounts())
            for key, futures in theirs.items()
        }
        return {
            "defaults": table(HEADINGS, [*default_rows(summaries), *strips.rows(data)]),
            "peers": peer_table(summaries, counts),
            "denoising": denoising_tables(summaries, [future.result() for future in denoised]),
        }


def default_rows(runs: Summaries) -> Iterable[tuple[str, str, str]]:
    for task, title, names in (
        ("qrs", "QRS F1", BEAT_DATABASES),
        ("v", "V F1", BEAT_DATABASES),
        ("s", "S F1", BEAT_DATABASES),
        ("af_duration", "AF F1 by duration", ("mitdb", "afdb", "ltafdb")),
        ("afl_duration", "Flutter F1 by duration", ("mitdb",)),
        ("av_block_duration", "AV block F1 by duration, in one patient", ("mitdb",)),
    ):
        for name in names:
            source = f"`{name}`" + (", from its beats" if name.endswith("afdb") else "")
            yield title, source, shares(gross(runs[name], task))
    yield from supraventricular_rows(runs)
    hand_held = gross(runs["cinc2017"], "af_duration")
    yield "AF F1 by duration", "Half of `cinc2017`, hand-held strips", shares(hand_held)
    yield from ventricular_rows(runs)
    for name in NOISES:
        found = gross(runs[name], "noise_duration")
        yield "Noise by duration", f"Half of `mitdb`, {name}", shares(found)
    whole, noisy = (gross(runs["em 6"], task) for task in ("qrs", "qrs_in_noise"))
    measured = f"{shares(whole)}; {number(noisy['f1'])} in the noisy minutes alone"
    yield "QRS F1", "Half of `mitdb`, electrode motion at 6 dB", measured
    yield from alert_rows(runs)


def supraventricular_rows(runs: Summaries) -> Iterable[tuple[str, str, str]]:
    """One patient holds three quarters of the S beats in mitdb's test split."""
    others = (counts for record, counts in runs["mitdb"]["s"].items() if record != "232")
    yield "S F1", "`mitdb` without 232", shares(sum(others, DetectionCounts()).figures())
    for name in BEAT_DATABASES:
        patients = [each for each in runs[name]["s"].values() if each.found + each.missed >= 10]
        mean = np.mean([each.figures()["f1"] or 0 for each in patients])
        source = f"`{name}`, the {len(patients)} with 10 S beats or more"
        yield "S F1, mean over patients", source, number(float(mean))


def ventricular_rows(runs: Summaries) -> Iterable[tuple[str, str, str]]:
    for name, source in (("vfdb", "`vfdb`"), ("cudb", "`cudb`, which the model was trained on")):
        vf = gross(runs[name], "vf_episodes")
        prompt, hourly = (
            vf.get("percent_alerted_within_10_s", 0),
            vf["false"] * 3600 / runs[name]["scored_s"],
        )
        measured = (
            f"{vf['found']} of {vf['found'] + vf['missed']}; {prompt:.0f}% within 10 s; "
            f"{hourly:.2f} false an hour"
        )
        yield "VF of 10 s or more", source, measured
    for name, signals in (("cinc2015", "ECG alone"), ("cinc2015 pulse", "with pulse")):
        icu = runs[name]
        grave = [gross(icu, f"{alarm}_alarms") for alarm in ("asystole", "ventricular_flutter_fib")]
        missed, found = (sum(figures[count] for figures in grave) for count in ("missed", "found"))
        score = number(icu["challenge_score"])
        measured = f"{score}; {missed} of {found + missed} true asystole or VF missed"
        yield "ICU alarms, challenge score", f"`cinc2015`, {signals}", measured


def alert_rows(runs: Summaries) -> Iterable[tuple[str, str, str]]:
    found = runs["exercise"]["findings"]
    high = sum(amount["alerts_by_priority"].get("high", 0) for amount in found.values())
    atrial = sum(
        sum(found.get(kind, {}).get("alerts_by_priority", {}).values())
        for kind in ("supraventricular_tachycardia", "atrial_fibrillation", "atrial_flutter")
    )
    source = f"`exercise`, {runs['exercise']['scored_s'] / 60:.0f} minutes"
    yield "Exercise", source, f"{high} high alerts; {atrial} for SVT, AF or flutter"

    healthy = runs["nsrdb"]
    urgent = sum(
        amount["alerts_by_priority"].get(priority, 0)
        for amount in healthy["findings"].values()
        for priority in ("medium", "high")
    )
    daily = urgent * 86400 / healthy["scored_s"]
    source = "`nsrdb`, from its beats"
    yield "Medium or high rhythm alerts a day", source, f"{daily:.2f}"

    for name in ("still", "running"):
        found = {kind: each for kind, each in runs[name]["findings"].items() if "rvr" in kind}
        measured = "; ".join(f"`{k}` for {v['duration_s']:.0f} s" for k, v in found.items())
        source = "`mitdb` 202, with another person's motion"
        yield f"Rapid AF, {name}", source, measured or "nothing"


def peer_table(runs: Summaries, counts: dict[tuple[str, str], DetectionCounts]) -> str:
    rows = [("wardbeat", *(shares(gross(runs[name], "qrs")) for name in BEAT_DATABASES))]
    for peer, package in peers.PACKAGES.items():
        figures = (shares(counts[peer, name].figures()) for name in BEAT_DATABASES)
        rows.append((f"{peer} ({package} {version(package)})", *figures))
    return table(("QRS F1", *(f"`{name}`" for name in BEAT_DATABASES)), rows)


def denoising_tables(runs: Summaries, records: list[dict[str, tuple[float, ...]]]) -> str:
    signal = (
        (method, *(f"{x:+.1f}" for x in np.median([each[method] for each in records], axis=0)))
        for method in denoising.METHODS
    )
    detection = (
        (
            f"`{setting}`",
            f"`{kind}` at 6 dB",
            *(number(gross(runs[f"{setting} {on}"], "qrs")["f1"]) for on in (False, True)),
        )
        for setting, kind in DENOISERS.items()
    )
    headings = ("Method", "SNR gain, wander (dB)", "SNR gain, muscle (dB)", "QRS width (ms)")
    return "\n\n".join(
        (table(headings, signal), table(("Setting", "Noise", "QRS F1, off", "On"), detection))
    )


def gross(summary: dict[str, Any], task: str) -> dict[str, Any]:
    return summary["gross"].get(task) or DetectionCounts().figures()


def shares(figures: dict[str, Any]) -> str:
    f1, se, ppv = (number(figures[key]) for key in ("f1", "sensitivity", "positive_predictivity"))
    return f"{f1} (Se {se}, +P {ppv})"


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="folder of databases")
    parser.add_argument("--cache", type=Path, default=ROOT / "build/peers", help="for peers' beats")
    parser.add_argument("--jobs", type=int, default=2, help="processes to use")
    parser.add_argument("--most", type=int, help="try this many records a run, and write nothing")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    try:
        tables = measure(options.data, options.cache, options.most, options.jobs)
    except WardbeatError as error:
        sys.exit(str(error))
    print(*tables.values(), sep="\n\n")
    if options.most is None:
        write_tables(ROOT / "models/denoise/CARD.md", {"denoising": tables.pop("denoising")})
        write_tables(DOCS / "accuracy.md", tables)


if __name__ == "__main__":
    main()
