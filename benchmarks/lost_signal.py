"""Measure what losing a fifth of the signal costs, and write it into docs/accuracy.md.

python benchmarks/lost_signal.py DATA

DATA holds vfdb and mitdb, each with a RECORDS.csv.
"""

import argparse
import os
import sys
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pages import DOCS, table, write_tables

from wardbeat.adapters.evaluation.counts import DetectionCounts
from wardbeat.adapters.evaluation.episodes import score_rhythms, span_of
from wardbeat.adapters.evaluation.folder import Record, list_records
from wardbeat.adapters.evaluation.mixing import pieces
from wardbeat.adapters.evaluation.reference import read_reference
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Analysis, RaisedAlert, Results, Span

MESSAGE_S, LOST_SHARE = 0.2, 0.2
PROMPT_S = 12


class Outcome(NamedTuple):
    results: Results
    counts: dict[str, DetectionCounts]


def analyse(record: Record, lost_share: float) -> Outcome:
    recording, analysis = open_recording(record.file("hea")), Analysis()
    messages = round(recording.duration_s / MESSAGE_S) + 1
    lost = np.random.default_rng(zlib.crc32(record.name.encode())).random(messages) < lost_share
    for channels in pieces(recording):
        for row, lead in enumerate(channels):
            times_s = lead.start.timestamp() + (np.arange(len(lead.samples)) + 0.5) / lead.rate_hz
            missing = lost[(times_s / MESSAGE_S).astype(int)]
            channels[row] = replace(lead, samples=np.where(missing, np.nan, lead.samples))
        analysis.feed(channels)
    results = analysis.finish()
    results.beats.clear()
    whole = Span(0, results.duration_s)
    return Outcome(results, score_rhythms(read_reference(record, None), results, whole))


def added_alerts(lossy: Results, whole: Results) -> list[RaisedAlert]:
    """Those whose episode meets none of its kind in the whole signal."""
    return [
        alert
        for alert in lossy.alerts
        if not any(
            episode.kind == alert.episode.kind and span_of(episode).touches(span_of(alert.episode))
            for episode in whole.episodes
        )
    ]


def heart_rate_errors(lossy: Results, whole: Results) -> list[float]:
    first, second = (
        {each.time_s: each.value for each in results.measurements if each.kind.name == "heart_rate"}
        for results in (lossy, whole)
    )
    return [abs(first[time_s] - second[time_s]) for time_s in first.keys() & second.keys()]


def total(outcomes: list[Outcome], task: str) -> DetectionCounts:
    return sum((each.counts.get(task, DetectionCounts()) for each in outcomes), DetectionCounts())


def ventricular_rows(lossy: list[Outcome]) -> dict[str, str]:
    vf = total(lossy, "vf_episodes")
    prompt = sum(delay_s <= PROMPT_S for delay_s in vf.delays_s)
    hours = sum(each.results.duration_s for each in lossy) / 3600
    return {
        "`vfdb`: VF of 10 s or more": (
            f"{vf.found} of {vf.found + vf.missed}; {prompt} within {PROMPT_S} s, the last after "
            f"{max(vf.delays_s, default=0):.0f} s; {vf.false / hours:.2f} false an hour"
        )
    }


def change_rows(lossy: list[Outcome], whole: list[Outcome]) -> dict[str, str]:
    def alerts(outcomes: list[Outcome]) -> str:
        counts = Counter(alert.priority for each in outcomes for alert in each.results.alerts)
        return "{high}, {medium} and {low}".format_map(counts)

    pairs = [(ours.results, theirs.results) for ours, theirs in zip(lossy, whole, strict=True)]
    added = [alert for pair in pairs for alert in added_alerts(*pair)]
    high = Counter(alert.episode.kind.name for alert in added if alert.priority == "high")
    errors = [error for pair in pairs for error in heart_rate_errors(*pair)]
    af, whole_af = (total(each, "af_duration").f1 or 0 for each in (lossy, whole))
    return {
        "`mitdb`: high alerts added": ", ".join(f"{n} `{k}`" for k, n in high.items()) or "0",
        "`mitdb`: technical alerts added": str(sum(each.episode.kind.technical for each in added)),
        "`mitdb`: high, medium and low alerts": f"{alerts(lossy)}; without loss {alerts(whole)}",
        "`mitdb`: AF F1 by duration": f"{af:.2f}, a change of {af - whole_af:+.2f}",
        "`mitdb`: change in a minute's heart rate": (
            "median {:.1f}/min; 95% under {:.1f}/min".format(*np.percentile(errors, [50, 95]))
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="folder of databases")
    parser.add_argument("--split", default="test", help="only the test split is written down")
    parser.add_argument("--jobs", type=int, default=2, help="processes to use")
    parser.add_argument("--most", type=int, help="try this many records, and write nothing")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:

        def run(database: str, lost_share: float) -> list[Outcome]:
            records = list_records(options.data / database, options.split)[: options.most]
            return list(pool.map(partial(analyse, lost_share=lost_share), records))

        rows = ventricular_rows(run("vfdb", LOST_SHARE))
        print(*rows.values(), file=sys.stderr)
        rows |= change_rows(run("mitdb", LOST_SHARE), run("mitdb", 0))
    print(text := table(("Task", "With a fifth lost"), rows.items()))
    if options.split == "test" and options.most is None:
        write_tables(DOCS / "accuracy.md", {"lost_signal": text})


if __name__ == "__main__":
    main()
