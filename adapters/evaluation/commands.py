"""The `evaluate` command."""

import json
import math
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wardbeat.adapters.common.options import (
    DisableOption,
    EnableOption,
    LeadOption,
    SetOption,
    WardOption,
    chosen_profile,
)
from wardbeat.engine import ConfigOption, Host, JsonOption, WardbeatError

_EC57_LEARNING_S = 300.0


def evaluate(
    folder: Annotated[Path, typer.Argument(help="A folder of annotated WFDB records.")],
    as_json: JsonOption = False,
    task: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run a plugin's own task instead, such as qt or rhythm."),
    ] = None,
    split: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this split of RECORDS.csv.")
    ] = None,
    records: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Only these records.")
    ] = None,
    learning_period: Annotated[
        bool,
        typer.Option(
            "--learning-period", help="Leave each record's first 5 min unscored, as EC57."
        ),
    ] = False,
    annotator: Annotated[
        str | None, typer.Option(metavar="EXT", help="Extension of the reference. Default: atr.")
    ] = None,
    lead: LeadOption = None,
    ward: WardOption = None,
    enable: EnableOption = None,
    disable: DisableOption = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="PLUGINS", help="Enable these and no others.")
    ] = None,
    settings: SetOption = None,
    rhythm: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND=RHYTHM", help="Score a kind against this rhythm. Repeatable."),
    ] = None,
    noise: Annotated[
        Path | None, typer.Option(metavar="RECORD", help="Mix this in, 2 min in every 4.")
    ] = None,
    snr_db: Annotated[
        float, typer.Option(min=-60, max=60, help="Signal-to-noise ratio for --noise.")
    ] = 6.0,
    motion: Annotated[
        Path | None,
        typer.Option(metavar="RECORD", help="Pair each record with this accelerometer."),
    ] = None,
    pulse_from: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Add each record's pleth and pressure from this folder."),
    ] = None,
    skip_s: Annotated[
        int, typer.Option(min=0, help="Leave out this much of the noise or motion record.")
    ] = 0,
    plots: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Draw misses and false findings here.")
    ] = None,
    plot_tasks: Annotated[
        list[str] | None,
        typer.Option(metavar="TASKS", help="Draw only these, such as v,af_episodes."),
    ] = None,
    most_plots: Annotated[
        int, typer.Option(min=1, help="Misses, and false findings, to draw per record and task.")
    ] = 2,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    config: ConfigOption = None,
) -> None:
    """Score the detectors against annotated recordings."""
    from .batch import run_task, score_each, score_record
    from .folder import list_records
    from .mixing import AddedMotion, Noise
    from .record_evaluation import Conditions
    from .rhythms import Scoring
    from .summary import summarise
    from .tables import print_tables

    if math.isnan(snr_db):
        raise WardbeatError("--snr-db is not a number. Give decibels, such as 6.")
    if pulse_from and not pulse_from.is_dir():
        raise WardbeatError(f"{pulse_from} is no folder. Give --pulse-from one of WFDB records.")
    chosen = list_records(folder, split, _names(records))
    annotator = annotator.removeprefix(".") if annotator else None
    if task is not None:
        if any((learning_period, noise, motion, plots, only, rhythm)):
            raise WardbeatError(
                "--task does not go with --learning-period, --noise, --motion, --plots, --only "
                "or --rhythm."
            )
        tasks = Host().evaluation_tasks
        if task not in tasks:
            raise WardbeatError(f"There is no task {task!r}. Choose from: {', '.join(tasks)}.")
        plugins = tasks[task].plugins or [task]
        profile = chosen_profile(config, ward, enable, settings, plugins, disable)
        conditions = Conditions(profile, annotator=annotator, lead=lead, pulse_from=pulse_from)
        figures = run_task(tasks[task], chosen, conditions, jobs)
        summary = {"folder": str(folder), "split": split, "task": task, **figures}
        print(json.dumps(summary) if as_json else tasks[task].describe(summary))
        _fail_on_unscored(summary["unscored"])
        return
    profile = chosen_profile(config, ward, enable, settings, _names(only), disable)
    conditions = Conditions(
        profile,
        _EC57_LEARNING_S if learning_period else 0.0,
        annotator,
        lead,
        Noise.read(noise, skip_s, snr_db) if noise else None,
        AddedMotion.read(motion, skip_s) if motion else None,
        Scoring.of(profile, rhythm or ()),
        pulse_from,
    )
    for kind in conditions.scoring.unjudged:
        hint = f"To score it, add --rhythm {kind.rpartition('.')[2]}=RHYTHM."
        print(f"Warning: {kind} is counted, but has no reference rhythm. {hint}", file=sys.stderr)
    plotter = None
    if plots:
        from .plots import Plotter  # Matplotlib takes a second to load.

        plotter = Plotter(plots, tuple(_names(plot_tasks)), most_plots)
    score = partial(score_record, conditions=conditions, plot=plotter.plot if plotter else None)
    scores, unscored = score_each(score, chosen, jobs)
    summary = {
        "folder": str(folder),
        "split": split,
        "learning_s": conditions.learning_s,
        **summarise(scores, conditions.scoring),
        "unscored": unscored,
    }
    if as_json:
        print(json.dumps(summary))
    elif scores:
        print_tables(summary)
    if plotter and scores and (absent := set(plotter.tasks) - set(summary["gross"])):
        known = ", ".join(summary["gross"])
        print(f"Nothing to draw for {', '.join(absent)}. The tasks are: {known}.", file=sys.stderr)
    _fail_on_unscored(summary["unscored"])


def _fail_on_unscored(unscored: list[dict[str, str]]) -> None:
    for each in unscored:
        print(f"Error: record {each['record']} was not scored. {each['cause']}", file=sys.stderr)
    if unscored:
        raise typer.Exit(1)


def _names(lists: list[str] | None) -> list[str]:
    return [name.strip() for each in lists or () for name in each.split(",") if name.strip()]
