"""Rhythms and false alarms in recordings that have one label each, for docs/accuracy.md.

    python benchmarks/strips.py DATA [--split train]

A strip is called by any episode of the kind, however short.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from pages import table

from wardbeat.adapters.evaluation.counts import DetectionCounts
from wardbeat.adapters.evaluation.episodes import span_of
from wardbeat.adapters.evaluation.folder import list_records
from wardbeat.adapters.evaluation.record_evaluation import Conditions, RecordEvaluation
from wardbeat.engine import Analysis, Profile

AF, FLUTTER, BLOCK = "atrial_fibrillation", "atrial_flutter", "av_block"


class Strip(NamedTuple):
    labels: list[str]
    shares: Counter[str]
    """Of its time, by kind of episode."""

    def shows(self, *kinds: str) -> bool:
        return any(kind in self.shares for kind in kinds)


def analyse(folder: Path, split: str, leads: tuple[str, ...] = ()) -> Iterator[Strip]:
    profile = Profile.load().only("af", "av_block")
    for record in list_records(folder, split):
        analysis = Analysis(profile)
        for channels in RecordEvaluation(record, Conditions(profile)).signal():
            analysis.feed(each for each in channels if each.name in leads or not leads)
        results, shares = analysis.finish(), Counter[str]()
        for episode in results.episodes:
            shares[episode.kind.name] += span_of(episode).duration_s / results.duration_s
        yield Strip((record.row.get("diagnoses") or record.row["label"]).split(), shares)


def by_strip(strips: list[Strip], labels: set[str], *kinds: str) -> str:
    outcomes = Counter((not labels.isdisjoint(s.labels), s.shows(*kinds)) for s in strips)
    found, missed, false = outcomes[True, True], outcomes[True, False], outcomes[False, True]
    counts = DetectionCounts(found, missed, found, false)
    return (
        f"{counts.f1 or 0:.0f} (Se {counts.sensitivity or 0:.0f}, "
        f"+P {counts.positive_predictivity or 0:.0f}): "
        f"{found} of {found + missed} found; {false} false in {len(strips) - found - missed}"
    )


def count(strips: list[Strip], label: str, holds: Callable[[Strip], bool]) -> str:
    chosen = [strip for strip in strips if label in strip.labels]
    return f"{sum(map(holds, chosen))} of {len(chosen)}"


def rows(data: Path, split: str = "test") -> Iterator[tuple[str, str, str]]:
    """Each with its task, its data and what was measured."""

    def blocked(strip: Strip) -> bool:
        return strip.shows(BLOCK)

    def mostly_af(strip: Strip) -> bool:
        return strip.shares[AF] + strip.shares[FLUTTER] > 0.5

    resting = list(analyse(data / "chapman", split, ("II", "V1")))
    source = "`chapman`, leads II and V1"
    yield "Flutter F1 by strip", source, by_strip(resting, {"AFL"}, FLUTTER)
    yield "AF or flutter F1 by strip", source, by_strip(resting, {"AFIB", "AFL"}, AF, FLUTTER)
    # Its AVB is often the 2:1 or 4:1 conduction of flutter, which is no disease of the AV node.
    in_flutter = count(resting, "AVB", lambda strip: "AFL" in strip.labels)
    others = [strip for strip in resting if "AVB" not in strip.labels]
    measured = (
        f"{count(resting, 'AVB', blocked)} marked AVB ({in_flutter} are flutter); "
        f"{sum(map(blocked, others))} of {len(others)} others"
    )
    yield "Strips called AV block", source, measured

    hand_held = list(analyse(data / "cinc2017", split))
    source = "`cinc2017`, hand-held strips"
    yield "AF or flutter F1 by strip", source, by_strip(hand_held, {"A"}, AF, FLUTTER)
    measured = f"{count(hand_held, 'N', blocked)} normal; {count(hand_held, 'A', blocked)} AF"
    yield "Strips called AV block", source, measured

    bedside = list(analyse(data / "mimic-af", split))
    measured = f"{count(bedside, 'A', mostly_af)} with AF; {count(bedside, 'O', mostly_af)} without"
    yield "Patients in AF or flutter for over half the time", "`mimic-af`", measured
    yield "High alerts on failing electrodes", "`cinc2011`, unacceptable", false_alarms(data, split)


def false_alarms(data: Path, split: str) -> str:
    records = list_records(data / "cinc2011", split)
    bad = [record for record in records if record.row["quality"] == "unacceptable"]
    counts = []
    for lead in (None, "II"):
        alerts = (RecordEvaluation(record, Conditions(lead=lead)).results.alerts for record in bad)
        counts.append(sum(any(alert.priority == "high" for alert in each) for each in alerts))
    return f"{counts[0]} of {len(bad)} strips with all leads; {counts[1]} with lead II"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="folder of databases")
    parser.add_argument("--split", default="test", help="the split to score")
    options = parser.parse_args()
    print(table(("Task", "Data", "Measured"), rows(options.data, options.split)))


if __name__ == "__main__":
    main()
