"""The `evaluate` command."""

from __future__ import annotations

import json
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wardbeat.engine import ConfigOption, JsonOption, WardbeatError

from .tasks import TASKS, Options, load_task

if TYPE_CHECKING:
    from wardbeat.engine import Profile

_EC57_LEARNING_S = 300.0


def evaluate(
    folder: Annotated[Path, typer.Argument(help="A folder of annotated WFDB records.")],
    as_json: JsonOption = False,
    task: Annotated[
        str | None,
        typer.Option(metavar="PLUGIN", help=f"Score one of these instead: {', '.join(TASKS)}."),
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
    lead: Annotated[
        str | None, typer.Option(metavar="NAME", help="Analyse this lead alone.")
    ] = None,
    ward: Annotated[
        str | None, typer.Option(metavar="W", help="Use this ward's plugins and settings.")
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="PLUGINS", help="Enable these and no others.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="PLUGIN.NAME=VALUE", help="Change a setting. Repeatable."),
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
    from .batch import Unscored, score_records
    from .folder import list_records
    from .mixing import Movement, Noise
    from .summary import summarise
    from .tables import print_tables
    from .trial import Conditions, Score

    if math.isnan(snr_db):
        raise WardbeatError("--snr-db is not a number. Give decibels, such as 6.")
    chosen = list_records(folder, split, _names(records))
    if task is not None:
        beside = (learning_period, noise, motion, plots, only)
        if any(beside):
            raise WardbeatError(
                "--task does not go with --learning-period, --noise, --motion, --plots or --only."
            )
        scorer = load_task(task)
        profile = _profile(config, ward, [task], settings or [])
        figures = scorer.score(chosen, Options(profile, lead, annotator, jobs))
        summary = {"folder": str(folder), "split": split, "task": task, **figures}
        print(json.dumps(summary) if as_json else scorer.describe(summary))
        _fail_on_unscored(summary["unscored"])
        return
    conditions = Conditions(
        _profile(config, ward, _names(only), settings or []),
        _EC57_LEARNING_S if learning_period else 0.0,
        annotator.removeprefix(".") if annotator else None,
        lead,
        Noise.read(noise, skip_s, snr_db) if noise else None,
        Movement.read(motion, skip_s) if motion else None,
    )
    plotter = None
    if plots:
        from .plots import Plotter  # Matplotlib takes a second to load.

        plotter = Plotter(plots, tuple(_names(plot_tasks)), most_plots)
    with typer.progressbar(
        score_records(chosen, conditions, plotter, jobs),
        length=len(chosen),
        label=folder.name,
        file=sys.stderr,
        hidden=not sys.stderr.isatty(),
    ) as progress:
        outcomes = list(progress)
    scores = [outcome for outcome in outcomes if isinstance(outcome, Score)]
    unscored = [outcome for outcome in outcomes if isinstance(outcome, Unscored)]
    summary = {
        "folder": str(folder),
        "split": split,
        "learning_s": conditions.learning_s,
        **summarise(scores),
        "unscored": [each._asdict() for each in unscored],
    }
    if as_json:
        print(json.dumps(summary))
    elif scores:
        print_tables(summary)
    if plotter and scores and (absent := set(plotter.tasks) - set(summary["gross"])):
        tasks = ", ".join(summary["gross"])
        print(f"Nothing to draw for {', '.join(absent)}. The tasks are: {tasks}.", file=sys.stderr)
    _fail_on_unscored(summary["unscored"])


def _fail_on_unscored(unscored: list[dict[str, str]]) -> None:
    for each in unscored:
        print(f"Error: record {each['record']} was not scored. {each['cause']}", file=sys.stderr)
    if unscored:
        raise typer.Exit(1)


def _names(lists: list[str] | None) -> list[str]:
    return [name.strip() for each in lists or () for name in each.split(",") if name.strip()]


def _profile(
    config: Path | None, ward: str | None, only: list[str], settings: list[str]
) -> Profile:
    from wardbeat.engine import Analysis, Profile, load_config, ward_profile

    profile = Profile.load() if ward is None else ward_profile(load_config(config), ward)
    for setting in settings:
        key, _, value = setting.partition("=")
        plugin, _, name = key.partition(".")
        if not (name and value):
            raise WardbeatError(f"Cannot read --set {setting}. Write it as af.alert_after_s=20.")
        with suppress(ValueError):
            value = json.loads(value)
        profile = profile.with_plugin(plugin, enabled=True, settings={name: value})
    if only:
        profile = profile.only(*only)
    # A bad plugin or setting is refused once, and not for every record.
    Analysis(profile)
    return profile
