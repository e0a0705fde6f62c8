"""Recordings on disk: WFDB, EDF, CSV and HL7 aECG, by `analyze` or through a watched folder."""

from __future__ import annotations

from typing import TYPE_CHECKING

import lazy_loader
import typer

from wardbeat.engine import hookimpl

from .commands.analyze import analyze

if TYPE_CHECKING:
    from wardbeat.engine import RecordingFormat, Source

    from .recording import Recording, open_recording

__all__ = ["Recording", "open_recording"]
__getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"recording": __all__})


@hookimpl
def wardbeat_commands(cli: typer.Typer) -> None:
    cli.command()(analyze)


@hookimpl
def wardbeat_sources() -> list[type[Source]]:
    from .folder import FolderSource

    return [FolderSource]


@hookimpl
def wardbeat_recording_formats() -> tuple[RecordingFormat, ...]:
    from .readers import FORMATS

    return FORMATS
