"""Learned models. Each package holds its weights, features and card.

Nothing in a `training` folder runs on a ward.
"""

import logging
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from wardbeat.engine import Host, Trainer, WardbeatError, hookimpl

_FOLDER = Path(__file__).parent


@hookimpl
def wardbeat_commands(cli: typer.Typer) -> None:
    cli.command()(train)


@hookimpl
def wardbeat_trainers() -> list[Trainer]:
    names = sorted(script.parents[1].name for script in _FOLDER.glob("*/training/train.py"))
    return [Trainer(name, partial(_train_built_in, name)) for name in names]


def train(
    model: Annotated[str, typer.Argument(help="The model to rebuild.")],
    data: Annotated[
        Path,
        typer.Option(
            help="Folder of databases, each with a RECORDS.csv. For early_warning, also a folder "
            "of your own WFDB records with ECG and accelerometer."
        ),
    ],
    out: Annotated[Path, typer.Option(help="Folder for the model and checkpoints.")],
    seed: Annotated[int, typer.Option(help="Seed of every random choice.")] = 0,
) -> None:
    """Rebuild a model from the train splits. Needs the train extra."""
    trainers = Host().trainers
    if model not in trainers:
        raise WardbeatError(f"There is no model {model!r}. Choose from: {', '.join(trainers)}.")
    if not data.is_dir():
        raise WardbeatError(f"There is no folder {data}. Give --data the folder of databases.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WardbeatError(
            f"Cannot make the folder {out}: {error.strerror}. Give --out another."
        ) from None
    trainers[model].train(data, out, seed)


def _train_built_in(model: str, data: Path, out: Path, seed: int) -> None:
    try:
        script = import_module(f"{__name__}.{model}.training.train")
    except ModuleNotFoundError as error:
        raise WardbeatError(
            f'Training needs {error.name}. In a clone, run: pip install ".[train]"'
        ) from None
    logging.basicConfig(format="%(message)s")
    logging.getLogger(__name__).setLevel(logging.INFO)
    script.train(data, out, seed)
