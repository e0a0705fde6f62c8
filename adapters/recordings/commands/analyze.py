"""The `analyze` command."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from traceback import format_exc
from typing import TYPE_CHECKING, Annotated

import typer

from wardbeat.adapters.common.options import (
    DisableOption,
    EnableOption,
    LeadOption,
    RateOption,
    SetOption,
    UnitsOption,
    WardOption,
    chosen_profile,
)
from wardbeat.engine import ConfigOption, JsonOption

if TYPE_CHECKING:
    from wardbeat.engine import Profile, Results

    from ..recording import Recording

_INCOMPLETE = 3


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="WFDB (its .hea, or no extension), EDF, CSV, HL7 aECG, or a plugin's format.",
        ),
    ],
    as_json: JsonOption = False,
    ward: WardOption = None,
    fs: RateOption = None,
    lead: LeadOption = None,
    units: UnitsOption = None,
    enable: EnableOption = None,
    disable: DisableOption = None,
    settings: SetOption = None,
    annotations: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a WFDB annotation file for each.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a PDF report; for several files, one for each."),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Run the detectors on recordings."""
    from wardbeat.adapters.common.notices import plugin_failures

    from ..recording import UnreadableRecording, check_options, open_recording
    from .annotations import AnnotationFolder
    from .output import as_document, summary

    check_options(fs, units)
    profile = chosen_profile(config, ward, enable, settings, disable=disable)
    annotation_folder = AnnotationFolder(annotations) if annotations else None
    report_paths: Sequence[Path | None] = [None] * len(files)
    if report:
        from .report_files import place_reports, write_report

        report_paths = place_reports(report, files)
    all_read = all_ran = True
    for file, report_path in zip(files, report_paths, strict=True):
        try:
            recording = open_recording(file, fs=fs, lead=lead, units=units)
            _tell("Warning", file, recording.warnings)
            results = _run(recording, profile)
        except UnreadableRecording as error:
            _tell("Error", file, [error.cause])
            all_read = False
            continue
        except Exception:
            # A faulty reader must not cost the other files their results.
            _tell("Error", file, [f"Reading it failed. Report this fault:\n{format_exc()}"])
            all_read = False
            continue
        if failures := plugin_failures(results):
            _tell("Warning", file, failures)
            all_ran = False
            print(*results.tracebacks.values(), sep="\n", end="", file=sys.stderr)
        if as_json:
            print(json.dumps(as_document(file, recording, results)), flush=True)
        else:
            print(summary(file, recording, results), flush=True)
        if annotation_folder:
            written = annotation_folder.write(recording, results)
            print(f"Wrote {written}", file=sys.stderr)
        if report_path:
            write_report(report_path, recording, results, profile, ward)
            print(f"Wrote {report_path}", file=sys.stderr)
    if not (all_read and all_ran):
        raise typer.Exit(_INCOMPLETE if all_read else 1)


def _run(recording: Recording, profile: Profile) -> Results:
    from ..analysing import PIECE_S, analyse

    with typer.progressbar(
        length=math.ceil(recording.duration_s / PIECE_S),
        label=recording.path.name,
        file=sys.stderr,
        hidden=not sys.stderr.isatty(),
    ) as bar:
        return analyse(recording, profile, lambda: bar.update(1))


def _tell(severity: str, file: str, messages: list[str]) -> None:
    for message in messages:
        print(f"{severity}: {file}: {message}", file=sys.stderr)
