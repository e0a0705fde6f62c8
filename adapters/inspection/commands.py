"""The `inspect` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wardbeat.engine import ConfigOption, JsonOption, WardbeatError


def inspect(
    file: Annotated[
        Path, Argument(metavar="FILE", help="An HL7 v2, FHIR or aECG message; - for stdin.")
    ],
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the channels in a PNG, SVG or PDF file.")
    ] = None,
    source: Annotated[
        str | None, Option(metavar="NAME", help="Read it with this configured source's settings.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Show what an HL7 v2, FHIR or aECG message decodes to."""
    from .reading import read_file, source_named
    from .report import as_json_line, as_text, is_readable, refusals

    results = read_file(file, source_named(source, config) if source else None)
    if plot:
        from .plot import draw

        draw(results, plot)
    print("\n".join(map(as_json_line, results)) if as_json else "\n\n".join(map(as_text, results)))
    for decoded in results:
        if not is_readable(decoded):
            hint = "" if source else " To try a source's settings here, add --source NAME."
            raise WardbeatError(" ".join(refusals(decoded)) + hint)
