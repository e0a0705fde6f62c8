"""Options that many commands share."""

from pathlib import Path
from typing import Annotated, TypeAlias

import typer

ConfigOption: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="Configuration. Default: WARDBEAT_CONFIG, else ./wardbeat.toml, else built in.",
    ),
]
"""The type of a command's `--config` parameter. Pass its value to `load_config`."""
JsonOption: TypeAlias = Annotated[bool, typer.Option("--json", help="Print JSON.")]
"""The type of a command's `--json` parameter."""
